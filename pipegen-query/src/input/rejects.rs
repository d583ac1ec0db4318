//! `rejects=` for files.

use crate::scan::file::RawFile;
use crate::spool::{self, Spool};
use anyhow::{Context, Result};
use datafusion::arrow::datatypes::Field;
use pipegen_table::Draft;
use pipegen_table::text::rejects;
use std::io::{BufWriter, Write};
use std::path::Path;

/// Gives each file a copy without its bad records, and writes those to `rejects`.
pub fn sift(files: &mut [RawFile], types: &[Field], rejects: &Path) -> Result<()> {
    let is_rejects =
        |file: &Path| rejects.canonicalize().is_ok_and(|own| file.canonicalize().is_ok_and(|it| it == own));
    if files.iter().filter_map(|file| file.bytes.origin.as_deref()).any(is_rejects) {
        return Err(crate::usage::Usage(format!(
            "{} is among the files to read. Give rejects= another.",
            rejects.display()
        ))
        .into());
    }
    let draft = Draft::new(rejects)?;
    let (mut set_aside, cannot_write) =
        (BufWriter::new(draft.file()), || format!("cannot write {}", rejects.display()));
    for file in files {
        let (spool, mut count) = (Spool::new()?, 0);
        let mut kept = BufWriter::new(&spool.0);
        kept.write_all(&file.bytes.start(file.start)?).with_context(spool::advice)?;
        file.for_each_text(|text| {
            let sifted = rejects::sift(&*file.format, text, types);
            count += sifted.count;
            set_aside.write_all(&sifted.rejected).with_context(cannot_write)?;
            kept.write_all(&sifted.kept).with_context(spool::advice).map(|()| true)
        })?;
        kept.flush().with_context(spool::advice)?;
        drop(kept);
        rejects::tell(&file.bytes.name, count, rejects);
        if count > 0 {
            file.bytes = file.bytes.with_spool(spool);
            file.take_sample()?;
        }
    }
    set_aside.flush().with_context(cannot_write)?;
    drop(set_aside);
    Ok(draft.publish()?)
}
