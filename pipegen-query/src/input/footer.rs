//! Parquet footers that their writers got wrong, and that the Parquet library would misread or refuse.

use crate::scan::bytes::Bytes;
use crate::spool::{self, Spool};
use anyhow::{Context, Result, anyhow, bail, ensure};
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FooterTail, ParquetMetaData, ParquetMetaDataReader, ParquetMetaDataWriter,
};
use thrift::protocol::{
    TCompactInputProtocol, TCompactOutputProtocol, TInputProtocol as Input, TOutputProtocol as Output,
    TStructIdentifier, TType,
};

/// The numbers of the fields that lead to `bloom_filter_length`: a row group, a column chunk, and its metadata.
const BLOOM_FILTER_LENGTH: [i16; 4] = [4, 1, 3, 15];
/// The footer's length, and `PAR1`.
const TAIL: usize = 8;

/// The file, or a copy with a sound footer. Some writers count no rows there, or give 0 as the place of no dictionary.
pub fn mended(file: Bytes) -> Result<Bytes> {
    let standard = ParquetMetaDataReader::new().parse_and_finish(&file.file()?);
    let is_standard = standard.is_ok();
    let footer =
        standard.or_else(|error| without_foreign_field(&file).map_err(|_| anyhow!("{}: {error}", file.name)))?;
    let has_no_dictionary = |column: &ColumnChunkMetaData| column.dictionary_page_offset() == Some(0);
    let groups = footer.row_groups();
    let is_counted = footer.file_metadata().num_rows() == groups.iter().map(|group| group.num_rows()).sum::<i64>();
    if is_standard && is_counted && !groups.iter().flat_map(|group| group.columns()).any(has_no_dictionary) {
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

/// Dremio keeps a list of its own in the field that Parquet has since given to `bloom_filter_length`. The library does not
/// look at a known field's type, and loses its place there.
fn without_foreign_field(file: &Bytes) -> Result<ParquetMetaData> {
    let len = FooterTail::try_from(&file.end(TAIL as u64)?.1[..])?.metadata_length();
    let (footer, mut copy) = (file.end((len + TAIL) as u64)?.1, Vec::new());
    let (mut from, mut to) = (TCompactInputProtocol::new(&footer[..]), TCompactOutputProtocol::new(&mut copy));
    copy_struct(&mut from, &mut to, &[])?;
    drop(to);
    Ok(ParquetMetaDataReader::decode_metadata(&copy)?)
}

/// `path` has the numbers of the fields that lead to it. Thrift limits its length.
fn copy_struct(from: &mut dyn Input, to: &mut dyn Output, path: &[i16]) -> Result<()> {
    from.read_struct_begin()?;
    to.write_struct_begin(&TStructIdentifier::new(""))?;
    loop {
        let field = from.read_field_begin()?;
        // Only the mark of the struct's end has no number.
        let Some(number) = field.id else { break };
        let path = [path, &[number]].concat();
        if path == BLOOM_FILTER_LENGTH && field.field_type != TType::I32 {
            from.skip(field.field_type)?;
        } else {
            to.write_field_begin(&field)?;
            copy_value(from, to, field.field_type, &path)?;
            to.write_field_end()?;
        }
    }
    from.read_struct_end()?;
    to.write_field_stop()?;
    Ok(to.write_struct_end()?)
}

fn copy_value(from: &mut dyn Input, to: &mut dyn Output, kind: TType, path: &[i16]) -> Result<()> {
    match kind {
        TType::Bool => to.write_bool(from.read_bool()?)?,
        TType::I08 => to.write_i8(from.read_i8()?)?,
        TType::I16 => to.write_i16(from.read_i16()?)?,
        TType::I32 => to.write_i32(from.read_i32()?)?,
        TType::I64 => to.write_i64(from.read_i64()?)?,
        TType::Double => to.write_double(from.read_double()?)?,
        TType::String => to.write_bytes(&from.read_bytes()?)?,
        TType::Struct => copy_struct(from, to, path)?,
        TType::List => {
            let list = from.read_list_begin()?;
            ensure!(!matches!(list.element_type, TType::List | TType::Stop), "a footer has no such list");
            to.write_list_begin(&list)?;
            for _ in 0..list.size {
                copy_value(from, to, list.element_type, path)?;
            }
        }
        other => bail!("a footer has no {other}"),
    }
    Ok(())
}
