//! Merging runs from their low ends, so that the work can stop after any row.

use super::filter::count_leading;
use super::slices::{split_and_row, Entries, Slices};
use crate::order::{Order, Slice};

/// One slice of each input is in memory.
const MOST_INPUTS: usize = 16;
/// How many rows of each input are looked at together.
const WINDOW: usize = 4096;
/// A run this many times as long as the other inputs together is left alone, so that a growing log is not merged anew
/// for each append.
const LOPSIDED: usize = 8;

/// The places of the runs to merge next: the shortest, if there are two that are worth it.
pub(super) fn next_inputs(order: &Order) -> Vec<usize> {
    let rows = |run: &Vec<Slice>| run.iter().map(|slice| slice.rows.len()).sum::<usize>();
    let mut runs: Vec<_> = order.runs.iter().map(rows).zip(0..).collect();
    runs.sort_unstable();
    runs.truncate(MOST_INPUTS);
    while runs.split_last().is_some_and(|(last, rest)| last.0 > LOPSIDED * rest.iter().map(|run| run.0).sum::<usize>())
    {
        runs.pop();
    }
    runs.into_iter().map(|(_, place)| place).collect()
}

/// Returns whether there is anything to merge.
pub(super) fn begin(order: &mut Order) -> bool {
    let mut runs: Vec<_> = next_inputs(order).into_iter().map(|place| std::mem::take(&mut order.runs[place])).collect();
    order.merging = runs.len();
    runs.extend((order.merging > 0).then(Vec::new));
    runs.extend(order.runs.drain(..).filter(|run| !run.is_empty()));
    order.runs = runs;
    order.merging > 0
}

/// Goes on with the merge that is under way, until it or the budget ends.
pub(super) fn step(slices: &mut Slices<'_>, order: &mut Order, budget: &mut usize) -> Option<()> {
    let (inputs, rest) = order.runs.split_at_mut(order.merging);
    let mut heads: Vec<Option<Entries>> = inputs.iter().map(|_| None).collect();
    let mut pending = Entries::new(slices.kind);
    while *budget > 0 && inputs.iter().any(|run| !run.is_empty()) {
        for (run, head) in inputs.iter().zip(&mut heads).filter(|(run, head)| !run.is_empty() && head.is_none()) {
            *head = Some(slices.read(&run[0])?);
        }
        let window = budget.div_ceil(inputs.len()).min(WINDOW);
        let seen = |run: &[Slice]| run[0].rows.start..run[0].rows.end.min(run[0].rows.start + window);
        // No row that is out of sight has a lower value than this.
        let lasts =
            inputs.iter().zip(&heads).filter_map(|(run, head)| Some(head.as_ref()?.keys.get(seen(run).end - 1)));
        let bound = lasts.reduce(|a, b| if b < a { b } else { a })?;
        let mut taken = Entries::new(slices.kind);
        for (run, head) in inputs.iter_mut().zip(&heads).filter_map(|(run, head)| Some((run, head.as_ref()?))) {
            let count = count_leading(seen(run), |row| head.keys.get(row) <= bound);
            for row in seen(run).take(count) {
                if order.splits.get(split_and_row(head.addresses[row]).0)?.0 != 0 {
                    taken.push(head.keys.get(row), head.addresses[row]);
                }
            }
            (run[0].rows.start, *budget) = (run[0].rows.start + count, budget.saturating_sub(count));
        }
        slices.append(&taken, &mut pending, &mut rest[0])?;
        for (run, head) in inputs.iter_mut().zip(&mut heads) {
            if run.first().is_some_and(|slice| slice.rows.is_empty()) {
                run.remove(0);
                *head = None;
            }
        }
    }
    slices.flush(&mut pending, &mut rest[0])?;
    if inputs.iter().all(Vec::is_empty) {
        order.runs.retain(|run| !run.is_empty());
        order.merging = 0;
    }
    Some(())
}
