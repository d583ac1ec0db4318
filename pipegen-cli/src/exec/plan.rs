//! Which pipes a program uses, the path that it is given for each, and what stands at that path.

use super::{names, strict};
use crate::arguments::Exec;
use anyhow::Result;
use pipegen_analysis::Error;
use pipegen_pipe::Name;
use pipegen_pipe::directory::{self, Status};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How long to look for a peer, which shows whether the program will read or write.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Reads,
    Writes,
}

pub struct Wanted {
    pub pipe: String,
    pub path: PathBuf,
    pub way: Option<Use>,
    /// Whether it gets a FIFO, in place of a spool.
    pub streams: bool,
}

/// Also puts the paths into the arguments. `folder` is for those of the names that stand there.
pub fn pipes(arguments: &mut Exec, folder: &Path) -> Result<Vec<Wanted>> {
    let mut wanted = Vec::new();
    for (pipes, way) in [(&arguments.reads, Use::Reads), (&arguments.writes, Use::Writes)] {
        for pipe in pipes {
            // To a script, `db://orders` is the relative path `db:/orders`. The flag may add options.
            let path = pipe.split('?').next().unwrap_or(pipe).into();
            wanted.push(Wanted { pipe: pipe.clone(), path, way: Some(way), streams: arguments.stream });
        }
    }
    // psql's \copy opens its file once, and goes through it from start to end.
    let is_psql = strict::program_name(&arguments.command[0]) == "psql";
    for argument in &mut arguments.command[1..] {
        for range in names::find(argument).into_iter().rev() {
            let pipe = argument[range.clone()].to_owned();
            let name = Name::of_pipe(&pipe).map_err(|error| Error::Usage(error.to_string()))?.name;
            let place = wanted.iter().position(|known| known.pipe == pipe).unwrap_or(wanted.len());
            if let Some(known) = wanted.get_mut(place) {
                known.streams = arguments.stream;
            } else {
                let file = Path::new(&name).file_name().unwrap_or("pipe".as_ref());
                let (path, is_copied) =
                    (folder.join(place.to_string()).join(file), argument.trim_start().starts_with("\\copy"));
                wanted.push(Wanted { pipe, path, way: None, streams: arguments.stream || is_psql && is_copied });
            }
            argument.replace_range(range, &wanted[place].path.to_string_lossy());
        }
    }
    if wanted.is_empty() {
        let advice = "no argument holds a db:// name. If it stands in a script, give it with --reads or --writes.";
        return Err(Error::Usage(advice.into()).into());
    }
    find_ways(&mut wanted)?;
    Ok(wanted)
}

/// A spool must be filled before the program starts, if it reads. So a pipe whose way stays unknown gets a FIFO.
fn find_ways(wanted: &mut [Wanted]) -> Result<()> {
    let (began, is_unknown) = (Instant::now(), |wanted: &Wanted| wanted.way.is_none() && !wanted.streams);
    while wanted.iter().any(is_unknown) && began.elapsed() < PATIENCE {
        // If the directory cannot be reached, the transfer will say so.
        let statuses = directory::statuses().unwrap_or_default();
        for wanted in wanted.iter_mut().filter(|wanted| is_unknown(wanted)) {
            let name = Name::of_pipe(&wanted.pipe)?;
            wanted.way = statuses.iter().find_map(|status| free_side(status, &name));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    for wanted in wanted {
        wanted.streams |= wanted.way.is_none();
    }
    Ok(())
}

/// What is left to do in a running transfer of this name, if only one side has a place for such a worker.
fn free_side(status: &Status, name: &Name) -> Option<Use> {
    if (&status.name, &status.query) != (&name.name, &name.query) || !["waiting", "flowing"].contains(&&*status.state) {
        return None;
    }
    let has_place = |side: usize| {
        status.arrived[side] == 0 || status.expected[side] == name.workers && status.arrived[side] < name.workers
    };
    match (has_place(0), has_place(1)) {
        (true, false) => Some(Use::Writes),
        (false, true) => Some(Use::Reads),
        _ => None,
    }
}
