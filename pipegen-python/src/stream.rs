//! A pipe that is being read. A thread of its own makes batches, a few ahead of whoever takes them.

use crate::capsule;
use crate::interrupt::{GLANCE, Interrupt};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use pipegen_pipe::{Importer, Stopper};
use pipegen_table::Reader;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};

const AHEAD: usize = 2;

enum Delivery {
    Batch(RecordBatch),
    /// The exporter is told of success only once the last batch has been taken.
    End(Box<Importer>),
    Failure(String),
}

struct Source {
    deliveries: mpsc::Receiver<Delivery>,
    stop: Stopper,
}

impl Drop for Source {
    fn drop(&mut self) {
        (self.stop)();
    }
}

struct Shared {
    name: String,
    schema: SchemaRef,
    /// Consumers ask for a stream just to see its schema, so the rows go to the first that asks for a batch.
    source: Mutex<Option<Source>>,
}

#[pyclass(frozen, module = "pipegen")]
pub struct Stream(Arc<Shared>);

impl Stream {
    pub fn start(name: &str, mut reader: Reader, stop: Stopper) -> Self {
        let (schema, (sender, deliveries)) = (reader.schema(), mpsc::sync_channel(AHEAD));
        std::thread::spawn(move || {
            loop {
                match reader.next_batch() {
                    Ok(Some(batch)) => sender.send(Delivery::Batch(batch))?,
                    Ok(None) => return sender.send(Delivery::End(Box::new(reader.into_importer()))),
                    Err(error) => return sender.send(Delivery::Failure(error.to_string())),
                }
            }
        });
        Self(Arc::new(Shared { name: name.to_owned(), schema, source: Mutex::new(Some(Source { deliveries, stop })) }))
    }
}

#[pymethods]
impl Stream {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The protocol lets a producer keep to its own schema.
        drop(requested_schema);
        capsule::for_stream(
            py,
            Batches { shared: self.0.clone(), source: None, outcome: None, interrupt: Interrupt::from_now() },
        )
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        capsule::for_schema(py, &self.0.schema)
    }

    fn __repr__(&self) -> String {
        format!("Stream({:?})", self.0.name)
    }
}

struct Batches {
    shared: Arc<Shared>,
    source: Option<Source>,
    outcome: Option<Result<(), String>>,
    interrupt: Interrupt,
}

impl Batches {
    fn wait(&mut self) -> Result<Option<RecordBatch>, String> {
        let (name, unclaimed) = (&self.shared.name, || self.shared.source.lock().ok()?.take());
        self.source = self.source.take().or_else(unclaimed);
        let source = self
            .source
            .as_ref()
            .ok_or_else(|| format!("{name}: a pipe can be read only once. Keep its rows in a table first."))?;
        while !self.interrupt.has_come() {
            match source.deliveries.recv_timeout(GLANCE) {
                Ok(Delivery::Batch(batch)) => return Ok(Some(batch)),
                Ok(Delivery::End(importer)) => {
                    importer.acknowledge();
                    return Ok(None);
                }
                Ok(Delivery::Failure(message)) => return Err(message),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        Err(format!("{name}: the import was interrupted."))
    }
}

/// Some consumers ask for a batch while they hold the GIL, and the exporter may be another thread of theirs.
fn without_the_gil<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    unsafe extern "C" {
        safe fn PyGILState_Check() -> libc::c_int;
    }
    if PyGILState_Check() == 1 { Python::attach(|py| py.detach(work)) } else { work() }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.outcome.is_none() {
            match without_the_gil(|| self.wait()) {
                Ok(Some(batch)) => return Some(Ok(batch)),
                ended => (self.outcome, self.source) = (Some(ended.map(drop)), None),
            }
        }
        let failure = self.outcome.clone()?.err()?.replace('\0', " ");
        Some(Err(ArrowError::IoError(failure, std::io::ErrorKind::Other.into())))
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        self.shared.schema.clone()
    }
}
