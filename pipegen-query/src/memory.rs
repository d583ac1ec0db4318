//! The columns that one shell or script keeps in memory for its later statements.

use datafusion::arrow::array::ArrayRef;
use indexmap::IndexSet;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub const MOST_BYTES: usize = 1 << 30;

struct Entry {
    array: ArrayRef,
    /// That of its format, where a binary one has 1.
    cost: u64,
    last_use: u64,
}

#[derive(Default)]
struct Kept {
    entries: HashMap<String, Entry>,
    names: IndexSet<String>,
    bytes: usize,
    clock: u64,
}

/// A key must never come to mean other values.
#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<Kept>>);

impl Memory {
    /// Stands for a long name in keys.
    pub fn number(&self, name: String) -> usize {
        self.0.lock().expect("no panic").names.insert_full(name).0
    }

    pub fn get(&self, key: &str) -> Option<ArrayRef> {
        let kept = &mut *self.0.lock().expect("no panic");
        let entry = kept.entries.get_mut(key)?;
        kept.clock += 1;
        entry.last_use = kept.clock;
        Some(entry.array.clone())
    }

    /// What has been idle longest for its cost makes room.
    pub fn put(&self, key: String, array: ArrayRef, cost: u32) {
        let kept = &mut *self.0.lock().expect("no panic");
        (kept.clock, kept.bytes) = (kept.clock + 1, kept.bytes + array.get_buffer_memory_size());
        let mut gone = kept.entries.insert(key, Entry { array, cost: cost.into(), last_use: kept.clock });
        loop {
            kept.bytes -= gone.map_or(0, |entry| entry.array.get_buffer_memory_size());
            let entries = (kept.bytes > MOST_BYTES).then(|| kept.entries.iter()).into_iter().flatten();
            let Some((key, _)) = entries.max_by_key(|(_, entry)| (kept.clock - entry.last_use) / entry.cost) else {
                return;
            };
            gone = kept.entries.remove(&key.clone());
        }
    }
}
