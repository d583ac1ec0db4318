//! What Parquet files get wrong, or leave out.

use crate::scan::bytes::Bytes;
use crate::spool::{self, Spool};
use anyhow::Context;
use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::config::TableParquetOptions;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaDataReader, ParquetMetaDataWriter};
use datafusion::physical_plan::ExecutionPlan;
use std::sync::Arc;

/// DataFusion's reader, without the least and greatest floats. Those leave out NaN, so they tell nothing of a column.
#[derive(Debug)]
pub struct Parquet(ParquetFormat);

impl Parquet {
    pub fn new() -> Self {
        let mut options = TableParquetOptions::default();
        // As nanoseconds, the old timestamps of Spark and Hive would wrap around beyond the year 2262.
        options.global.coerce_int96 = "us".parse().ok();
        Self(ParquetFormat::new().with_options(options))
    }
}

#[async_trait]
impl FileFormat for Parquet {
    fn get_ext(&self) -> String {
        self.0.get_ext()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        self.0.get_ext_with_compression(compression)
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.0.compression_type()
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        files: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        self.0.infer_schema(state, store, files).await
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        file: &ObjectMeta,
    ) -> Result<Statistics> {
        let mut statistics = self.0.infer_stats(state, store, schema.clone(), file).await?;
        for (column, field) in statistics.column_statistics.iter_mut().zip(schema.fields()) {
            if field.data_type().is_floating() {
                (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
            }
        }
        Ok(statistics)
    }

    async fn create_physical_plan(&self, state: &dyn Session, scan: FileScanConfig) -> Result<Arc<dyn ExecutionPlan>> {
        self.0.create_physical_plan(state, scan).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.0.file_source(schema)
    }
}

/// The file, or a copy with a sound footer. Some writers count no rows there, or give 0 as the place of no dictionary.
pub fn mended(file: Bytes) -> anyhow::Result<Bytes> {
    // DataFusion says what is wrong with a footer that cannot be read.
    let Ok(footer) = ParquetMetaDataReader::new().parse_and_finish(&file.file()?) else { return Ok(file) };
    let (groups, has_no_dictionary) =
        (footer.row_groups(), |it: &ColumnChunkMetaData| it.dictionary_page_offset() == Some(0));
    let is_counted = footer.file_metadata().num_rows() == groups.iter().map(|group| group.num_rows()).sum::<i64>();
    if is_counted && !groups.iter().flat_map(|group| group.columns()).any(has_no_dictionary) {
        return Ok(file);
    }
    let mut groups = groups.to_vec();
    for column in groups.iter_mut().flat_map(|group| group.columns_mut()).filter(|it| has_no_dictionary(it)) {
        *column = column.clone().into_builder().set_dictionary_page_offset(None).build()?;
    }
    let mut spool = Spool::new()?;
    std::io::copy(&mut file.file()?, &mut spool.0).with_context(spool::advice)?;
    // Only the last footer counts, and the writer adds up the rows itself.
    let footer = footer.into_builder().set_row_groups(groups).build();
    ParquetMetaDataWriter::new(&spool.0, &footer).finish().with_context(spool::advice)?;
    Ok(file.with_spool(spool))
}
