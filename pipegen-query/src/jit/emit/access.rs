//! Reading an input: from a column, or from raw text by the places that its format knows.

use super::{Emitter, MEMORY, Val};
use crate::jit::convention;
use crate::jit::inputs::Access;
use crate::jit::machine::parse;
use crate::jit::program::Kind;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I32, I64, I64X2};
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature, Value};
use pipegen_table::text::Reach;

impl Emitter<'_> {
    pub fn address(&mut self, base: Value, row: Value, width: usize) -> Value {
        let width = self.code.ins().iconst(I64, width as i64);
        let offset = self.code.ins().imul(row, width);
        self.code.ins().iadd(base, offset)
    }

    /// A cached integer has as few bytes as its column needs.
    fn integer(&mut self, values: Value, row: Value, width: usize) -> Value {
        let at = self.address(values, row, width);
        let (load, widenings) =
            (self.code.ins(), if self.is_vector { 2usize.saturating_sub(width.ilog2() as usize) } else { 0 });
        let loaded = match (self.is_vector, width) {
            (false, 1) => load.sload8(I64, MEMORY, at, 0),
            (false, 2) => load.sload16(I64, MEMORY, at, 0),
            (false, 4) => load.sload32(MEMORY, at, 0),
            (false, _) => load.load(I64, MEMORY, at, 0),
            (true, 1) => load.sload8x8(MEMORY, at, 0),
            (true, 2) => load.sload16x4(MEMORY, at, 0),
            (true, 4) => load.sload32x2(MEMORY, at, 0),
            (true, _) => load.load(I64X2, MEMORY, at, 0),
        };
        (0..widenings).fold(loaded, |narrow, _| self.code.ins().swiden_low(narrow))
    }

    fn flag(&mut self, bytes: Value, row: Value) -> Value {
        let mask = self.integer(bytes, row, 1);
        if self.is_vector { mask } else { self.code.ins().icmp_imm_s(IntCC::NotEqual, mask, 0) }
    }

    pub fn input(&mut self, place: usize) -> Val {
        let (input, first) = (&self.program.inputs[place], convention::FIRST_INPUT + convention::WORDS * place);
        let ([values, second, third], row, kind) =
            ([0, 1, 2].map(|own| self.words[first + own]), self.rows[&input.level], input.kind);
        let (width, has_nulls) = match self.shape.inputs[place] {
            Access::Column { width, has_nulls } => (width, has_nulls),
            Access::Text(reach, _) => {
                let span = self.span(reach, second, third, row);
                return self.parsed(kind, values, span);
            }
        };
        let valid = has_nulls.then(|| self.flag(second, row));
        let value = match kind {
            Kind::Int => self.integer(values, row, width),
            Kind::Bool => {
                let flag = self.flag(values, row);
                self.only_where(flag, valid)
            }
            Kind::Float => {
                let at = self.address(values, row, 8);
                self.code.ins().load(if self.is_vector { F64X2 } else { F64 }, MEMORY, at, 0)
            }
        };
        Val { kind, value, valid, fault: None }
    }

    /// Where a row's field starts and ends.
    fn span(&mut self, reach: Reach, firsts: Value, bounds: Value, row: Value) -> [Value; 2] {
        match reach {
            Reach::Bounds { stride, start, end } => {
                let first = self.address(firsts, row, 4 * stride);
                let first = self.code.ins().uload32(MEMORY, first, 0);
                let own = self.address(bounds, first, 4);
                [start, end].map(|(bound, offset)| {
                    let bound = self.code.ins().uload32(MEMORY, own, 4 * bound as i32);
                    self.code.ins().iadd_imm_s(bound, offset)
                })
            }
            Reach::Fixed { row_len, start, end } => [start, end].map(|offset| {
                let offset = self.int(offset.into());
                self.address(offset, row, row_len as usize)
            }),
            Reach::Spans => {
                let own = self.address(bounds, row, 8);
                [0, 4].map(|offset| self.code.ins().uload32(MEMORY, own, offset))
            }
        }
    }

    fn parsed(&mut self, kind: Kind, field: Value, span: [Value; 2]) -> Val {
        let mut signature = Signature::new(self.code.func.signature.call_conv);
        signature.params.extend([I64, I32, I32].map(AbiParam::new));
        signature.returns.extend([I64, I64].map(AbiParam::new));
        let parser = if kind == Kind::Float { parse::<true> as *const () } else { parse::<false> as *const () };
        let (signature, parser) = (self.code.import_signature(signature), self.int(parser as i64));
        let [start, end] = span.map(|place| self.code.ins().ireduce(I32, place));
        let call = self.code.ins().call_indirect(signature, parser, &[field, start, end]);
        let (bits, status) = (self.code.inst_results(call)[0], self.code.inst_results(call)[1]);
        let [valid, fault] = [1, 2].map(|own| Some(self.code.ins().icmp_imm_s(IntCC::Equal, status, own)));
        Val { kind, value: if kind == Kind::Float { self.as_float(bits) } else { bits }, valid, fault }
    }
}
