//! The object store of `db://`. No data moves through it but the first rows, for DataFusion's own inference.

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::error::Result as SessionResult;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::object_store::memory::InMemory;
use datafusion::object_store::path::Path;
use datafusion::object_store::*;
use futures::stream::{self, BoxStream, StreamExt};
use std::fmt;
use std::sync::{Arc, Mutex};
use url::Url;

pub const WHAT_WORKS: &str = "DataFusion can use a pipe only as one uncompressed CSV or JSON Lines file with no \
    partition columns: in COPY, CREATE EXTERNAL TABLE, a table's name, read_csv, write_csv and their JSON twins.";

/// Programs look for a location's store before they run a statement, and refuse a scheme that has none.
#[derive(Debug)]
pub struct Registry(pub Arc<dyn ObjectStoreRegistry>);

impl ObjectStoreRegistry for Registry {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        if url.scheme() == "db" {
            return None;
        }
        self.0.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> SessionResult<Arc<dyn ObjectStore>> {
        self.0.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> SessionResult<Arc<dyn ObjectStore>> {
        if url.scheme() == "db" {
            return Ok(Arc::new(Store(Mutex::new(None))));
        }
        self.0.get_store(url)
    }
}

/// Gives its text to the first `get`, if it has any, and refuses all else.
pub struct Store(pub Mutex<Option<BoxStream<'static, Result<Bytes>>>>);

fn refusal<T>() -> Result<T> {
    Err(Error::Generic { store: "db://", source: WHAT_WORKS.into() })
}

#[async_trait]
impl ObjectStore for Store {
    async fn get_opts(&self, location: &Path, _: GetOptions) -> Result<GetResult> {
        let Some(text) = self.0.lock().ok().and_then(|mut text| text.take()) else { return refusal() };
        // The other fields of a result differ between releases, so they are taken from that of an empty object.
        let empty = InMemory::new();
        empty.put(location, PutPayload::new()).await?;
        Ok(GetResult { payload: GetResultPayload::Stream(text), ..empty.get(location).await? })
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        refusal()
    }

    async fn put_multipart_opts(&self, _: &Path, _: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        refusal()
    }

    fn delete_stream(&self, _: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        stream::iter([refusal()]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([refusal()]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        refusal()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        refusal()
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("pipes")
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
