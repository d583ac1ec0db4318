//! `send` and `recv`: a file as exporter or importer.

use crate::arguments::Form;
use crate::terminal;
use anyhow::{Context, Result, bail};
use arrow_schema::Field;
use pipegen_analysis::Error;
use pipegen_pipe::{Exporter, Importer, Name};
use pipegen_table::text::magic::{self, Magic};
use pipegen_table::{ArrowStream, Draft, Lookahead, Reader, Source};
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::path::Path;

pub fn send(file: &Path, pipe: &str) -> Result<()> {
    if file == "-" {
        return Ok(Exporter::send(&mut io::stdin().lock(), pipe)?);
    }
    if file.is_dir() {
        bail!("{} is a folder. Send one file at a time.", file.display());
    }
    let file = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let bar = terminal::bytes_bar(pipe, Some(file.metadata()?.len()).filter(|len| *len > 0), false);
    let mut exporter = Exporter::of_file(pipe)?;
    exporter.write_from(&mut Watched(file, bar), &|| true)?;
    Ok(exporter.commit()?)
}

struct Watched(File, indicatif::ProgressBar);

impl Read for Watched {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|count| self.1.inc(*count as u64))
    }
}

impl AsRawFd for Watched {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

fn write_arrow(mut reader: Reader, out: impl Write) -> Result<Importer> {
    let mut writer = ArrowStream::new(out, &reader.schema())?;
    while let Some(batch) = reader.next_batch()? {
        writer.write(&batch)?;
    }
    writer.finish()?;
    Ok(reader.into_importer())
}

pub fn receive(pipe: &str, file: &Path, form: Form, schema: &[Field]) -> Result<()> {
    // Only a reader of tables takes options such as `ragged=`.
    let checked = match form {
        Form::Text => Name::of_pipe(pipe).map(drop),
        Form::Arrow => Source::new(pipe).map(drop),
    };
    checked.map_err(|error| Error::Usage(error.to_string()))?;
    let ending = magic::ending(&file.to_string_lossy());
    let promised = Magic::of_ending(&ending);
    let untrue = || {
        let file = file.display();
        format!(
            "what comes from {pipe} is not {ending}, as {file} would say. To convert it: pipegen query \"from '{pipe}'\" --to {file}"
        )
    };
    if matches!(form, Form::Arrow) && promised.is_some_and(|promised| promised != Magic::Arrow) {
        return Err(Error::Usage(untrue()).into());
    }
    let cannot_write = || format!("cannot write {}", file.display());
    let copy = |out: &mut dyn Write| -> Result<Importer> {
        let bar = terminal::bytes_bar(pipe, None, file == "-");
        let mut out = BufWriter::with_capacity(256 << 10, bar.wrap_write(out));
        let importer = match form {
            Form::Text => {
                let (mut importer, mut start) = (Importer::open(pipe)?, Vec::new());
                if promised.is_some() {
                    (&mut importer).take(magic::LEN as u64).read_to_end(&mut start)?;
                }
                if Magic::of(&start) != promised && !start.is_empty() {
                    bail!(untrue());
                }
                out.write_all(&start)?;
                io::copy(&mut importer, &mut out)?;
                importer
            }
            Form::Arrow => {
                let source = Source::new(pipe)?;
                write_arrow(Reader::new(source.open()?, source, schema, Lookahead::FirstRows)?, &mut out)?
            }
        };
        out.flush().with_context(cannot_write)?;
        Ok(importer)
    };
    let importer = if file == "-" {
        copy(&mut io::stdout().lock())?
    } else {
        ctrlc::set_handler(|| {
            Draft::remove_all();
            std::process::exit(130);
        })?;
        let draft = Draft::new(file)?;
        let importer = copy(&mut draft.file())?;
        draft.publish()?;
        importer
    };
    importer.acknowledge();
    Ok(())
}
