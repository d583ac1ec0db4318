//! Writing a flatbuffer from front to back. Each field of a table takes eight bytes, whatever its type.

pub(super) enum Node<'a> {
    Scalar(u64),
    Text(&'a str),
    /// The fields by their ids, which rise.
    Table(Vec<(usize, Node<'a>)>),
    Tables(Vec<Node<'a>>),
    /// Structs of this many words each.
    Structs(usize, Vec<u64>),
}

pub(super) fn pad(out: &mut Vec<u8>) {
    out.resize(out.len().next_multiple_of(8), 0);
}

fn put_u32(out: &mut Vec<u8>, value: usize) {
    out.extend_from_slice(&(value as u32).to_le_bytes());
}

/// Appends a whole buffer. `out` has a multiple of eight bytes before and after.
pub(super) fn write(root: &Node<'_>, out: &mut Vec<u8>) {
    put_u32(out, 0);
    fill(out.len() - 4, root, out);
    pad(out);
}

/// Puts a scalar at `slot`, or appends any other node and puts the way to it there.
fn fill(slot: usize, node: &Node<'_>, out: &mut Vec<u8>) {
    pad(out);
    let mut start = out.len();
    match node {
        Node::Scalar(value) => return out[slot..slot + 8].copy_from_slice(&value.to_le_bytes()),
        Node::Text(text) => {
            put_u32(out, text.len());
            out.extend(text.bytes().chain([0]));
        }
        Node::Structs(width, words) => {
            start += 4;
            put_u32(out, 0);
            put_u32(out, words.len() / width);
            out.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        }
        Node::Tables(tables) => {
            put_u32(out, tables.len());
            out.resize(start + 4 + 4 * tables.len(), 0);
            tables.iter().enumerate().for_each(|(place, table)| fill(start + 4 + 4 * place, table, out));
        }
        Node::Table(fields) => start = write_table(fields, out),
    }
    out[slot..slot + 4].copy_from_slice(&((start - slot) as u32).to_le_bytes());
}

/// Returns where the table starts, behind its list of offsets.
fn write_table(fields: &[(usize, Node<'_>)], out: &mut Vec<u8>) -> usize {
    let (list, ids, len) = (out.len(), fields.last().map_or(0, |(id, _)| id + 1), 8 + 8 * fields.len());
    let offset = |id| fields.iter().position(|(own, _)| *own == id).map_or(0, |place| 8 + 8 * place);
    out.extend([4 + 2 * ids, len].into_iter().chain((0..ids).map(offset)).flat_map(|word| (word as u16).to_le_bytes()));
    pad(out);
    let start = out.len();
    put_u32(out, start - list);
    out.resize(start + len, 0);
    fields.iter().for_each(|(id, node)| fill(start + offset(*id), node, out));
    start
}
