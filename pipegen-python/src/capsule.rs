//! Arrow's C structures in and out of Python's capsules.

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_schema::ffi::FFI_ArrowSchema;
use arrow_schema::{ArrowError, Schema};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use std::ffi::CStr;

const SCHEMA: &CStr = c"arrow_schema";
const STREAM: &CStr = c"arrow_array_stream";

fn invalid(error: ArrowError) -> PyErr {
    PyValueError::new_err(error.to_string())
}

fn capsule_of<'py>(object: &Bound<'py, PyAny>, method: &str, example: &str) -> PyResult<Bound<'py, PyCapsule>> {
    if !object.hasattr(method)? {
        return Err(PyTypeError::new_err(format!("a {} has no {method}. Give {example}.", object.get_type().name()?)));
    }
    Ok(object.call_method0(method)?.cast_into()?)
}

pub fn schema_of(object: &Bound<'_, PyAny>) -> PyResult<Schema> {
    let capsule =
        capsule_of(object, "__arrow_c_schema__", "a pyarrow schema, or text such as \"id:int64,price:double\"")?;
    // SAFETY: a capsule of this name holds a schema, which lives as long as it does.
    Schema::try_from(unsafe { capsule.pointer_checked(Some(SCHEMA))?.cast::<FFI_ArrowSchema>().as_ref() })
        .map_err(invalid)
}

pub fn stream_of(object: &Bound<'_, PyAny>) -> PyResult<RecordBatchStreamReader> {
    let capsule = capsule_of(object, "__arrow_c_stream__", "a table of pyarrow, DuckDB, Polars or pandas")?;
    // SAFETY: a capsule of this name holds a stream, and is left with a released one.
    unsafe { RecordBatchStreamReader::from_raw(capsule.pointer_checked(Some(STREAM))?.cast().as_ptr()) }
        .map_err(invalid)
}

pub fn for_schema<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new(py, FFI_ArrowSchema::try_from(schema).map_err(invalid)?, Some(SCHEMA.into()))
}

pub fn for_stream(py: Python<'_>, batches: impl RecordBatchReader + Send + 'static) -> PyResult<Bound<'_, PyCapsule>> {
    PyCapsule::new(py, FFI_ArrowArrayStream::new(Box::new(batches)), Some(STREAM.into()))
}

#[pyclass(frozen, name = "Schema", module = "pipegen")]
pub struct Described(pub Schema);

#[pymethods]
impl Described {
    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        for_schema(py, &self.0)
    }

    fn __repr__(&self) -> String {
        let fields: Vec<_> =
            self.0.fields().iter().map(|field| format!("{}: {}", field.name(), field.data_type())).collect();
        format!("Schema({})", fields.join(", "))
    }
}
