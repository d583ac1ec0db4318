//! The ways in which a site can be rewritten, best first.

use super::site::{Handle, Rung, Site};
use super::{batch, decorate, library, redirect};
use crate::graph::opens::Api;
use crate::graph::{Graph, NodeId};
use crate::terms::{Direction, Format, Level};

impl Site {
    /// The ways worth trying, best first, and why there is none at a higher level or with a better handle.
    pub fn rungs(&self, graph: &Graph, highest: Level) -> (Vec<Rung>, Option<String>) {
        let at = |node: NodeId| format!("{}:{}", graph[graph.file_of(node)].path.display(), graph.line(node));
        let (decorate, redirect) =
            (|handle| Rung { level: Level::Decorate, handle }, |handle| Rung { level: Level::Redirect, handle });
        let library = if highest == Level::Batch { batch::used_at(self) } else { None };
        let objection = library.and_then(batch::Use::objection);
        let batch =
            (library.is_some() && objection.is_none()).then_some(Rung { level: Level::Batch, handle: Handle::Pipe });
        if let (Api::Named, Some(used)) = (self.open.api, batch::used_at(self)) {
            let lower = used.changes(graph, self, Level::Redirect);
            let lower =
                lower.map(|changes| redirect(if changes.features.is_some() { Handle::Pipe } else { Handle::Spool }));
            let reason = objection.or(lower.is_none().then(|| "this call can be piped only at the level batch".into()));
            return (batch.into_iter().chain(lower).collect(), if batch.is_some() { None } else { reason });
        }
        if self.open.api.is_standard() {
            return self.standard_rungs(graph, highest);
        }
        if let Some(node) = self.flow.needs_file.or(self.open.updates.then_some(self.open.node)) {
            return (
                vec![redirect(Handle::Spool)],
                Some(format!("the engine needs a real file at {}, so the data is spooled", at(node))),
            );
        }
        let spooled = |why: &str| (vec![redirect(Handle::Spool)], Some(format!("{why}, so the data is spooled")));
        let only_text = |why: &str| (vec![redirect(Handle::Pipe)], Some(why.to_owned()));
        if self.is_measured && !self.open.api.is_whole() {
            return spooled("the engine asks for the file's length");
        } else if self.is_measured && self.open.api == Api::Write {
            return only_text("the engine asks for the file's length");
        } else if self.reopening.is_some() {
            return spooled("the engine opens the file more than once, or measures it");
        } else if self.open.is_async && self.open.api.is_whole() {
            return only_text("an async call moves the whole file");
        } else if self.open.api == Api::Write && self.appending.is_some() {
            return only_text("it only starts a file that is then appended to");
        }
        let is_exposed = redirect::exposes_file(graph, &self.open, &self.flow);
        let mut rungs = vec![
            Rung { level: Level::Library, handle: Handle::Pipe },
            decorate(Handle::Pipe),
            decorate(Handle::TypedFile),
            redirect(Handle::Pipe),
            redirect(Handle::Spool),
        ];
        rungs.splice(..0, batch);
        rungs.retain(|rung| rung.level <= highest && (rung.level == Level::Redirect || self.format != Format::Binary));
        rungs.retain(|rung| match rung.handle {
            Handle::Pipe => !is_exposed,
            Handle::TypedFile => self.can_type_a_file(graph),
            Handle::Spool => !self.open.api.is_whole(),
        });
        let reason = match rungs[0] {
            Rung { handle: Handle::Spool, .. } => {
                Some("the engine's public interface names `File`, so the data is spooled".to_owned())
            }
            _ if self.format == Format::Binary && highest > Level::Redirect => {
                Some("a binary format has no text to skip".to_owned())
            }
            _ => objection.or_else(|| self.outdated.first().map(|(_, why)| why.clone())),
        };
        (rungs, reason)
    }

    /// Text needs no edit. So a stream is a site at `redirect` only where it goes to a library, or takes a file's place.
    fn standard_rungs(&self, graph: &Graph, highest: Level) -> (Vec<Rung>, Option<String>) {
        if redirect::exposes_stream(graph, &self.open, &self.flow) {
            return (Vec::new(), Some("the engine's public interface names the stream's type".into()));
        }
        let is_handed_on = !self.flow.adapters.is_empty() || !self.flow.boxes.is_empty();
        let levels = [Level::Library, Level::Decorate].into_iter().chain(is_handed_on.then_some(Level::Redirect));
        let rungs: Vec<_> =
            levels.filter(|level| *level <= highest).map(|level| Rung { level, handle: Handle::Pipe }).collect();
        let reason = rungs.is_empty().then(|| "as text, a standard stream needs no edit".to_owned());
        (rungs, reason)
    }

    pub(super) fn can_type_a_file(&self, graph: &Graph) -> bool {
        let only_lines = |call: &NodeId| {
            decorate::has_typed_read(graph, *call)
                && graph.method(*call).is_some_and(|method| matches!(method.name.as_str(), "lines" | "read_line"))
        };
        let is_read_in_lines = self.flow.adapters.is_empty() && self.flow.uses.iter().all(only_lines);
        matches!(self.open.api, Api::Open | Api::Create)
            && !self.open.is_async
            && self.appending.is_none()
            && self.flow.rewinds.is_empty()
            && (self.open.direction == Direction::Export || is_read_in_lines)
    }

    /// Why the decorate rule found nothing to do.
    pub fn why_untyped(&self, graph: &Graph) -> String {
        let at = |node: NodeId| format!("{}:{}", graph[graph.file_of(node)].path.display(), graph.line(node));
        if let Some((_, why)) = self.outdated.first() {
            return why.clone();
        }
        match (
            self.flow.adapters.first().or((self.open.api == Api::CsvPath).then_some(&self.open.node)),
            self.open.direction,
        ) {
            (Some(_), Direction::Import) if !library::csv::calls(graph, self).reads.is_empty() => {
                "the engine makes strings of its records' fields, and no `parse` is seen to follow".to_owned()
            }
            (Some(_), Direction::Export) if !library::csv::calls(graph, self).writes.is_empty() => {
                "its records' fields are strings already, or come from code that cannot be rewritten".to_owned()
            }
            (Some(call), _) if graph.csv_type(*call).is_some() => format!(
                "the csv crate at {} is in the engine's public interface, behind another adapter, or used in a way that has no typed form",
                at(*call)
            ),
            (Some(call), _) => format!("the text goes through code outside the workspace at {}", at(*call)),
            (None, Direction::Export) => {
                "no number is formatted on the way to this file by code that can be rewritten".to_owned()
            }
            (None, Direction::Import) => {
                "no field of this file reaches a `parse` through code that can be rewritten".to_owned()
            }
        }
    }
}
