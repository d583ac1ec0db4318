//! The nodes, a session on each, and which of them are dead.
//!
//! Whatever a run leaves on a node has the run's number in its name, and its session holds an advisory lock of that number.
//! So a later run can tell what a killed one has left.

use crate::postgres::{Server, ask, tell};
use anyhow::{Result, anyhow};
use futures::future::join_all;
use sqlx::PgConnection;
use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::sync::Mutex;

/// A node that has not answered for this long is asked whether it still takes connections.
const QUIET: Duration = Duration::from_secs(5);
const LEFTOVERS: &str = "SELECT c.oid::regclass FROM pg_class c, regexp_match(c.relname, '^(scratch|load)_(\\d+)_') AS name \
    WHERE c.relnamespace = to_regnamespace('pipegen') AND c.relkind = 'r' AND name IS NOT NULL AND pg_has_role(c.relowner, 'USAGE') \
    AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND (classid::bigint << 32 | objid::bigint) = name[2]::bigint) \
    AND name[1] = ";

static HAS_CONNECTED: AtomicBool = AtomicBool::new(false);

/// Whether this process may have left anything on a node.
pub fn has_connected() -> bool {
    HAS_CONNECTED.load(Relaxed)
}

pub struct Node {
    pub server: Server,
    session: Mutex<Option<PgConnection>>,
    /// Why it is taken for dead.
    pub death: RefCell<Option<String>>,
    /// Whether it has the schema for scratch tables, and whether it can reach the others.
    pub is_prepared: Cell<[bool; 2]>,
}

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub run: Cell<u64>,
}

/// The statement failed, or its node is dead.
pub enum Failure {
    Refused(anyhow::Error),
    Death,
}

fn new_run() -> u64 {
    RandomState::new().hash_one(0) >> 1
}

/// Class 57P is a server that is stopping or starting.
fn is_fatal(error: &sqlx::Error) -> bool {
    match error.as_database_error() {
        Some(own) => own.code().is_some_and(|code| code.starts_with("57P")),
        None => matches!(error, sqlx::Error::Io(_)),
    }
}

impl Cluster {
    pub fn new(servers: Vec<Server>) -> Self {
        let node = |server| Node {
            server,
            session: Mutex::default(),
            death: RefCell::default(),
            is_prepared: Cell::default(),
        };
        Self { nodes: servers.into_iter().map(node).collect(), run: new_run().into() }
    }

    pub fn application(&self) -> String {
        format!("pipegen {}", self.run.get())
    }

    pub fn is_alive(&self, node: usize) -> bool {
        self.nodes[node].death.borrow().is_none()
    }

    pub fn obituary(&self, node: usize) -> String {
        self.nodes[node].death.borrow().clone().unwrap_or_default()
    }

    /// Runs `work` in a node's session. A session that is lost takes the node's scratch tables with it, since a restart
    /// empties them.
    pub async fn on<T>(
        &self,
        node: usize,
        work: impl AsyncFnOnce(&mut PgConnection) -> sqlx::Result<T>,
    ) -> Result<T, Failure> {
        let Node { server, session, death, .. } = &self.nodes[node];
        let mut session = session.lock().await;
        self.is_alive(node).then_some(()).ok_or(Failure::Death)?;
        let working = async {
            if session.is_none() {
                let mut new = server.connect(&self.application()).await?;
                tell(&mut new, format!("SELECT pg_advisory_lock({})", self.run.get())).await?;
                HAS_CONNECTED.store(true, Relaxed);
                *session = Some(new);
            }
            work(session.as_mut().expect("it was just made")).await
        };
        let silence = async {
            loop {
                tokio::time::sleep(QUIET).await;
                if let Some(error) = server.connect("pipegen").await.err().filter(is_fatal) {
                    return error;
                }
            }
        };
        let result = tokio::select! { done = working => done, error = silence => Err(error) };
        result.map_err(|error| match is_fatal(&error) {
            true => {
                (*session, *death.borrow_mut()) = (None, Some(server.complaint(error).to_string()));
                Failure::Death
            }
            false => Failure::Refused(server.complaint(error)),
        })
    }

    /// For work that needs this very node.
    pub async fn surely_on<T>(
        &self,
        node: usize,
        work: impl AsyncFnOnce(&mut PgConnection) -> sqlx::Result<T>,
    ) -> Result<T> {
        self.on(node, work)
            .await
            .map_err(|failure| if let Failure::Refused(error) = failure { error } else { anyhow!(self.obituary(node)) })
    }

    pub fn deaths(&self) -> usize {
        (0..self.nodes.len()).filter(|node| !self.is_alive(*node)).count()
    }

    /// Finds the nodes that have died while they were idle.
    pub async fn call_the_roll(&self) {
        join_all((0..self.nodes.len()).map(|node| self.on(node, async |session| tell(session, "SELECT").await))).await;
    }

    /// Drops the tables of one `kind` whose run has ended, except those of the runs in `kept`.
    pub async fn sweep(session: &mut PgConnection, kind: &str, kept: &[u64]) -> sqlx::Result<()> {
        for row in ask(session, format!("{LEFTOVERS} '{kind}'")).await? {
            if kept.iter().all(|run| !row[0].contains(&format!("_{run}_"))) {
                // Whoever still reads it leaves it to a later sweep.
                let _ = tell(session, format!("SET LOCAL lock_timeout = 200; DROP TABLE IF EXISTS {}", row[0])).await;
            }
        }
        Ok(())
    }

    /// Drops the scratch tables, and begins a new run. After a failure, statements may still be running, and are ended.
    pub async fn clean(&self, went_well: bool) {
        let application = self.application();
        let clean = async |node: &Node| {
            let (old, [has_scratch, _]) = (node.session.lock().await.take(), node.is_prepared.take());
            node.death.take();
            let mut session = match old {
                Some(old) if went_well => old,
                Some(_) => node.server.connect("pipegen").await?,
                None => return Ok(()),
            };
            let own =
                format!("FROM pg_stat_activity WHERE application_name = '{application}' AND pid <> pg_backend_pid()");
            while !went_well && !ask(&mut session, format!("SELECT pg_terminate_backend(pid) {own}")).await?.is_empty()
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            if has_scratch {
                tell(&mut session, "SELECT pg_advisory_unlock_all()").await?;
                Self::sweep(&mut session, "scratch", &[]).await?;
            }
            sqlx::Connection::close(session).await
        };
        let _ = tokio::time::timeout(4 * QUIET, join_all(self.nodes.iter().map(clean))).await;
        self.run.set(new_run());
    }
}
