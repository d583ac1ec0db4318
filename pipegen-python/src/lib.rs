//! The native part of the Python package. `python/pipegen/_native.pyi` documents it.

mod capsule;
mod interrupt;
mod stream;

use arrow_array::RecordBatchReader;
use arrow_schema::Field;
use interrupt::Interrupt;
use pipegen_pipe::statuses;
use pipegen_table::{Error, Format, Lookahead, Reader, Source, Writer};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use stream::Stream;

pyo3::create_exception!(
    pipegen,
    TransferError,
    PyOSError,
    "A transfer failed, or its data is not the table that was asked for."
);

/// Ctrl-C comes first, since it is the cause of whatever else went wrong.
fn raised(py: Python<'_>, error: Error) -> PyErr {
    py.check_signals().err().unwrap_or_else(|| match error {
        Error::Pipe(error) if error.kind() == std::io::ErrorKind::InvalidInput => {
            PyValueError::new_err(error.to_string())
        }
        other => TransferError::new_err(other.to_string()),
    })
}

#[pyfunction]
#[pyo3(signature = (name, schema = None))]
fn read(py: Python<'_>, name: &str, schema: Option<&Bound<'_, PyAny>>) -> PyResult<Stream> {
    let given: Vec<Field> = match schema.map(|schema| (schema, schema.extract::<String>())) {
        None => Vec::new(),
        Some((_, Ok(text))) => pipegen_table::parse_schema(&text).map_err(PyValueError::new_err)?,
        Some((schema, _)) => capsule::schema_of(schema)?.fields().iter().map(|field| Field::clone(field)).collect(),
    };
    let opened = py.detach(|| {
        let source = Source::new(name)?;
        let importer = source.open()?;
        let (stopper, interrupt) = (importer.stopper(), Interrupt::from_now());
        let reader = interrupt.watching(&stopper, || Reader::new(importer, source, &given, Lookahead::FirstRows))?;
        Ok(Stream::start(name, reader, stopper))
    });
    opened.map_err(|error| raised(py, error))
}

#[pyfunction]
#[pyo3(signature = (name, data, format = None))]
fn write(py: Python<'_>, name: &str, data: &Bound<'_, PyAny>, format: Option<&str>) -> PyResult<usize> {
    let format = match format {
        None => None,
        Some("csv") => Some(Format::Csv),
        Some("jsonl") => Some(Format::JsonLines),
        Some(other) => {
            return Err(PyValueError::new_err(format!("the format is {other:?}. Use \"csv\" or \"jsonl\".")));
        }
    };
    let mut batches = capsule::stream_of(data)?;
    let written = py.detach(move || {
        let mut writer = Writer::open(name, format, &batches.schema())?;
        Interrupt::from_now().watching(&writer.stopper(), || {
            let sent = batches.try_fold(0, |rows, batch| {
                let batch = batch?;
                writer.write(&batch).map(|()| rows + batch.num_rows())
            });
            match sent {
                Ok(rows) => writer.commit().map(|()| rows),
                Err(error) => {
                    writer.abort(&error);
                    Err(error)
                }
            }
        })
    });
    written.map_err(|error| raised(py, error))
}

#[pyfunction]
fn describe(py: Python<'_>, name: &str) -> PyResult<capsule::Described> {
    let interrupt = Interrupt::from_now();
    let schema = py.detach(|| pipegen_table::describe(name, &|| !interrupt.has_come()));
    schema.map(capsule::Described).map_err(|error| raised(py, error))
}

/// When the last transfer of this name ended, if it has, and no importer can still join it.
#[pyfunction]
fn spent_at(py: Python<'_>, name: &str) -> PyResult<Option<u64>> {
    let (pipe, all) = py.detach(|| Ok((Source::new(name)?.pipe()?, statuses()?))).map_err(|error| raised(py, error))?;
    let own = all.into_iter().filter(|status| (&status.name, &status.query) == (&pipe.name, &pipe.query));
    let latest = own.max_by_key(|status| status.changed_at);
    let spent = latest
        .filter(|status| status.state == "failed" || status.state == "done" && status.arrived[1] >= status.expected[1]);
    Ok(spent.map(|status| status.changed_at))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("TransferError", module.py().get_type::<TransferError>())?;
    module.add_class::<Stream>()?;
    module.add_class::<capsule::Described>()?;
    module.add_function(wrap_pyfunction!(read, module)?)?;
    module.add_function(wrap_pyfunction!(write, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_function(wrap_pyfunction!(spent_at, module)?)
}
