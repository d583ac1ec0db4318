//! An export that is all written, and whose engine has yet to show that it succeeded.
//!
//! It normally ends with a function or with the process. These are the other ways, for a process that would otherwise
//! wait for its own export, and for one that never ends.

use super::connection::Connection;
use super::messages::note;
use super::waits::{StallWatch, STALL};
use crate::exit::GRACE;
use crate::name::Name;
use crate::os::children::{self, Moment};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How often the sending thread asks for a verdict.
pub(super) const LOOK_EVERY: Duration = STALL.checked_div(4).unwrap();
const NOTE_AFTER: Duration = Duration::from_secs(5);
const CURE: &str = "Put #[pipegen::guard] on the function that holds the writer, or add commit=close to the name.";

/// What an engine is about to do while its export is withheld.
#[derive(Clone, Copy)]
pub enum Prospect {
    /// It serves, or waits for its user. The export is committed in a moment, unless the process has failed by then.
    Serves,
    /// It tells another program the export's name. An importer that comes only now is taken for that program.
    Offers,
    /// It waits for an answer that may yet fail it.
    Asks,
    /// Nothing but the exit status will tell of success. A process that outlasts the timeout fails the export.
    Exits,
}

pub(super) enum Verdict {
    Commit,
    Abort(String),
}

pub(super) struct Withheld {
    since: Instant,
    commits_at: Option<Instant>,
    is_offered: bool,
    awaits_exit: bool,
    /// How many importers have been looked for among this process's children.
    examined: usize,
    /// Whether the engine has run or asked another program, and so may be waiting for it.
    has_called_out: bool,
    imports: StallWatch,
}

impl Withheld {
    pub fn new() -> Self {
        Self {
            since: Instant::now(),
            commits_at: None,
            is_offered: false,
            awaits_exit: false,
            examined: 0,
            has_called_out: false,
            imports: StallWatch::default(),
        }
    }

    pub fn expect(&mut self, prospect: Prospect, may_get_importers: bool) {
        match prospect {
            Prospect::Serves => self.commit_soon(),
            Prospect::Asks => self.has_called_out = true,
            Prospect::Offers => (self.has_called_out, self.is_offered) = (true, self.is_offered || may_get_importers),
            Prospect::Exits => self.awaits_exit = true,
        }
    }

    fn commit_soon(&mut self) {
        self.commits_at.get_or_insert(Instant::now() + GRACE);
    }

    /// Whether the engine may be a server, which never comes back to ask how the export ended.
    pub fn is_unattended(&self) -> bool {
        self.commits_at.is_some()
    }

    pub fn has_outlasted(&self, name: &Name) -> bool {
        self.awaits_exit && self.commits_at.is_none() && self.since.elapsed() >= name.timeout
    }

    /// `opened` is when the export began.
    pub fn verdict(&mut self, name: &Name, opened: Moment, importers: &[Connection]) -> Option<Verdict> {
        // Most commands end before the first look, and are spared the search.
        if importers.len() > self.examined && self.since.elapsed() >= LOOK_EVERY {
            self.examined = importers.len();
            if self.was_handed_to_a_child(name, opened, importers) {
                return Some(Verdict::Commit);
            }
            if self.is_offered {
                self.commit_soon();
            }
        }
        if self.commits_at.is_some_and(|due| Instant::now() >= due) || self.imports.sees_stall() {
            return Some(Verdict::Commit);
        }
        if self.has_outlasted(name) {
            return Some(Verdict::Abort(format!("closed its file, and went on with no sign of success. {CURE}")));
        }
        if !importers.is_empty() && self.commits_at.is_none() && self.since.elapsed() >= NOTE_AFTER {
            self.explain_wait(name);
        }
        None
    }

    fn was_handed_to_a_child(&mut self, name: &Name, opened: Moment, importers: &[Connection]) -> bool {
        let started = children::started_since(opened);
        self.has_called_out |= !started.is_empty();
        let peers: Vec<_> = importers.iter().filter_map(|importer| importer.channel.socket().peer()).collect();
        started.iter().any(|child| peers.contains(child) || children::was_given(*child, &name.to_string()))
    }

    fn explain_wait(&self, name: &Name) {
        static HAS_EXPLAINED: AtomicBool = AtomicBool::new(false);
        let advice = match (self.awaits_exit, self.has_called_out) {
            (true, _) => format!("A server has to say when it has succeeded. {CURE}"),
            (_, true) => "It awaits an answer. If that waits for the import, add commit=close to the name.".to_owned(),
            _ => return,
        };
        if !HAS_EXPLAINED.swap(true, Relaxed) {
            note(name, &format!("the import ends only when this program has succeeded. {advice}"));
        }
    }
}
