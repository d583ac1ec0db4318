//! Making machine code and calling it. All `unsafe` of this crate is here.

#![allow(unsafe_code)]

use super::convention::{RowSet, WORDS};
use super::emit::{self, Shape};
use super::groups::{FIRST_KEY, Groups, SLOT_BITS};
use super::inputs::Data;
use super::joins::Table;
use super::program::{Level, Program};
use super::steps::MOST_GROUPS;
use crate::scan::direct::Field;
use anyhow::{Result, anyhow};
use cranelift_codegen::ir::{AbiParam, types};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use std::sync::{Arc, Mutex};

pub struct Code {
    program: Arc<Program>,
    shape: Shape,
    entry: extern "C" fn(*const usize) -> u8,
    module: Mutex<Option<JITModule>>,
}

/// The status is 0 for NULL, 1 for a value, and 2 for a misfit.
#[repr(C)]
pub struct Parsed {
    bits: i64,
    status: i64,
}

/// The code passes the address of a field that [`Code::run`] has borrowed.
pub extern "C" fn parse<const IS_FLOAT: bool>(field: &Field<'_>, start: u32, end: u32) -> Parsed {
    match field.parse::<IS_FLOAT>(start, end) {
        Some(value) => Parsed { bits: value.unwrap_or(0), status: value.is_some().into() },
        None => Parsed { bits: 0, status: 2 },
    }
}

impl Code {
    pub fn new(program: Arc<Program>, shape: Shape) -> Result<Self> {
        let mut flags = settings::builder();
        flags.set("opt_level", "speed")?;
        flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" })?;
        let isa = cranelift_native::builder().map_err(|error| anyhow!(error))?.finish(settings::Flags::new(flags))?;
        let mut module = JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()));
        let mut context = module.make_context();
        context.func.signature.params.push(AbiParam::new(types::I64));
        context.func.signature.returns.push(AbiParam::new(types::I8).uext());
        let function = module.declare_anonymous_function(&context.func.signature)?;
        emit::function(&program, &shape, &mut context.func, module.target_config());
        module.define_function(function, &mut context).map_err(|error| anyhow!("{error:?}"))?;
        module.finalize_definitions()?;
        // SAFETY: the function was declared with this signature, and its module lives as long as `self`.
        let entry = unsafe {
            std::mem::transmute::<*const u8, extern "C" fn(*const usize) -> u8>(module.get_finalized_function(function))
        };
        Ok(Self { program, shape, entry, module: Some(module).into() })
    }

    /// Returns whether it took all rows. If not, `groups` holds nothing of use.
    ///
    /// The code reads an input only at rows of its level, and writes only within `groups`. The assertions check that all
    /// of those are as long as it takes them to be.
    pub fn run(&self, levels: &[RowSet<'_>], inputs: &[Data<'_>], groups: &mut Groups) -> bool {
        let (program, has_keys) = (&self.program, !self.program.keys.is_empty());
        let count = |level: usize| match &levels[level] {
            RowSet::Source(count) => *count,
            RowSet::Items(offsets) => (offsets[offsets.len() - 1] - offsets[0]) as usize,
            RowSet::Build(table) => table.next.len() - 1,
        };
        assert!(Shape::of(levels, inputs) == self.shape && levels.len() == program.levels.len());
        assert!(program.inputs.iter().zip(inputs).all(|(input, data)| data.rows() >= count(input.level)));
        assert!(groups.width == FIRST_KEY + program.keys.len() + program.folds.len());
        assert!(groups.words.len() > groups.width * if has_keys { MOST_GROUPS } else { 0 });
        assert!(groups.slots.len() == usize::from(has_keys) << SLOT_BITS);

        let mut words = vec![
            count(0),
            groups.counts.as_mut_ptr() as usize,
            groups.words.as_mut_ptr() as usize,
            groups.slots.as_mut_ptr() as usize,
        ];
        words.extend(inputs.iter().flat_map(|data| match data {
            Data::Column { values, valid, .. } => {
                [values.as_ptr() as usize, valid.as_ref().map_or(0, |it| it.as_ptr() as usize), 0, 0, 0]
            }
            Data::Text(field) => [
                std::ptr::from_ref(*field) as usize,
                field.firsts.as_ptr() as usize,
                field.bounds.as_ptr() as usize,
                0,
                0,
            ],
        }));
        words.extend(levels.iter().zip(&program.levels).flat_map(|both| match both {
            (RowSet::Source(_), Level::Source) => [0; WORDS],
            (RowSet::Items(offsets), Level::Items(list)) if offsets.len() > count(list.level) => {
                [offsets.as_ptr() as usize, offsets[0] as usize, 0, 0, 0]
            }
            (RowSet::Build(Table { heads, next, keys, base, .. }), Level::Build(_)) => {
                [heads.as_ptr() as usize, next.as_ptr() as usize, keys.as_ptr() as usize, *base as usize, heads.len()]
            }
            _ => unreachable!("the rows are those of the program's levels"),
        }));
        (self.entry)(words.as_ptr()) == 0
    }
}

impl Drop for Code {
    fn drop(&mut self) {
        if let Ok(Some(module)) = self.module.get_mut().map(Option::take) {
            // SAFETY: `entry` is the only way into the code, and it ends here.
            unsafe { module.free_memory() };
        }
    }
}
