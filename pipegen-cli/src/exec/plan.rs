//! Which pipes a program uses, the path that it is given for each, and what stands at that path.

use super::names::{self, Use};
use super::strict;
use crate::arguments::Exec;
use anyhow::{Result, bail};
use pipegen_analysis::Error;
use pipegen_pipe::Name;
use pipegen_pipe::directory::{self, Status};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const NOTE_AFTER: Duration = Duration::from_secs(2);
const ADVICE: &str = "Say which with --reads or --writes.";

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
    for at in 1..arguments.command.len() {
        let (before, argument) = (arguments.command[at - 1].clone(), &mut arguments.command[at]);
        for range in names::find(argument).into_iter().rev() {
            let pipe = argument[range.clone()].to_owned();
            let name = Name::of_pipe(&pipe).map_err(|error| Error::Usage(error.to_string()))?.name;
            let place = wanted.iter().position(|known| known.pipe == pipe).unwrap_or(wanted.len());
            if let Some(known) = wanted.get_mut(place) {
                known.streams = arguments.stream;
                if known.path.is_absolute() && known.way != names::way_after(&before, &argument[..range.start]) {
                    known.way = None;
                }
            } else {
                let file = Path::new(&name).file_name().unwrap_or("pipe".as_ref());
                let (path, is_copied) =
                    (folder.join(place.to_string()).join(file), argument.trim_start().starts_with("\\copy"));
                let way = names::way_after(&before[..], &argument[..range.start]);
                wanted.push(Wanted { pipe, path, way, streams: arguments.stream || is_psql && is_copied });
            }
            argument.replace_range(range, &wanted[place].path.to_string_lossy());
        }
    }
    if wanted.is_empty() && arguments.stdin.is_none() && arguments.stdout.is_none() {
        let advice = "no argument holds a db:// name. If it stands in a script, give it with --reads or --writes. \
                      For standard input and output there are --stdin and --stdout.";
        return Err(Error::Usage(advice.into()).into());
    }
    find_ways(&mut wanted)?;
    Ok(wanted)
}

/// A spool must be filled before the program starts, if it reads. Where nothing says whether it does, the peer shows it.
fn find_ways(wanted: &mut [Wanted]) -> Result<()> {
    let (began, mut was_noted) = (Instant::now(), false);
    for wanted in wanted.iter_mut().filter(|wanted| !wanted.streams) {
        let name = Name::of_pipe(&wanted.pipe)?;
        while wanted.way.is_none() {
            let unknown = "the arguments do not show whether the program reads or writes it";
            if began.elapsed() > name.timeout {
                bail!("{name}: {unknown}, and no peer arrived in {} s. {ADVICE}", name.timeout.as_secs_f64());
            } else if began.elapsed() > NOTE_AFTER && !std::mem::replace(&mut was_noted, true) {
                eprintln!("{name}: waiting for a peer, since {unknown}. {ADVICE}");
            }
            wanted.way = directory::statuses()?.iter().find_map(|status| free_side(status, &name));
            std::thread::sleep(Duration::from_millis(20));
        }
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
