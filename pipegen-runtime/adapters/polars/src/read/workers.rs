//! A few threads that take jobs in turn, and whose results come back in the jobs' order.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};

/// The thread that receives cannot feed more.
const MOST_THREADS: usize = 4;

pub struct Workers<Job, Output> {
    threads: Vec<(Sender<Job>, Receiver<Output>)>,
    given: usize,
    taken: usize,
}

impl<Job: Send, Output: Send> Workers<Job, Output> {
    pub fn start<'scope>(scope: &'scope Scope<'scope, '_>, work: impl Fn(Job) -> Output + Send + Copy + 'scope) -> Self
    where
        Job: 'scope,
        Output: 'scope,
    {
        let start_one = |_| {
            let ((give, jobs), (answer, results)) = (mpsc::channel(), mpsc::channel());
            scope.spawn(move || jobs.into_iter().try_for_each(|job| answer.send(work(job)).ok()));
            (give, results)
        };
        let count = thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
        Self { threads: (0..count).map(start_one).collect(), given: 0, taken: 0 }
    }

    pub fn give(&mut self, job: Job) {
        // This fails only if the thread has panicked, which the scope passes on.
        _ = self.threads[self.given % self.threads.len()].0.send(job);
        self.given += 1;
    }

    /// The oldest job's result. It is waited for only if more than `most_open` jobs are open.
    pub fn next_result(&mut self, most_open: usize) -> Option<Output> {
        let results = &self.threads[self.taken % self.threads.len()].1;
        let result = if self.given - self.taken > most_open { results.recv().ok() } else { results.try_recv().ok() };
        self.taken += usize::from(result.is_some());
        result
    }
}
