//! Shared memory that an Arrow library can take over without a copy.

use bytemuck::Pod;
use std::ops::{Deref, Range};
use std::sync::Arc;

trait Owner: Send + Sync {
    fn bytes(&self) -> &[u8];
}

impl<T: Pod + Send + Sync> Owner for Vec<T> {
    fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(self)
    }
}

/// A range of a vector that lives as long as any of its ranges.
#[derive(Clone)]
pub struct Bytes {
    owner: Arc<dyn Owner>,
    range: Range<usize>,
}

impl Bytes {
    /// `range` must lie within these bytes.
    pub fn slice(&self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len());
        Self { owner: self.owner.clone(), range: self.range.start + range.start..self.range.start + range.end }
    }

    /// The same bytes at an address that suits `T`. They are copied only if they must be.
    pub fn aligned<T: Pod + Send + Sync>(self) -> Self {
        if bytemuck::try_cast_slice::<u8, T>(&self).is_ok() {
            return self;
        }
        self.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect::<Vec<T>>().into()
    }

    /// Whether anything else keeps the vector alive.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.owner) > 1
    }

    /// The length of the whole vector, if these bytes are only a part of it.
    pub fn len_of_whole(&self) -> Option<usize> {
        Some(self.owner.bytes().len()).filter(|whole| *whole > self.len())
    }

    /// Copies them all into one new vector, each aligned for any type.
    pub fn move_together(all: &mut [&mut Self]) {
        const ALIGNMENT: usize = align_of::<u128>();
        let mut joined: Vec<u8> = Vec::with_capacity(all.iter().map(|bytes| bytes.len() + ALIGNMENT).sum());
        let mut ranges = Vec::with_capacity(all.len());
        for bytes in all.iter() {
            let padding = joined.as_ptr_range().end.addr().wrapping_neg() % ALIGNMENT;
            let start = joined.len() + padding;
            crate::os::make_present(&mut joined.spare_capacity_mut()[..padding + bytes.len()]);
            joined.resize(start, 0);
            joined.extend_from_slice(bytes);
            ranges.push(start..joined.len());
        }
        let whole = Self::from(joined);
        for (bytes, range) in all.iter_mut().zip(ranges) {
            **bytes = whole.slice(range);
        }
    }

    /// The values of a column, whose type `T` must be.
    pub fn values<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(self)
    }
}

impl<T: Pod + Send + Sync> From<Vec<T>> for Bytes {
    fn from(values: Vec<T>) -> Self {
        Self { range: 0..size_of_val(&values[..]), owner: Arc::new(values) }
    }
}

impl Default for Bytes {
    fn default() -> Self {
        Vec::<u8>::new().into()
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.owner.bytes()[self.range.clone()]
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
