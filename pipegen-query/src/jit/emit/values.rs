//! Expressions. A truth value is 0 or 1, or in a vector a mask of each lane.

use super::{Emitter, Val};
use crate::jit::program::{Kind, Node};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, F64X2, I8, I64, I64X2};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Value};
use datafusion::logical_expr::Operator::{self, *};

const BITS: MemFlagsData = MemFlagsData::new().with_endianness(Endianness::Little);

impl Emitter<'_> {
    pub fn int(&mut self, value: i64) -> Value {
        let one = self.code.ins().iconst(I64, value);
        if self.is_vector { self.code.ins().splat(I64X2, one) } else { one }
    }

    pub fn truth(&mut self, holds: bool) -> Value {
        if self.is_vector { self.int(-i64::from(holds)) } else { self.code.ins().iconst(I8, i64::from(holds)) }
    }

    pub fn as_float(&mut self, bits: Value) -> Value {
        self.code.ins().bitcast(if self.is_vector { F64X2 } else { F64 }, BITS, bits)
    }

    pub fn as_bits(&mut self, float: Value) -> Value {
        self.code.ins().bitcast(if self.is_vector { I64X2 } else { I64 }, BITS, float)
    }

    pub fn not(&mut self, condition: Value) -> Value {
        let yes = self.truth(true);
        self.code.ins().bxor(condition, yes)
    }

    /// `None` is true.
    pub fn both(&mut self, one: Option<Value>, other: Option<Value>) -> Option<Value> {
        one.zip(other).map(|(one, other)| self.code.ins().band(one, other)).or(one).or(other)
    }

    /// `None` is false.
    fn either(&mut self, one: Option<Value>, other: Option<Value>) -> Option<Value> {
        one.zip(other).map(|(one, other)| self.code.ins().bor(one, other)).or(one).or(other)
    }

    pub fn only_where(&mut self, condition: Value, valid: Option<Value>) -> Value {
        valid.map_or(condition, |valid| self.code.ins().band(condition, valid))
    }

    pub fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        if !self.is_vector {
            return self.code.ins().select(condition, then, otherwise);
        }
        let mask = if self.code.func.dfg.value_type(then) == F64X2 { self.as_float(condition) } else { condition };
        self.code.ins().bitselect(mask, then, otherwise)
    }

    /// Adds a fault that counts where the value is not NULL.
    pub fn with_fault(&mut self, val: Val, fault: Value) -> Val {
        let fault = self.only_where(fault, val.valid);
        Val { fault: self.either(val.fault, Some(fault)), ..val }
    }

    fn is_false(&mut self, val: Val) -> Value {
        let not = self.not(val.value);
        self.only_where(not, val.valid)
    }

    pub fn value(&mut self, node: &Node) -> Val {
        let val = self.known.get(node).copied().unwrap_or_else(|| self.compute(node));
        *self.known.entry(node.clone()).or_insert(val)
    }

    fn compute(&mut self, node: &Node) -> Val {
        match node {
            Node::Input(place) => self.input(*place),
            Node::Constant(kind, bits) => {
                let word = self.int(bits.unwrap_or(0));
                let value = match kind {
                    Kind::Bool => self.truth(bits.is_some_and(|bits| bits != 0)),
                    Kind::Int => word,
                    Kind::Float => self.as_float(word),
                };
                Val { kind: *kind, value, valid: bits.is_none().then(|| self.truth(false)), fault: None }
            }
            Node::Binary(operator, sides) | Node::Checked(operator, sides) => {
                let [left, right] = sides.each_ref().map(|side| self.value(side));
                let joint = Val {
                    valid: self.both(left.valid, right.valid),
                    fault: self.either(left.fault, right.fault),
                    ..left
                };
                match (operator, left.kind) {
                    (And | Or, _) => self.logic(*operator, left, right, joint),
                    (Eq | NotEq | Lt | LtEq | Gt | GtEq, _) => self.compare(*operator, joint, right.value),
                    (_, Kind::Float) => self.float_arithmetic(*operator, joint, right.value),
                    _ if matches!(node, Node::Checked(..)) => self.checked_arithmetic(*operator, joint, right.value),
                    _ => self.divide(*operator, joint, right.value, &sides[1]),
                }
            }
            Node::Within(inner, limit) => {
                let (val, [low, high]) = (self.value(inner), [-*limit, *limit].map(|end| self.int(end)));
                let is_low = self.code.ins().icmp(IntCC::SignedLessThanOrEqual, val.value, low);
                let is_high = self.code.ins().icmp(IntCC::SignedGreaterThanOrEqual, val.value, high);
                let is_beyond = self.code.ins().bor(is_low, is_high);
                self.with_fault(val, is_beyond)
            }
            Node::Not(inner) => {
                let val = self.value(inner);
                Val { value: self.is_false(val), ..val }
            }
            Node::Negative(inner) => {
                let val = self.value(inner);
                Val { value: self.code.ins().fneg(val.value), ..val }
            }
            Node::IsNull(inner) => {
                let val = self.value(inner);
                let valid = val.valid.unwrap_or_else(|| self.truth(true));
                Val { kind: Kind::Bool, value: self.not(valid), valid: None, fault: val.fault }
            }
            Node::ToFloat(inner) => {
                let (val, float) = (self.value(inner), if self.is_vector { F64X2 } else { F64 });
                Val { kind: Kind::Float, value: self.code.ins().fcvt_from_sint(float, val.value), ..val }
            }
            Node::Case(parts) => {
                let [when, then, otherwise] = parts.each_ref().map(|part| self.value(part));
                let mut choose = |one: Option<Value>, other: Option<Value>, usual| {
                    let usual = one.or(other).map(|_| self.truth(usual))?;
                    Some(self.select(when.value, one.unwrap_or(usual), other.unwrap_or(usual)))
                };
                let (valid, fault) =
                    (choose(then.valid, otherwise.valid, true), choose(then.fault, otherwise.fault, false));
                Val {
                    kind: then.kind,
                    value: self.select(when.value, then.value, otherwise.value),
                    valid,
                    fault: self.either(when.fault, fault),
                }
            }
        }
    }

    fn logic(&mut self, operator: Operator, left: Val, right: Val, joint: Val) -> Val {
        let [one, other] = [left, right].map(|side| self.is_false(side));
        let (value, is_false) = match operator {
            And => (self.code.ins().band(left.value, right.value), self.code.ins().bor(one, other)),
            _ => (self.code.ins().bor(left.value, right.value), self.code.ins().band(one, other)),
        };
        Val { value, valid: joint.valid.map(|_| self.code.ins().bor(value, is_false)), ..joint }
    }

    /// The general operators order NaNs by their bits, which two ways to compute them need not agree on.
    fn compare(&mut self, operator: Operator, mut left: Val, right: Value) -> Val {
        let (of_integers, of_floats) = match operator {
            Eq => (IntCC::Equal, FloatCC::Equal),
            NotEq => (IntCC::NotEqual, FloatCC::NotEqual),
            Lt => (IntCC::SignedLessThan, FloatCC::LessThan),
            LtEq => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
            Gt => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            _ => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        };
        let holds = if left.kind == Kind::Float {
            let has_nan = self.code.ins().fcmp(FloatCC::Unordered, left.value, right);
            left = self.with_fault(left, has_nan);
            self.code.ins().fcmp(of_floats, left.value, right)
        } else {
            self.code.ins().icmp(of_integers, left.value, right)
        };
        Val { kind: Kind::Bool, value: self.only_where(holds, left.valid), ..left }
    }

    fn float_arithmetic(&mut self, operator: Operator, left: Val, right: Value) -> Val {
        let value = match operator {
            Plus => self.code.ins().fadd(left.value, right),
            Minus => self.code.ins().fsub(left.value, right),
            Multiply => self.code.ins().fmul(left.value, right),
            _ => self.code.ins().fdiv(left.value, right),
        };
        Val { value, ..left }
    }

    /// The sum, and whether it overflows. Vectors have no flag for that: it does if its sign is that of neither side.
    pub fn checked_add(&mut self, one: Value, other: Value) -> (Value, Value) {
        if self.code.func.dfg.value_type(one) == I64 {
            return self.code.ins().sadd_overflow(one, other);
        }
        let (sum, zero) = (self.code.ins().iadd(one, other), self.int(0));
        let [from_one, from_other] = [one, other].map(|side| self.code.ins().bxor(sum, side));
        let from_both = self.code.ins().band(from_one, from_other);
        (sum, self.code.ins().icmp(IntCC::SignedLessThan, from_both, zero))
    }

    fn checked_arithmetic(&mut self, operator: Operator, left: Val, right: Value) -> Val {
        let (value, overflows) = match operator {
            Plus => self.checked_add(left.value, right),
            Minus if self.is_vector => {
                let difference = self.code.ins().isub(left.value, right);
                (difference, self.checked_add(difference, right).1)
            }
            Minus => self.code.ins().ssub_overflow(left.value, right),
            _ => self.code.ins().smul_overflow(left.value, right),
        };
        self.with_fault(Val { value, ..left }, overflows)
    }

    /// The processor would trap on a zero, and on the one quotient that overflows.
    fn divide(&mut self, operator: Operator, mut left: Val, mut right: Value, divisor: &Node) -> Val {
        if !matches!(divisor, Node::Constant(_, Some(1..))) {
            let is_least = self.code.ins().icmp_imm_s(IntCC::Equal, left.value, i64::MIN);
            let [is_zero, is_minus_one] = [0, -1].map(|own| self.code.ins().icmp_imm_s(IntCC::Equal, right, own));
            let overflows = self.code.ins().band(is_least, is_minus_one);
            let (fails, one) = (self.code.ins().bor(is_zero, overflows), self.int(1));
            (left, right) = (self.with_fault(left, fails), self.select(fails, one, right));
        }
        let value = if operator == Divide {
            self.code.ins().sdiv(left.value, right)
        } else {
            self.code.ins().srem(left.value, right)
        };
        Val { value, ..left }
    }
}
