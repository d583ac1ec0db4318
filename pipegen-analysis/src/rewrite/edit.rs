//! Edits as byte ranges of the original text, so that everything around them keeps its layout and comments.

use crate::graph::{FileId, Graph, Kind, NodeId, Span};
use std::cmp::Reverse;
use std::collections::BTreeMap;

#[derive(Debug, Clone, Default)]
pub struct Edits(BTreeMap<FileId, Vec<Edit>>);

#[derive(Debug, Clone, PartialEq)]
struct Edit {
    span: Span,
    text: String,
    place: Place,
}

/// The order of edits at one offset. The sizes are those of what is wrapped, so that wrappers nest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    After(usize),
    Before(Reverse<usize>),
    Instead,
}

/// Two edits want the same bytes.
#[derive(Debug, PartialEq)]
pub struct Overlap {
    pub file: FileId,
    pub offset: usize,
}

impl Edits {
    fn add(&mut self, file: FileId, span: Span, text: String, place: Place) {
        self.0.entry(file).or_default().push(Edit { span, text, place });
    }

    /// Sites that share code ask for the same replacement, which is made once.
    pub fn replace(&mut self, file: FileId, span: Span, text: impl Into<String>) {
        let edit = Edit { span, text: text.into(), place: Place::Instead };
        let edits = self.0.entry(file).or_default();
        edits.extend((!edits.contains(&edit)).then_some(edit));
    }

    /// A later wrapper around the same span goes outside an earlier one.
    pub fn wrap(&mut self, file: FileId, span: &Span, before: &str, after: &str) {
        if !before.is_empty() {
            let edit =
                Edit { span: span.start..span.start, text: before.into(), place: Place::Before(Reverse(span.len())) };
            self.0.entry(file).or_default().insert(0, edit);
        }
        if !after.is_empty() {
            self.add(file, span.end..span.end, after.into(), Place::After(span.len()));
        }
    }

    /// Inserts lines or items, outside every wrapper and after those inserted here before.
    pub fn insert(&mut self, file: FileId, at: usize, text: impl Into<String>) {
        self.add(file, at..at, text.into(), Place::Before(Reverse(usize::MAX)));
    }

    /// Inserts a statement before another, and before the attributes that stand on the lines above that.
    pub fn insert_before(&mut self, graph: &Graph, next: NodeId, statement: &str) {
        let (file, mut start) = (graph.file_of(next), graph[next].span.start);
        let text = &graph[file].text;
        while let Some(above) = text[..start].trim_end().lines().next_back().map(str::trim_start)
            && above.starts_with("#[")
            && above.ends_with(']')
        {
            start = text[..start].trim_end().len() - above.len();
        }
        self.insert(file, start, format!("{statement}\n{}", indent_at(text, start)));
    }

    pub fn wrap_node(&mut self, graph: &Graph, node: NodeId, before: &str, after: &str) {
        self.wrap(graph.file_of(node), &graph[node].span, before, after);
    }

    pub fn replace_node(&mut self, graph: &Graph, node: NodeId, text: impl Into<String>) {
        self.replace(graph.file_of(node), graph[node].span.clone(), text);
    }

    /// Appends a method call, with parentheses where the expression needs them.
    pub fn call_on(&mut self, graph: &Graph, node: NodeId, call: &str) {
        if takes_a_dot(graph, node) {
            self.wrap_node(graph, node, "", call);
        } else {
            self.wrap_node(graph, node, "(", &format!("){call}"));
        }
    }

    /// Turns `receiver.method(args)` into `{opening}receiver{separator}args)`.
    pub fn unchain(&mut self, graph: &Graph, call: NodeId, opening: &str, separator: &str) {
        let method = graph.method(call).expect("only a method call has a receiver");
        let args_start = method.args.first().map_or(graph[call].span.end - 1, |first| graph[*first].span.start);
        self.wrap_node(graph, call, opening, "");
        self.replace(graph.file_of(call), graph[method.receiver].span.end..args_start, separator);
    }

    pub fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(file, edits)| {
            let own = self.0.entry(file).or_default();
            // Sites that share a library call bring the same edits, which are made once.
            if !edits.iter().all(|edit| own.contains(edit)) {
                own.extend(edits);
            }
        });
    }

    /// Adds those of the other's edits that have not been made, with its wrappers outside ours.
    pub fn merge(&mut self, other: Self) {
        for (file, edits) in other.0 {
            let own = self.0.entry(file).or_default();
            // A closing bracket is the same for all wrappers of a span, and belongs to its opening.
            let is_known = |edit: &Edit| match edit.place {
                Place::After(len) => {
                    let opening = |found: &&Edit| {
                        found.place == Place::Before(Reverse(len)) && found.span.start + len == edit.span.end
                    };
                    own.contains(edit) && edits.iter().filter(opening).all(|opening| own.contains(opening))
                }
                _ => own.contains(edit),
            };
            let (before, rest): (Vec<_>, Vec<_>) = edits
                .iter()
                .filter(|edit| !is_known(edit))
                .cloned()
                .partition(|edit| matches!(edit.place, Place::Before(_)));
            own.splice(..0, before);
            own.extend(rest);
        }
    }

    pub fn files(&self) -> impl Iterator<Item = FileId> {
        self.0.keys().copied()
    }

    /// A range of a file with the edits that lie within it, and where each original offset of an edit went.
    pub fn apply(&self, graph: &Graph, file: FileId, range: Span) -> Result<(String, OffsetMap), Overlap> {
        let original = &graph[file].text;
        let within = |edit: &&Edit| range.start <= edit.span.start && edit.span.end <= range.end;
        let mut edits: Vec<_> = self.0.get(&file).into_iter().flatten().filter(within).collect();
        edits.sort_by_key(|edit| (edit.span.start, edit.place));
        let uses_crlf = original.split_once('\n').is_some_and(|(line, _)| line.ends_with('\r'));
        let (mut text, mut done, mut map) = (String::new(), range.start, Vec::new());
        for edit in edits {
            text += original.get(done..edit.span.start).ok_or(Overlap { file, offset: edit.span.start })?;
            map.push((text.len(), edit.span.start));
            text += &if uses_crlf { edit.text.replace("\r\n", "\n").replace('\n', "\r\n") } else { edit.text.clone() };
            done = edit.span.end;
            map.push((text.len(), done));
        }
        Ok((text + &original[done..range.end], OffsetMap(map)))
    }
}

/// Pairs of an offset in the edited text and the same place in the original.
#[derive(Debug, Default)]
pub struct OffsetMap(Vec<(usize, usize)>);

impl OffsetMap {
    /// An offset inside new text gives the place where that was put.
    pub fn original(&self, edited: usize) -> usize {
        let passed = self.0.partition_point(|(at, _)| *at <= edited);
        match passed.checked_sub(1).map(|last| self.0[last]) {
            Some((_, original)) if passed % 2 == 1 => original,
            Some((at, original)) => original + edited - at,
            None => edited,
        }
    }
}

fn takes_a_dot(graph: &Graph, node: NodeId) -> bool {
    match graph.kind(node) {
        Kind::Through(inner) => {
            graph[*inner].span.start > graph[node].span.start || graph.text(node).ends_with("await")
        }
        Kind::Var(_) | Kind::Path(..) | Kind::Str(_) | Kind::Call { .. } | Kind::Method(_) | Kind::Macro(_) => true,
        Kind::Field { .. } | Kind::Index { .. } | Kind::Try(_) | Kind::Tuple(_) | Kind::Array(_) => true,
        _ => false,
    }
}

/// The white space that starts the line of an offset.
pub fn indent_at(text: &str, offset: usize) -> &str {
    let line = &text[text[..offset].rfind('\n').map_or(0, |at| at + 1)..];
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}
