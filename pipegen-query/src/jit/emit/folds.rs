//! Adding a row to its group. With no keys, the totals stay in registers.
//!
//! Doubles are added in the order of their rows, also in the vector loop. So a sum is the same to its last digit,
//! whether its column comes from the file or the store.

use super::{Emitter, MEMORY};
use crate::jit::convention;
use crate::jit::groups::{FIRST_KEY, SLOT_BITS, start};
use crate::jit::program::{Kind, Node};
use crate::jit::steps::{Fold, MOST_GROUPS};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use cranelift_frontend::Variable;

impl Emitter<'_> {
    /// The count of rows and then each fold: where it is in a group, its type, and how two of it combine.
    fn layout(&self) -> Vec<(i32, Type, Fold)> {
        let (program, first) = (self.program, FIRST_KEY + self.program.keys.len());
        let folds = program.folds.iter().enumerate().map(|(place, (fold, node))| {
            let is_float = matches!(fold, Fold::Sum | Fold::Lost) && program.kind_of(node) == Kind::Float;
            (8 * (first + place) as i32, if is_float { F64 } else { I64 }, *fold)
        });
        [(0, I64, Fold::Sum)].into_iter().chain(folds).collect()
    }

    pub fn load_totals(&mut self) {
        if !self.program.keys.is_empty() {
            return;
        }
        for (offset, own, _) in self.layout() {
            let total = self.code.ins().load(own, MEMORY, self.words[convention::GROUPS], offset);
            let variable = self.variable(total);
            self.totals.push(variable);
        }
    }

    pub fn store_totals(&mut self) {
        for (variable, (offset, ..)) in self.totals.clone().into_iter().zip(self.layout()) {
            let total = self.code.use_var(variable);
            self.code.ins().store(MEMORY, total, self.words[convention::GROUPS], offset);
        }
    }

    /// Gives each lane totals of its own, and returns the scalar ones.
    pub fn spread_totals(&mut self) -> Vec<Variable> {
        let scalars = self.totals.clone();
        for (place, (.., fold)) in self.layout().into_iter().enumerate().filter(|(_, (_, own, _))| *own == I64) {
            let first = self.int(start(fold));
            self.totals[place] = self.variable(first);
        }
        scalars
    }

    pub fn gather_totals(&mut self, scalars: Vec<Variable>) {
        let vectors = std::mem::replace(&mut self.totals, scalars.clone());
        for ((vector, scalar), (.., fold)) in
            vectors.into_iter().zip(scalars).zip(self.layout()).filter(|((a, b), _)| a != b)
        {
            let vector = self.code.use_var(vector);
            self.lanes(vector)
                .into_iter()
                .for_each(|lane| self.change(scalar, |this, old| this.combine(fold, old, lane)));
        }
    }

    fn combine(&mut self, fold: Fold, one: Value, other: Value) -> Value {
        match fold {
            Fold::Nulls | Fold::Sum | Fold::Lost => {
                let (sum, overflows) = self.checked_add(one, other);
                self.note_fault(Some(overflows));
                sum
            }
            Fold::Min => self.code.ins().smin(one, other),
            Fold::Max => self.code.ins().smax(one, other),
        }
    }

    /// Finds the row's group, or makes it.
    fn group(&mut self) -> Value {
        let (zero, mut nulls, mut keys) = (self.int(0), self.int(0), Vec::new());
        for (place, key) in self.program.keys.iter().enumerate() {
            let key = self.checked(key);
            keys.push(if key.kind == Kind::Bool { self.code.ins().uextend(I64, key.value) } else { key.value });
            if let Some(valid) = key.valid {
                let with_it = self.code.ins().bor_imm_u(nulls, 1 << place);
                (keys[place], nulls) = (self.select(valid, keys[place], zero), self.select(valid, nulls, with_it));
            }
        }
        let (hash, shift) = (self.hash(nulls, &keys), self.int((64 - SLOT_BITS).into()));
        let first = self.code.ins().ushr(hash, shift);
        keys.insert(0, nulls);
        let (slot, group, [top, other, new, found]) =
            (self.variable(first), self.variable(zero), [(); 4].map(|()| self.code.create_block()));
        self.enter(top);
        let place = self.code.use_var(slot);
        let at = self.address(self.words[convention::SLOTS], place, 4);
        let offset = self.code.ins().uload32(MEMORY, at, 0);
        self.go_on_if(offset, new);
        let own = self.code.ins().iadd(self.words[convention::GROUPS], offset);
        self.go_on_if_there(own, 8, &keys, other);
        self.code.def_var(group, own);
        self.code.ins().jump(found, &[]);

        self.code.switch_to_block(other);
        self.code.set_cold_block(other);
        let following = self.code.ins().iadd_imm_s(place, 1);
        let following = self.code.ins().band_imm_u(following, (1 << SLOT_BITS) - 1);
        self.code.def_var(slot, following);
        self.code.ins().jump(top, &[]);

        self.code.switch_to_block(new);
        self.code.set_cold_block(new);
        let own = self.new_group(at, &keys);
        self.code.def_var(group, own);
        self.enter(found);
        self.code.use_var(group)
    }

    fn new_group(&mut self, slot: Value, keys: &[Value]) -> Value {
        let (counts, zero) = (self.words[convention::COUNTS], self.int(0));
        let count = self.code.ins().load(I64, MEMORY, counts, 0);
        let has_room = self.code.ins().icmp_imm_s(IntCC::SignedLessThan, count, MOST_GROUPS as i64);
        self.go_on_if(has_room, self.giving_up);
        self.code.set_cold_block(self.code.current_block().expect("a block was just begun"));
        let count = self.code.ins().iadd_imm_s(count, 1);
        let starts: Vec<_> = self.program.folds.iter().map(|(fold, ..)| self.int(start(*fold))).collect();
        let words = [&[zero], keys, &starts].concat();
        let offset = self.address(zero, count, 8 * words.len());
        let group = self.code.ins().iadd(self.words[convention::GROUPS], offset);
        self.code.ins().store(MEMORY, count, counts, 0);
        self.code.ins().istore32(MEMORY, offset, slot, 0);
        words
            .into_iter()
            .enumerate()
            .for_each(|(place, word)| _ = self.code.ins().store(MEMORY, word, group, 8 * place as i32));
        group
    }

    pub fn fold(&mut self) {
        let group = (!self.program.keys.is_empty()).then(|| self.group());
        let (folds, layout) = (&self.program.folds, self.layout());
        let old = |this: &mut Self, place: usize| match group {
            None => this.code.use_var(this.totals[place]),
            Some(group) => this.code.ins().load(layout[place].1, MEMORY, group, layout[place].0),
        };
        // What a sum loses is found from the sum as it was, so those folds come first.
        let mut places: Vec<_> = (0..layout.len()).collect();
        places.sort_by_key(|place| layout[*place].2 != Fold::Lost);
        for place in places {
            let fold = place.checked_sub(1).map(|place| &folds[place]);
            if let Some((Fold::Nulls, Node::IsNull(inner))) = fold
                && self.checked(inner).valid.is_none()
            {
                continue;
            }
            let total = old(self, place);
            let new = match fold {
                None => self.count_if(total, self.active),
                Some((Fold::Lost, node)) => {
                    let sum = folds.iter().position(|(fold, own)| *fold == Fold::Sum && own == node);
                    let sum = old(self, 1 + sum.expect("each comes with its sum"));
                    self.add_lost(total, sum, node)
                }
                Some((fold, node)) => self.add(total, *fold, node),
            };
            match group {
                None => self.code.def_var(self.totals[place], new),
                Some(group) => _ = self.code.ins().store(MEMORY, new, group, layout[place].0),
            }
        }
    }

    /// Adds what `sum` loses by taking the row's value, as `exact` does.
    fn add_lost(&mut self, mut lost: Value, mut sum: Value, node: &Node) -> Value {
        let (val, zero) = (self.checked(node), self.int(0));
        let (counts, zero) = (self.both(val.valid, self.active), self.as_float(zero));
        let value = counts.map_or(val.value, |counts| self.select(counts, val.value, zero));
        for value in if self.is_vector { self.lanes(value).to_vec() } else { vec![value] } {
            let next = self.code.ins().fadd(sum, value);
            let taken = self.code.ins().fsub(next, sum);
            let kept = self.code.ins().fsub(next, taken);
            let (of_sum, of_value) = (self.code.ins().fsub(sum, kept), self.code.ins().fsub(value, taken));
            let error = self.code.ins().fadd(of_sum, of_value);
            (lost, sum) = (self.code.ins().fadd(lost, error), next);
        }
        lost
    }

    fn add(&mut self, total: Value, fold: Fold, node: &Node) -> Value {
        let mut val = self.checked(node);
        let counts = self.both(val.valid, self.active);
        if fold == Fold::Nulls {
            let is_null = self.both(Some(val.value), self.active);
            return self.count_if(total, is_null);
        }
        if val.kind == Kind::Float && fold != Fold::Sum {
            let is_nan = self.code.ins().fcmp(FloatCC::Unordered, val.value, val.value);
            let (fault, bits, zero) = (self.with_fault(val, is_nan).fault, self.as_bits(val.value), self.int(0));
            self.note_fault(fault);
            let (is_negative, all_but_sign) =
                (self.code.ins().icmp(IntCC::SignedLessThan, bits, zero), self.int(i64::MAX));
            let flipped = self.code.ins().bxor(bits, all_but_sign);
            (val.kind, val.value) = (Kind::Int, self.select(is_negative, flipped, bits));
        }
        let nothing = self.int(start(fold));
        let nothing = if val.kind == Kind::Float { self.as_float(nothing) } else { nothing };
        let value = counts.map_or(val.value, |counts| self.select(counts, val.value, nothing));
        match val.kind {
            Kind::Float if self.is_vector => {
                self.lanes(value).into_iter().fold(total, |sum, lane| self.code.ins().fadd(sum, lane))
            }
            Kind::Float => self.code.ins().fadd(total, value),
            _ => self.combine(fold, total, value),
        }
    }
}
