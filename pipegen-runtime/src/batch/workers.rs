//! Converting a pipe's records on a few threads, since most of an import's time goes to fresh memory.
//!
//! Each thread fetches a job and does it. No thread hands a job to another: that would cost a wake-up, and the job's bytes would be in the wrong core's cache.

use super::records::Records;
use super::scan::Next;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::Mutex;
use std::{io, iter, thread};

/// Jobs are fetched one at a time, which cannot feed more.
const MOST_THREADS: usize = 4;
/// How many results may wait to be taken.
const AHEAD: usize = 8;

/// Gives `take` each block with what `convert` made of it, in order, until one of them fails.
///
/// Returns `None` if that was the whole table, and otherwise the records that were received but not converted.
pub fn convert_all<Converted: Send, E: From<io::Error>>(
    mut receive: impl FnMut() -> io::Result<Next> + Send,
    convert: impl Fn(&Records) -> Option<Converted> + Sync,
    mut take: impl FnMut(Records, Converted) -> Result<(), E>,
) -> Result<Option<Vec<Records>>, E> {
    let (mut is_at_end, is_stopped) = (Ok(false), AtomicBool::new(false));
    let blocks = iter::from_fn(|| {
        if is_stopped.load(Relaxed) {
            return None;
        }
        match receive() {
            Ok(Next::Records(records)) => return Some(records),
            other => is_at_end = other.map(|next| matches!(next, Next::End)),
        }
        None
    });
    let mut unconverted = Vec::new();
    // Once a block has failed, all after it go back too.
    let take = |(converted, records)| {
        let taken = match converted {
            Some(converted) if unconverted.is_empty() => take(records, converted),
            _ => {
                unconverted.push(records);
                Ok(())
            }
        };
        is_stopped.store(taken.is_err() || !unconverted.is_empty(), Relaxed);
        taken
    };
    map_in_order(blocks, |records| (convert(&records), records), take)?;
    Ok(if is_at_end? && unconverted.is_empty() { None } else { Some(unconverted) })
}

/// Gives `take` the result of each job, until it fails.
fn map_in_order<Job, Output: Send, E>(
    jobs: impl Iterator<Item = Job> + Send,
    work: impl Fn(Job) -> Output + Sync,
    take: impl FnMut(Output) -> Result<(), E>,
) -> Result<(), E> {
    let (jobs, work) = (&Mutex::new(jobs.fuse()), &work);
    thread::scope(|scope| {
        let (order, results) = mpsc::sync_channel(AHEAD);
        for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS) {
            let order = order.clone();
            scope.spawn(move || while do_next(jobs, work, &order).is_some() {});
        }
        drop(order);
        // A result is missing only if its thread has panicked, which the scope passes on.
        results.into_iter().map_while(|result| result.recv().ok()).try_for_each(take)
    })
}

/// `None` once there are no more jobs, or nobody takes their results.
fn do_next<Job, Output>(
    jobs: &Mutex<impl Iterator<Item = Job>>,
    work: impl Fn(Job) -> Output,
    order: &SyncSender<Receiver<Output>>,
) -> Option<()> {
    let (answer, result) = mpsc::sync_channel(1);
    let mut jobs = jobs.lock().ok()?;
    let job = jobs.next()?;
    order.send(result).ok()?;
    drop(jobs);
    answer.send(work(job)).ok()
}
