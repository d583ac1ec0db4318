//! One decision on the header, for all files of a table.

use crate::scan::bytes::Bytes;
use crate::scan::file::head_of;
use anyhow::{Result, bail};
use pipegen_table::text::csv::Header;
use pipegen_table::text::head::{DOUBTFUL_HEADER, Head};
use pipegen_table::text::options::Options;

/// The head of each file. One whose first line could be either follows the others.
pub fn heads(files: &[Bytes], options: &Options) -> Result<Vec<Head>> {
    let mut heads = files.iter().map(|file| head_of(file, options)).collect::<Result<Vec<_>>>()?;
    let find = |heads: &[Head], evidence| heads.iter().position(|head| head.evidence == Some(evidence));
    let leader = [Header::Present, Header::Absent, Header::Likely].into_iter().find_map(|it| find(&heads, it));
    let Some(leader) = leader else {
        let Some(place) = find(&heads, Header::Doubtful) else { return Ok(heads) };
        bail!("{}: {DOUBTFUL_HEADER}.", files[place].name);
    };
    let (has_header, names) = (heads[leader].has_header, heads[leader].format().names());
    for (file, head) in files.iter().zip(&mut heads) {
        if head.evidence.is_none() || head.has_header == has_header {
            continue;
        }
        *head = head_of(file, &Options { header: Some(has_header), ..options.clone() })?;
        if has_header && !head.format().names().iter().any(|name| names.contains(name)) {
            let leader = &files[leader].name;
            bail!("{leader} has a header, and {} seems to have none. State header=true or header=false.", file.name);
        }
    }
    Ok(heads)
}
