//! Values that have two readings, and the evidence that settles them.
//!
//! A file has one decimal mark. Whether a column has the day first, or groups thousands, stands on its own values.

use super::table::Csv;
use crate::text::options::Options;
use crate::text::syntax::{Cell, Syntax};
use crate::text::{Mark, Order, Rows, date, number};
use std::collections::BTreeMap;

/// What the values of one column say of two ways to read them.
#[derive(Default, Clone, Copy)]
struct Witness {
    /// For each way, whether some value rules it out.
    rules_out: [bool; 2],
    /// Whether some value has a different meaning in each.
    has_doubt: bool,
}

impl Witness {
    fn is_in_doubt(&self) -> bool {
        self.has_doubt && self.rules_out == [false; 2]
    }

    fn see<T: PartialEq>(&mut self, read: impl Fn(usize) -> Option<T>) {
        if self.rules_out != [true; 2] {
            let (one, other) = (read(0), read(1));
            self.rules_out = [self.rules_out[0] || one.is_none(), self.rules_out[1] || other.is_none()];
            self.has_doubt |= one.is_some() && other.is_some() && one != other;
        }
    }
}

/// What the values of one column have shown.
#[derive(Default, Clone)]
struct Evidence {
    marks: Witness,
    orders: Witness,
    /// For each mark, whether some value would be a number with thousands, or else a list.
    has_list: [bool; 2],
    /// For each mark, whether some value can only be such a number.
    has_groups: [bool; 2],
    /// Whether some value has a comma that would not stand so in a list, as in `3,05`.
    has_sure_fraction: bool,
}

impl Evidence {
    fn see(&mut self, word: &str) {
        self.marks.see(|way| number::respell(word, MARKS[way]));
        self.orders.see(|way| date::moment(word, [Order::DayFirst, Order::MonthFirst][way]).ok()?);
        // Dots put the day first.
        self.orders.rules_out[1] |= word.get(..3).is_some_and(|start| start.contains('.'));
        self.has_sure_fraction |= !self.marks.rules_out[1] && number::is_no_pair(word);
        for way in (0..2).filter(|way| !self.marks.rules_out[*way]) {
            let Some(plain) = number::respell(word, MARKS[way]) else { continue };
            let is_list = number::may_be_a_list(word, &plain);
            self.has_list[way] |= is_list;
            self.has_groups[way] |= !is_list && plain.len() < word.chars().count();
        }
    }

    /// Whether its values are numbers with this mark, and not with the other.
    fn needs_mark(&self, way: usize) -> bool {
        !self.marks.rules_out[way] && self.marks.rules_out[1 - way]
    }

    fn order(&self) -> Order {
        match self.orders.rules_out {
            [false, true] => Order::DayFirst,
            [true, false] => Order::MonthFirst,
            _ => Order::Either,
        }
    }
}

const MARKS: [char; 2] = ['.', ','];

#[derive(Default)]
pub struct Doubts {
    columns: Vec<Evidence>,
    has_comma: bool,
    has_point: bool,
}

impl Doubts {
    /// Looks at up to `most` rows.
    pub fn see(&mut self, csv: &Csv, text: &[u8], rows: &dyn Rows, most: usize) {
        self.columns.resize(csv.names.len(), Evidence::default());
        for (name, column) in csv.names.iter().zip(&mut self.columns) {
            for span in rows.spans(text, std::slice::from_ref(name)).unwrap_or_default().into_iter().take(most) {
                let Cell::Word(word) = csv.syntax.cell(&text[span.range()]) else { continue };
                let word = word.trim();
                if word.is_empty() || csv.syntax.means_none(word) {
                    continue;
                }
                column.see(word);
                if column.marks.rules_out == [false; 2] {
                    self.has_comma |= word.contains(',');
                    self.has_point |= word.contains('.');
                }
            }
        }
    }

    /// Whether all that speaks for a decimal comma may be lists of two, as `"4,5"` may in a file that commas part.
    fn may_have_pairs(&self, delimiter: u8) -> bool {
        let witnesses = || self.columns.iter().filter(|column| column.needs_mark(1));
        delimiter == b',' && witnesses().next().is_some() && !witnesses().any(|column| column.has_sure_fraction)
    }

    fn mark(&self, delimiter: u8) -> Mark {
        let (is_semicolon, may_have_pairs) = (delimiter == b';', self.may_have_pairs(delimiter));
        let only = |way: usize| self.columns.iter().any(|column| column.needs_mark(way));
        match [only(0), only(1)] {
            [true, true] if is_semicolon => Mark::Either,
            [true, _] => Mark::Point,
            // Where commas also part fields, `"1,2"` is no evidence against the points of other columns.
            [false, true] if !is_semicolon && self.has_point => Mark::Either,
            [false, true] if may_have_pairs && self.has_comma => Mark::Either,
            [false, true] if may_have_pairs => Mark::Point,
            [false, true] => Mark::Comma,
            _ if is_semicolon && self.has_comma && !self.has_point => Mark::Comma,
            _ if is_semicolon || self.has_comma => Mark::Either,
            _ => Mark::Point,
        }
    }

    /// Sets what is known. Returns whether nothing that was seen is still in doubt.
    pub fn settle(&self, csv: &mut Csv, options: &Options) -> bool {
        let mark = options.mark.unwrap_or_else(|| self.mark(csv.delimiter));
        csv.syntax.mark = mark;
        csv.syntax.order = options.order.unwrap_or(Order::Either);
        csv.syntax.has_groups = options.mark.is_some();
        let mut own_syntax = BTreeMap::new();
        let mut is_settled = options.mark.is_some() || !self.may_have_pairs(csv.delimiter);
        for (name, column) in csv.names.iter().zip(&self.columns) {
            let order = options.order.unwrap_or(column.order());
            let way = usize::from(mark == Mark::Comma || mark == Mark::Either && column.marks.rules_out[0]);
            let has_groups = csv.syntax.has_groups || column.has_groups[way];
            is_settled &= !(mark == Mark::Either && column.marks.is_in_doubt());
            is_settled &= !(order == Order::Either && column.orders.is_in_doubt());
            is_settled &= has_groups || !column.has_list[way] || column.marks.rules_out[way];
            if (order, has_groups) != (csv.syntax.order, csv.syntax.has_groups) {
                own_syntax.insert(name.clone(), Syntax { order, has_groups, ..csv.syntax.clone() });
            }
        }
        csv.own_syntax = own_syntax.into();
        is_settled
    }
}
