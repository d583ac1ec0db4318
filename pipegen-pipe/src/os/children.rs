//! What `/proc` tells of the programs that this process has started.

use std::collections::BTreeMap;
use std::fs;

/// A place in the order in which processes start. The clock ticks only 100 times a second, so ids settle a tie.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Moment {
    tick: u64,
    process: u32,
}

impl Moment {
    pub fn now() -> Self {
        let read = || {
            let (uptime, load) = (fs::read_to_string("/proc/uptime").ok()?, fs::read_to_string("/proc/loadavg").ok()?);
            let tick = uptime.split(' ').next()?.replace('.', "").parse().ok()?;
            Some(Self { tick, process: load.split_whitespace().last()?.parse().ok()? })
        };
        read().unwrap_or_default()
    }
}

fn parent_and_start(process: u32) -> Option<(u32, Moment)> {
    let status = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    // The fields after the program's name, which may itself hold spaces.
    let fields: Vec<_> = status.rsplit_once(") ")?.1.split(' ').collect();
    Some((fields.get(1)?.parse().ok()?, Moment { tick: fields.get(19)?.parse().ok()?, process }))
}

/// The processes under this one, at any depth, that started after `since`.
pub fn started_since(since: Moment) -> Vec<u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let ids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let all: BTreeMap<u32, _> = ids.filter_map(|id| Some((id, parent_and_start(id)?))).collect();
    let is_ours = |id: u32| {
        let ancestors = std::iter::successors(Some(id), |id| Some(all.get(id)?.0));
        ancestors.skip(1).take(all.len()).any(|ancestor| ancestor == std::process::id())
    };
    all.iter().filter(|(id, (_, start))| *start > since && is_ours(**id)).map(|(id, _)| *id).collect()
}

/// Whether `text` stands in one of a process's arguments.
pub fn was_given(process: u32, text: &str) -> bool {
    let arguments = fs::read(format!("/proc/{process}/cmdline")).unwrap_or_default();
    memchr::memmem::find(&arguments, text.as_bytes()).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::process::{Command, Stdio};

    #[test]
    fn only_a_child_that_started_later_counts() {
        let start = || Command::new("sh").args(["-c", "read line", "db://t"]).stdin(Stdio::piped()).spawn().unwrap();
        let (earlier, moment, later) = (start(), Moment::now(), start());
        let found = started_since(moment);
        assert!(found.contains(&later.id()) && !found.contains(&earlier.id()));
        assert!(was_given(earlier.id(), "db://t") && !was_given(earlier.id(), "db://u"));
        for mut child in [earlier, later] {
            child.wait().unwrap();
        }
    }
}
