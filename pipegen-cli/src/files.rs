//! `send` and `recv`: a file as exporter or importer.

use crate::arguments::Form;
use crate::terminal;
use anyhow::{Context, Result, bail};
use arrow_schema::Field;
use pipegen_pipe::Importer;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub fn send(file: &Path, pipe: &str) -> Result<()> {
    if file == "-" {
        return Ok(pipegen_pipe::Exporter::send(&mut io::stdin().lock(), pipe)?);
    }
    if file.is_dir() {
        bail!("{} is a folder. Send one file at a time.", file.display());
    }
    let file = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let bar = terminal::bytes_bar(pipe, Some(file.metadata()?.len()).filter(|len| *len > 0), false);
    Ok(pipegen_pipe::Exporter::send(&mut Watched(file, bar), pipe)?)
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

fn write_arrow(mut reader: pipegen_table::Reader, out: impl Write) -> Result<Importer> {
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(out, &reader.schema())?;
    while let Some(batch) = reader.next_batch()? {
        writer.write(&batch)?;
    }
    writer.finish()?;
    Ok(reader.into_importer())
}

pub fn receive(pipe: &str, file: &Path, form: Form, schema: &[Field]) -> Result<()> {
    let cannot_write = || format!("cannot write {}", file.display());
    let copy = |out: &mut dyn Write| -> Result<Importer> {
        let bar = terminal::bytes_bar(pipe, None, file == "-");
        let mut out = BufWriter::with_capacity(256 << 10, bar.wrap_write(out));
        let importer = match form {
            Form::Text => {
                let mut importer = Importer::open(pipe)?;
                io::copy(&mut importer, &mut out)?;
                importer
            }
            Form::Arrow => {
                write_arrow(pipegen_table::Reader::new(Importer::of_tables(pipe)?, pipe, schema)?, &mut out)?
            }
        };
        out.flush().with_context(cannot_write)?;
        Ok(importer)
    };
    // A device or a FIFO cannot be replaced, and a link is followed to the file that can.
    let target = file.canonicalize().unwrap_or_else(|_| file.to_owned());
    let importer = if file == "-" {
        copy(&mut io::stdout().lock())?
    } else if file.exists() && !file.is_file() {
        copy(&mut File::options().write(true).open(file).with_context(cannot_write)?)?
    } else {
        let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        let partial = tempfile::Builder::new().prefix(".pipegen-").permissions(permissions).tempfile_in(folder);
        let mut partial = partial.with_context(cannot_write)?;
        let path = partial.path().to_owned();
        ctrlc::set_handler(move || {
            let _ = std::fs::remove_file(&path);
            std::process::exit(130);
        })?;
        let importer = copy(partial.as_file_mut())?;
        partial.persist(&target).with_context(cannot_write)?;
        importer
    };
    importer.acknowledge();
    Ok(())
}
