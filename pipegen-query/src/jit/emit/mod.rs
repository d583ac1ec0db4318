//! A program as one function of Cranelift's instructions. This file has its loops.
//!
//! With no lists, joins or groups, a loop of vector instructions takes two rows at a time and masks those that a filter
//! drops. The scalar loop takes all other rows.

mod access;
mod folds;
mod values;

use super::convention::{self, RowSet};
use super::inputs::{Access, Data};
use super::joins::{MULTIPLIER, Probing, ROTATION};
use super::program::{Node, Program, Stage};
use crate::jit::program::Kind;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64, I64X2};
use cranelift_codegen::ir::{Block, Function, InstBuilder, MemFlagsData, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use std::collections::HashMap;

#[derive(Clone, Copy)]
pub struct Val {
    pub kind: Kind,
    /// A truth value that is NULL is false. Any other may be anything.
    pub value: Value,
    /// `None` if it always is.
    pub valid: Option<Value>,
    /// `None` if it never has one.
    pub fault: Option<Value>,
}

/// A vector's load may read this many rows.
const WIDEST_LOAD: i64 = 8;
const MEMORY: MemFlagsData = MemFlagsData::new().with_notrap();

/// How the data arrives.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Shape {
    pub inputs: Vec<Access>,
    probes: Vec<Probing>,
}

impl Shape {
    pub fn of(levels: &[RowSet<'_>], inputs: &[Data<'_>]) -> Self {
        let probes =
            levels.iter().filter_map(|rows| if let RowSet::Build(table) = rows { Some(table.probing) } else { None });
        Self { inputs: inputs.iter().map(Data::access).collect(), probes: probes.collect() }
    }

    pub fn has_vectors(&self, program: &Program) -> bool {
        let is_flat = program.levels.len() == 1 && program.keys.is_empty();
        is_flat && !program.is_scalar && self.inputs.iter().all(|access| matches!(access, Access::Column { .. }))
    }
}

struct Emitter<'a> {
    code: FunctionBuilder<'a>,
    program: &'a Program,
    shape: &'a Shape,
    /// The words of the argument.
    words: Vec<Value>,
    is_vector: bool,
    /// The row at which each level's loop stands.
    rows: HashMap<usize, Value>,
    known: HashMap<Node, Val>,
    /// In the vector loop, the rows that have passed all filters so far.
    active: Option<Value>,
    /// Whether there was one. The loops go on regardless, since a test for each row would cost more.
    fault: Variable,
    passed: Variable,
    /// With no keys: the count of rows, and the folds.
    totals: Vec<Variable>,
    giving_up: Block,
}

pub fn function(program: &Program, shape: &Shape, function: &mut Function, target: TargetFrontendConfig) {
    let mut context = FunctionBuilderContext::new();
    let mut code = FunctionBuilder::new(function, &mut context);
    let (entry, giving_up) = (code.create_block(), code.create_block());
    code.append_block_params_for_function_params(entry);
    code.switch_to_block(entry);
    let (argument, count) = (
        code.block_params(entry)[0],
        convention::FIRST_INPUT + convention::WORDS * (program.inputs.len() + program.levels.len()),
    );
    let words =
        (0..count).map(|place| code.ins().load(I64, MEMORY.with_readonly(), argument, 8 * place as i32)).collect();
    let (fault, passed) = (code.declare_var(I8), code.declare_var(I64));
    let (rows, known, totals) = Default::default();
    let mut emitter = Emitter {
        code,
        program,
        shape,
        words,
        is_vector: false,
        rows,
        known,
        active: None,
        fault,
        passed,
        totals,
        giving_up,
    };
    emitter.body();
    emitter.code.seal_all_blocks();
    emitter.code.finalize(target);
}

impl Emitter<'_> {
    fn body(&mut self) {
        let (zero, no, counts) = (self.int(0), self.truth(false), self.words[convention::COUNTS]);
        self.code.def_var(self.fault, no);
        self.code.def_var(self.passed, zero);
        self.load_totals();
        let first = if self.shape.has_vectors(self.program) { self.vector_loop(zero) } else { zero };
        self.count_up(first, self.words[convention::ROWS], 1, |this, row, next| {
            this.rows.insert(0, row);
            for place in
                (0..this.shape.inputs.len()).filter(|place| matches!(this.shape.inputs[*place], Access::Text(_, true)))
            {
                this.checked(&Node::Input(place));
            }
            this.stages(0, next);
        });
        self.store_totals();
        let (passed, fault) = (self.code.use_var(self.passed), self.code.use_var(self.fault));
        self.code.ins().store(MEMORY, passed, counts, 8);
        self.code.ins().return_(&[fault]);
        self.code.switch_to_block(self.giving_up);
        let yes = self.truth(true);
        self.code.ins().return_(&[yes]);
    }

    fn variable(&mut self, value: Value) -> Variable {
        let variable = self.code.declare_var(self.code.func.dfg.value_type(value));
        self.code.def_var(variable, value);
        variable
    }

    fn change(&mut self, variable: Variable, new: impl FnOnce(&mut Self, Value) -> Value) {
        let old = self.code.use_var(variable);
        let new = new(self, old);
        self.code.def_var(variable, new);
    }

    fn go_on_if(&mut self, condition: Value, otherwise: Block) {
        let onward = self.code.create_block();
        self.code.ins().brif(condition, onward, &[], otherwise, &[]);
        self.code.switch_to_block(onward);
    }

    fn enter(&mut self, block: Block) {
        self.code.ins().jump(block, &[]);
        self.code.switch_to_block(block);
    }

    /// Runs `body` for each place before `end`, and gives it the block that takes the next. Returns where it stopped.
    fn count_up(&mut self, first: Value, end: Value, step: i64, body: impl FnOnce(&mut Self, Value, Block)) -> Value {
        let (place, [top, next, done]) = (self.variable(first), [(); 3].map(|()| self.code.create_block()));
        let has_any = self.code.ins().icmp(IntCC::SignedLessThan, first, end);
        self.code.ins().brif(has_any, top, &[], done, &[]);
        self.code.switch_to_block(top);
        let own = self.code.use_var(place);
        body(self, own, next);
        self.enter(next);
        let following = self.code.ins().iadd_imm_s(own, step);
        self.code.def_var(place, following);
        let has_more = self.code.ins().icmp(IntCC::SignedLessThan, following, end);
        self.code.ins().brif(has_more, top, &[], done, &[]);
        self.code.switch_to_block(done);
        self.code.use_var(place)
    }

    /// Returns the first row that it left.
    fn vector_loop(&mut self, first: Value) -> Value {
        let (end, fault, passed) =
            (self.code.ins().iadd_imm_s(self.words[convention::ROWS], -WIDEST_LOAD), self.fault, self.passed);
        self.is_vector = true;
        let (none, totals) = (self.int(0), self.spread_totals());
        (self.fault, self.passed) = (self.variable(none), self.variable(none));
        let rest = self.count_up(first, end, 2, |this, row, next| {
            this.rows.insert(0, row);
            this.stages(0, next);
        });
        let (faults, counts) = (self.code.use_var(self.fault), self.code.use_var(self.passed));
        (self.is_vector, self.active, self.fault, self.passed) = (false, None, fault, passed);
        self.known.clear();
        let (any, [one, other]) = (self.code.ins().vany_true(faults), self.lanes(counts));
        let both = self.code.ins().iadd(one, other);
        self.code.def_var(fault, any);
        self.code.def_var(passed, both);
        self.gather_totals(totals);
        rest
    }

    fn lanes(&mut self, vector: Value) -> [Value; 2] {
        [0, 1].map(|lane| self.code.ins().extractlane(vector, lane))
    }

    /// `total`, and one more where `condition` holds.
    fn count_if(&mut self, total: Value, condition: Option<Value>) -> Value {
        let condition = condition.unwrap_or_else(|| self.truth(true));
        if self.code.func.dfg.value_type(total) == I64X2 {
            return self.code.ins().isub(total, condition);
        }
        let one = self.code.ins().uextend(I64, condition);
        self.code.ins().iadd(total, one)
    }

    fn note_fault(&mut self, fault: Option<Value>) {
        if let Some(fault) = fault.and_then(|_| self.both(fault, self.active)) {
            self.change(self.fault, |this, old| this.code.ins().bor(old, fault));
        }
    }

    fn checked(&mut self, node: &Node) -> Val {
        let val = self.value(node);
        self.note_fault(val.fault);
        val
    }

    fn level_word(&self, level: usize, place: usize) -> Value {
        self.words[convention::FIRST_INPUT + convention::WORDS * (self.program.inputs.len() + level) + place]
    }

    /// The stages from `first` on, for one row. `next` takes the next.
    fn stages(&mut self, first: usize, next: Block) {
        for (place, stage) in self.program.stages.iter().enumerate().skip(first) {
            match stage {
                Stage::Check(node) => _ = self.checked(node),
                Stage::Count => self.change(self.passed, |this, old| this.count_if(old, this.active)),
                Stage::Filter(node) => match self.checked(node).value {
                    passes if self.is_vector => self.active = self.both(self.active, Some(passes)),
                    passes => self.go_on_if(passes, next),
                },
                Stage::Unnest { level, parent } => {
                    let at = self.address(self.level_word(*level, 0), self.rows[parent], 4);
                    let [start, end] = [0, 4].map(|offset| {
                        let own = self.code.ins().sload32(MEMORY, at, offset);
                        let base = self.level_word(*level, 1);
                        self.code.ins().isub(own, base)
                    });
                    self.count_up(start, end, 1, |this, item, next| {
                        this.rows.insert(*level, item);
                        this.stages(place + 1, next);
                    });
                    return;
                }
                Stage::Probe { level, build, keys, is_semi } => {
                    return self.probe(*level, self.shape.probes[*build], keys, *is_semi, place + 1, next);
                }
            }
        }
        self.fold();
    }

    fn hash(&mut self, first: Value, keys: &[Value]) -> Value {
        keys.iter().fold(first, |hash, key| {
            let turn = self.int(ROTATION.into());
            let turned = self.code.ins().rotl(hash, turn);
            let (mixed, multiplier) = (self.code.ins().bxor(turned, *key), self.int(MULTIPLIER as i64));
            self.code.ins().imul(mixed, multiplier)
        })
    }

    /// Goes on if `words` stand at `at`.
    fn go_on_if_there(&mut self, at: Value, offset: i32, words: &[Value], otherwise: Block) {
        for (place, word) in words.iter().enumerate() {
            let own = self.code.ins().load(I64, MEMORY, at, offset + 8 * place as i32);
            let is_same = self.code.ins().icmp(IntCC::Equal, own, *word);
            self.go_on_if(is_same, otherwise);
        }
    }

    fn probe(&mut self, level: usize, probing: Probing, keys: &[Node], is_semi: bool, rest: usize, next: Block) {
        let [heads, links, stored, base, len] = [0, 1, 2, 3, 4].map(|place| self.level_word(level, place));
        let keys: Vec<_> = keys.iter().map(|key| self.checked(key)).collect();
        keys.iter().filter_map(|key| key.valid).for_each(|valid| self.go_on_if(valid, next));
        let keys: Vec<_> = keys.iter().map(|key| key.value).collect();
        let place = if probing.is_direct {
            let place = self.code.ins().isub(keys[0], base);
            let is_within = self.code.ins().icmp(IntCC::UnsignedLessThan, place, len);
            self.go_on_if(is_within, next);
            place
        } else {
            let zero = self.int(0);
            let hash = self.hash(zero, &keys);
            self.code.ins().ushr(hash, base)
        };
        let head = self.address(heads, place, 4);
        let head = self.code.ins().uload32(MEMORY, head, 0);
        let (link, [top, following]) = (self.variable(head), [(); 2].map(|()| self.code.create_block()));
        self.enter(top);
        let own = self.code.use_var(link);
        self.go_on_if(own, next);
        let (row, following) = (self.code.ins().iadd_imm_s(own, -1), if probing.is_unique { next } else { following });
        if !probing.is_direct {
            let at = self.address(stored, row, 8 * keys.len());
            self.go_on_if_there(at, 0, &keys, following);
        }
        self.rows.insert(level, row);
        let after = if is_semi { next } else { following };
        self.stages(rest, after);
        if !probing.is_unique {
            self.code.ins().jump(after, &[]);
            self.code.switch_to_block(following);
            let at = self.address(links, own, 4);
            let linked = self.code.ins().uload32(MEMORY, at, 0);
            self.code.def_var(link, linked);
            let done = self.code.create_block();
            self.code.ins().brif(linked, top, &[], done, &[]);
            self.code.switch_to_block(done);
        }
    }
}
