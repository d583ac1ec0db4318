//! Learning the layouts of a split's records. A record that is laid out as the last one was needs no parsing between
//! its values: that text is only compared.

use super::gap::{Gap, ItemGaps};
use super::objects::{Entry, KeyOrder, Objects, Place, ROOT};
use super::skip::Skipper;
use crate::text::shape::DEEPEST;
use crate::text::syntax::json_string;
use foldhash::HashMap;

/// The column of a record that is no object.
pub(super) const VALUE: &str = "value";

pub struct Learner {
    pub objects: Objects,
    pub has_repeated_key: bool,
    skipper: Skipper,
    /// For each path: its members by their keys, and where the last record that had it starts.
    members: Vec<(HashMap<Vec<u8>, u32>, usize)>,
    known: HashMap<KeyOrder, u32>,
    /// The gaps of each layout, made once it comes twice in a row, and the last record's layout.
    gaps: Vec<Vec<Gap>>,
    last: usize,
    /// For each leaf of a record, by its place.
    items: Vec<ItemGaps>,
    entries: Vec<Entry>,
}

impl Learner {
    pub fn new(skipper: Skipper) -> Self {
        let (objects, members) = (Objects::new(), vec![Default::default()]);
        Self {
            objects,
            has_repeated_key: false,
            skipper,
            members,
            known: HashMap::default(),
            gaps: Vec::new(),
            last: 0,
            items: Vec::new(),
            entries: Vec::new(),
        }
    }

    /// Adds the record at `start` and returns its end, unless it is malformed.
    #[inline(always)]
    pub fn add(&mut self, text: &[u8], start: usize) -> Option<usize> {
        let first = self.objects.bounds.len();
        self.objects.bounds.push(start as u32);
        let end = self.follow(text, start).or_else(|| self.learn(text, start, first));
        let skipper = self.skipper;
        match end.filter(|end| {
            skipper.crosses_lines || matches!(text.get(skipper.spaces(text, *end)), None | Some(b'\n' | b'{'))
        }) {
            Some(end) => {
                self.objects.rows.push([first as u32, self.last as u32]);
                Some(end)
            }
            None => {
                self.objects.bounds.truncate(first);
                None
            }
        }
    }

    #[inline(always)]
    fn follow(&mut self, text: &[u8], mut at: usize) -> Option<usize> {
        let (tail, gaps) = self.gaps.get(self.last)?.split_last()?;
        for (gap, items) in gaps.iter().zip(&mut self.items) {
            at = gap.skip(text, at)?;
            at = match text.get(at)? {
                b'{' => return None,
                b'[' => items.skip_array(self.skipper, text, at)?,
                _ => self.skipper.value(text, at, 1)?,
            };
            self.objects.bounds.push(at as u32);
        }
        tail.skip(text, at)
    }

    fn learn(&mut self, text: &[u8], start: usize, first: usize) -> Option<usize> {
        self.objects.bounds.truncate(first + 1);
        self.entries.clear();
        let path = if text[start] == b'{' { ROOT } else { self.path(ROOT, format!("\"{VALUE}\"").as_bytes()) };
        let end = self.walk(text, start, path, first, 0)?;
        let layout = self.known.get(&self.entries).copied().unwrap_or_else(|| {
            self.objects.layouts.push(self.entries.clone());
            self.gaps.push(Vec::new());
            *self.known.entry(self.entries.clone()).or_insert(self.gaps.len() as u32 - 1)
        }) as usize;
        if std::mem::replace(&mut self.last, layout) == layout && text[start] == b'{' {
            let bounds = &self.objects.bounds[first..];
            let before = |it: &Entry| bounds[it.start.bound as usize] as usize..it.start.within(bounds) as usize;
            let gaps = self.entries.iter().filter(|entry| entry.is_leaf()).map(before);
            self.gaps[layout] =
                gaps.chain(Some(bounds[bounds.len() - 1] as usize..end)).map(|it| Gap::new(text, it)).collect();
            self.items.resize_with(self.items.len().max(bounds.len()), ItemGaps::default);
        }
        Some(end)
    }

    fn path(&mut self, parent: u32, key: &[u8]) -> u32 {
        self.members[parent as usize].0.get(key).copied().unwrap_or_else(|| {
            let path = self.objects.paths.insert_full((parent, json_string(key).into_owned())).0;
            self.members.resize_with(self.objects.paths.len(), || (HashMap::default(), usize::MAX));
            *self.members[parent as usize].0.entry(key.into()).or_insert(path as u32)
        })
    }

    /// Notes the value at `at`, and each within it that no array holds.
    fn walk(&mut self, text: &[u8], at: usize, path: u32, first: usize, depth: usize) -> Option<usize> {
        let place = |bounds: &[u32], at: usize| Place {
            bound: (bounds.len() - 1 - first) as u32,
            offset: at as u32 - bounds[bounds.len() - 1],
        };
        let (start, record) = (place(&self.objects.bounds, at), self.objects.bounds[first] as usize);
        let end = if *text.get(at)? == b'{' && depth < DEEPEST {
            self.skipper.for_each(text, at, |key, at| {
                let member = self.path(path, key);
                self.has_repeated_key = std::mem::replace(&mut self.members[member as usize].1, record) == record;
                (!self.has_repeated_key).then(|| self.walk(text, at, member, first, depth + 1))?
            })?
        } else {
            self.skipper.value(text, at, 1).inspect(|end| self.objects.bounds.push(*end as u32))?
        };
        self.entries.push(Entry { path, start, end: place(&self.objects.bounds, end) });
        Some(end)
    }
}
