//! Reading the flatbuffers in Arrow's IPC messages. Whatever lies out of bounds reads as missing.

use bytemuck::Pod;

/// One table of a flatbuffer. Its fields are known by their place in its definition.
#[derive(Clone, Copy)]
pub(super) struct Object<'a> {
    bytes: &'a [u8],
    at: usize,
}

fn read<T: Pod>(bytes: &[u8], at: usize) -> Option<T> {
    bytes.get(at..)?.get(..size_of::<T>()).map(bytemuck::pod_read_unaligned)
}

/// Where the offset that stands at `at` leads.
fn follow(bytes: &[u8], at: usize) -> Option<usize> {
    at.checked_add(read::<u32>(bytes, at)? as usize)
}

impl<'a> Object<'a> {
    pub fn root(bytes: &'a [u8]) -> Option<Self> {
        Some(Self { bytes, at: follow(bytes, 0)? })
    }

    fn place(self, field: usize) -> Option<usize> {
        let vtable = usize::try_from(self.at as i64 - i64::from(read::<i32>(self.bytes, self.at)?)).ok()?;
        let entry = 4 + 2 * field;
        if entry >= read::<u16>(self.bytes, vtable)?.into() {
            return None;
        }
        let offset = read::<u16>(self.bytes, vtable + entry)?;
        (offset != 0).then(|| self.at + usize::from(offset))
    }

    /// A writer leaves out a number that has its default.
    pub fn number<T: Pod>(self, field: usize, default: T) -> T {
        self.place(field).and_then(|at| read(self.bytes, at)).unwrap_or(default)
    }

    pub fn object(self, field: usize) -> Option<Self> {
        Some(Self { at: follow(self.bytes, self.place(field)?)?, ..self })
    }

    /// Where a vector's items start, and their bytes.
    fn vector(self, field: usize, item_len: usize) -> Option<(usize, &'a [u8])> {
        let at = follow(self.bytes, self.place(field)?)?;
        let len = (read::<u32>(self.bytes, at)? as usize).checked_mul(item_len)?;
        Some((at + 4, self.bytes.get(at + 4..)?.get(..len)?))
    }

    pub fn text(self, field: usize) -> Option<&'a str> {
        std::str::from_utf8(self.vector(field, 1)?.1).ok()
    }

    /// A vector of numbers, or of structs of numbers.
    pub fn numbers<T: Pod>(self, field: usize) -> Vec<T> {
        let (_, bytes) = self.vector(field, size_of::<T>()).unwrap_or_default();
        bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
    }

    pub fn objects(self, field: usize) -> impl Iterator<Item = Self> {
        let (start, bytes) = self.vector(field, 4).unwrap_or_default();
        (start..start + bytes.len()).step_by(4).filter_map(move |at| Some(Self { at: follow(self.bytes, at)?, ..self }))
    }
}
