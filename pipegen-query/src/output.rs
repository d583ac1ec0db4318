//! Where a result goes, and in what form.

use crate::loading::Destination;
use crate::packing::{Codec, Packed};
use crate::postgres::write::{Receiver, TargetTable};
use crate::postgres::{self, Address, wait};
use crate::shards::distribute::Request;
use crate::usage::Usage;
use anyhow::Result;
use comfy_table::{CellAlignment, ContentArrangement, Table, presets};
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use datafusion::arrow::ipc::writer::FileWriter;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use pipegen_table::text::magic::{self, Magic};
use pipegen_table::wording::FreeNames;
use pipegen_table::{Draft, Format};
use std::cell::Cell;
use std::io::{self, BufWriter, IsTerminal, Write};

/// A terminal shows this many rows of a table.
const SHOWN_ROWS: usize = 200;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Form {
    Table,
    Csv,
    Jsonl,
    Arrow,
    Parquet,
}

pub struct Output {
    pub form: Form,
    /// A pipe or a file, unless it is standard output.
    pub target: Option<String>,
    /// The table to load in place of all that.
    pub load: Option<Request>,
    /// Of a target that is a server's table.
    address: Option<Address>,
    /// That of the target's name, before the ending of its codec.
    ending: String,
    codec: Option<Codec>,
    was_opened: Cell<bool>,
}

type Out = BufWriter<Box<dyn Write + Send + Sync>>;

enum Writer {
    /// With the count of rows, and how many are shown.
    Table(Table, Out, usize, usize),
    Text(pipegen_table::Writer),
    Stream(pipegen_table::ArrowStream<Out>),
    Arrow(FileWriter<Out>),
    Parquet(ArrowWriter<Out>),
    Database(Box<dyn Receiver>),
}

pub struct Sink {
    writer: Writer,
    schema: SchemaRef,
    packed: Option<Packed>,
    draft: Option<Draft>,
}

/// Parquet has no unit of seconds, and an Arrow file takes only one dictionary for all of a column.
fn storable(data_type: &DataType, form: Form) -> DataType {
    match (data_type, form) {
        (DataType::Timestamp(TimeUnit::Second, zone), Form::Parquet) => {
            DataType::Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        (DataType::Time32(TimeUnit::Second), Form::Parquet) => DataType::Time32(TimeUnit::Millisecond),
        (DataType::Dictionary(_, values), Form::Arrow) if values.is_string() => DataType::Utf8,
        (DataType::Dictionary(_, values), Form::Arrow) => DataType::clone(values),
        (other, _) => other.clone(),
    }
}

/// A nested field is called by its last key, and no two columns have one name.
pub fn column_names(schema: &Schema) -> Vec<String> {
    let mut names = FreeNames::default();
    let name = |field: &FieldRef| {
        let key = field.name().strip_suffix(']').and_then(|name| name.rsplit_once('['));
        let key = key.filter(|(path, _)| path.contains('.') && !path.contains([' ', '(']));
        names.take(&postgres::without_passwords(key.map_or(field.name().as_str(), |(_, key)| key)))
    };
    schema.fields().iter().map(name).collect()
}

/// Text is of the type that all readers know. A pipe carries the table as it is in all else, so its extension types and
/// metadata stay.
fn presentable(schema: &Schema, is_for_pipe: bool, form: Form) -> SchemaRef {
    let mut fields = Vec::new();
    for (field, name) in schema.fields().iter().zip(column_names(schema)) {
        let data_type = match field.data_type() {
            DataType::Utf8View => DataType::Utf8,
            other if is_for_pipe => other.clone(),
            other => storable(other, form),
        };
        fields.push(if is_for_pipe {
            Field::clone(field).with_name(name).with_data_type(data_type)
        } else {
            Field::new(name, data_type, true)
        });
    }
    let metadata = if is_for_pipe { schema.metadata().clone() } else { Default::default() };
    Schema::new_with_metadata(fields, metadata).into()
}

/// The ending that names a file's format, and the codec of one that follows it.
fn endings(name: &str) -> (String, Option<Codec>) {
    let last = magic::ending(name);
    let codec = match Magic::of_ending(&last) {
        Some(Magic::Gzip) => Codec::Gzip,
        Some(Magic::Zstd) => Codec::Zstd,
        _ => return (last, None),
    };
    (magic::ending(name.rsplit_once('.').map_or("", |(stem, _)| stem)), Some(codec))
}

impl Output {
    pub fn new(form: Option<Form>, target: Option<String>) -> Result<Self, Usage> {
        let target = target.filter(|target| target != "-");
        let name = target.as_deref().map(|target| pipegen_table::text::options::split(target).0);
        let (ending, codec) = endings(name.unwrap_or_default());
        let by_name = name.map(|_| match (ending.as_str(), Magic::of_ending(&ending)) {
            ("json" | "jsonl" | "ndjson", _) => Form::Jsonl,
            (_, Some(Magic::Parquet)) => Form::Parquet,
            (_, Some(Magic::Arrow)) => Form::Arrow,
            _ => Form::Csv,
        });
        let form = form.or(by_name).unwrap_or(if io::stdout().is_terminal() { Form::Table } else { Form::Csv });
        match target.as_deref() {
            Some(pipe) if pipe.starts_with("db://") && matches!(form, Form::Table | Form::Parquet) => {
                Err(Usage(format!("{pipe} carries the table itself, or csv or jsonl for an importer that takes text.")))
            }
            Some(pipe) if pipe.starts_with("db://") => {
                pipegen_pipe::Name::of_pipe(pipe).map(drop).map_err(|error| Usage(error.to_string()))
            }
            Some(url) if postgres::is_url(url) => Ok(()),
            Some(url) if url.contains("://") => {
                Err(Usage(format!("{url} is neither a file nor a db:// pipe nor a postgres:// table.")))
            }
            Some(file) if magic::is_foreign(&ending) => Err(Usage(format!(
                "{file}: {ending} cannot be written. The endings are csv, tsv, jsonl, parquet and arrow, and after text gz or zst."
            ))),
            Some(file) if codec.is_some() && matches!(form, Form::Arrow | Form::Parquet) => {
                Err(Usage(format!("{file}: only text can be gzip or zstd. Leave that ending out.")))
            }
            None if matches!(form, Form::Arrow | Form::Parquet) && io::stdout().is_terminal() => {
                Err(Usage("a terminal cannot show that form. Add --to FILE.".into()))
            }
            _ => Ok(()),
        }?;
        let address = target.as_deref().filter(|url| postgres::is_url(url)).map(Address::of_target).transpose()?;
        Ok(Self { form, target, load: None, address, ending, codec, was_opened: false.into() })
    }

    /// The PostgreSQL table that the result goes into, if it does.
    pub async fn destination(&self) -> Result<Option<Destination>> {
        Ok(match (&self.load, &self.address) {
            (Some(request), _) => Some(Destination::new(request.columns())),
            (_, Some(address)) => Some(Destination::new(TargetTable::columns(address).await?)),
            _ => None,
        })
    }

    /// Whether a result that fails leaves no trace.
    pub fn can_start_over(&self) -> bool {
        self.target.as_ref().is_some_and(|target| !target.starts_with("db://")) && self.load.is_none()
    }

    fn open_table(&self, schema: &Schema, destination: &Destination) -> Result<Sink> {
        let named =
            schema.fields().iter().zip(column_names(schema)).map(|(field, name)| Field::clone(field).with_name(name));
        let (schema, layout) = (Schema::new(named.collect::<Vec<_>>()), destination.layout.borrow());
        let table: Box<dyn Receiver> = match (&self.load, &self.address) {
            (Some(request), _) => Box::new(wait(request.open(&schema, &layout))?),
            (_, address) => {
                Box::new(wait(TargetTable::open(address.as_ref().expect("it has a destination"), &schema, &layout))?)
            }
        };
        Ok(Sink { writer: Writer::Database(table), schema: schema.into(), packed: None, draft: None })
    }

    /// Tells an importer that waits for the result that none will come.
    pub fn give_up(&self) {
        if !self.was_opened.get() && self.target.as_ref().is_some_and(|target| target.starts_with("db://")) {
            drop(self.open(&Schema::new(vec![Field::new("none", DataType::Utf8, true)]), None));
        }
    }

    pub fn open(&self, schema: &Schema, destination: Option<&Destination>) -> Result<Sink> {
        self.was_opened.set(true);
        if let Some(destination) = destination {
            return self.open_table(schema, destination);
        }
        let pipe = self.target.as_ref().filter(|target| target.starts_with("db://"));
        let (schema, format) = (
            presentable(schema, pipe.is_some(), self.form),
            if self.form == Form::Jsonl { Format::JsonLines } else { Format::Csv },
        );
        if let Some(pipe) = pipe {
            return Ok(Sink {
                writer: Writer::Text(pipegen_table::Writer::open(pipe, Some(format), &schema)?),
                schema,
                packed: None,
                draft: None,
            });
        }
        let draft = self.target.as_ref().map(|path| Draft::new(path.as_ref())).transpose()?;
        let file = draft.as_ref().map(|draft| draft.file().try_clone()).transpose()?;
        let (out, packed): (Box<dyn Write + Send + Sync>, _) = match (file, self.codec) {
            (None, _) => (Box::new(io::stdout()), None),
            (Some(file), None) => (Box::new(file), None),
            (Some(file), Some(codec)) => {
                let packed = Packed::new(codec, file)?;
                (Box::new(packed.clone()), Some(packed))
            }
        };
        let out = BufWriter::with_capacity(128 << 10, out);
        let writer = match self.form {
            Form::Table => {
                let size = if draft.is_none() { console::Term::stdout().size_checked() } else { None };
                Writer::Table(
                    table(&schema, size.map(|(_, width)| width)),
                    out,
                    0,
                    size.map_or(usize::MAX, |_| SHOWN_ROWS),
                )
            }
            Form::Csv | Form::Jsonl => Writer::Text(pipegen_table::Writer::of_text(
                out,
                format,
                if self.ending == "tsv" { b'\t' } else { b',' },
                &schema,
            )?),
            Form::Arrow if ["arrow", "feather"].contains(&self.ending.as_str()) => {
                Writer::Arrow(FileWriter::try_new(out, &schema)?)
            }
            Form::Arrow => Writer::Stream(pipegen_table::ArrowStream::new(out, &schema)?),
            Form::Parquet => {
                let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
                Writer::Parquet(ArrowWriter::try_new(out, schema.clone(), Some(properties))?)
            }
        };
        Ok(Sink { writer, schema, packed, draft })
    }
}

fn table(schema: &Schema, width: Option<u16>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::UTF8_FULL_CONDENSED).set_header(schema.fields().iter().map(|field| field.name()));
    width.map(|width| table.set_width(width).set_content_arrangement(ContentArrangement::Dynamic));
    let numbers = table.column_iter_mut().zip(schema.fields()).filter(|(_, field)| field.data_type().is_numeric());
    numbers.for_each(|(column, _)| column.set_cell_alignment(CellAlignment::Right));
    table
}

/// A value must not move the terminal's cursor or set its colours.
fn shown(value: String) -> String {
    value.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.into() }).collect()
}

impl Sink {
    pub fn write(&mut self, batch: RecordBatch) -> Result<()> {
        let exactly = CastOptions { safe: false, ..CastOptions::default() };
        let columns = batch.columns().iter().zip(self.schema.fields());
        let columns = columns.map(|(column, field)| cast_with_options(column, field.data_type(), &exactly));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let batch =
            RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_, _>>()?, &options)?;
        match &mut self.writer {
            Writer::Table(table, _, rows, most) => {
                let options = FormatOptions::new().with_null("NULL");
                let columns = batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options));
                let columns = columns.collect::<Result<Vec<_>, _>>()?;
                for row in 0..batch.num_rows().min(most.saturating_sub(*rows)) {
                    table.add_row(columns.iter().map(|column| shown(column.value(row).to_string())));
                }
                *rows += batch.num_rows();
            }
            Writer::Text(writer) => writer.write(&batch)?,
            Writer::Stream(writer) => writer.write(&batch)?,
            Writer::Arrow(writer) => writer.write(&batch)?,
            Writer::Parquet(writer) => writer.write(&batch)?,
            Writer::Database(table) => table.write(&batch)?,
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        match self.writer {
            Writer::Table(table, mut out, rows, most) => {
                let rest = if rows > most { format!(", of which the first {most} are shown") } else { String::new() };
                writeln!(out, "{table}\n{}{rest}", pipegen_table::wording::count(rows, "row"))
                    .and_then(|()| out.flush())?;
            }
            Writer::Text(writer) => writer.commit()?,
            Writer::Database(table) => table.finish()?,
            Writer::Stream(writer) => writer.finish()?,
            Writer::Arrow(writer) => writer.into_inner()?.flush()?,
            Writer::Parquet(writer) => writer.into_inner()?.flush()?,
        }
        self.packed.map_or(Ok(()), Packed::finish)?;
        Ok(self.draft.map_or(Ok(()), Draft::publish)?)
    }
}
