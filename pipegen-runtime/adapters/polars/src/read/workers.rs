//! A few threads that each fetch a job and do it, and whose results come back in the jobs' order.
//!
//! No thread hands a job to another: that would cost a wake-up, and the job's bytes would be in the wrong core's cache.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::Mutex;
use std::thread;

/// Jobs are fetched one at a time, which cannot feed more.
const MOST_THREADS: usize = 4;
/// How many results may wait to be taken.
const AHEAD: usize = 8;

/// Gives `take` the result of each job, until it fails.
pub fn map_in_order<Job, Output: Send, E>(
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
