//! The nodes, a session on each, and which of them are dead.
//!
//! Whatever a run leaves on a node has the run's number in its name, and its session holds an advisory lock of that number.
//! So a later run can tell what a killed one has left.

use crate::postgres::connect::Endpoint;
use crate::postgres::read::Snapshot;
use crate::postgres::{Connection, Error, Server};
use anyhow::{Result, anyhow};
use futures::future::join_all;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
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
    session: Mutex<Option<Connection>>,
    /// Which of its hosts the session is on.
    endpoint: RefCell<Option<Endpoint>>,
    /// The moment at which its tables are read, and the session that keeps it open.
    snapshot: RefCell<Option<(Snapshot, Connection)>>,
    /// Why it is taken for dead.
    pub death: RefCell<Option<String>>,
    /// Whether it has the schema for scratch tables.
    pub has_scratch: Cell<bool>,
    /// The nodes that its session has a link to, once it knows how to reach them.
    pub links: RefCell<Option<BTreeSet<usize>>>,
}

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub run: Cell<u64>,
    /// Whether the session on its only node is in the transaction of a statement.
    is_reading: Cell<bool>,
}

/// The statement failed, or its node is dead.
pub enum Failure {
    Refused(anyhow::Error),
    Death,
}

fn new_run() -> u64 {
    RandomState::new().hash_one(0) >> 1
}

impl Cluster {
    pub fn new(servers: Vec<Server>) -> Self {
        let node = |server| Node {
            server,
            session: Mutex::default(),
            endpoint: RefCell::default(),
            snapshot: RefCell::default(),
            death: RefCell::default(),
            has_scratch: Cell::default(),
            links: RefCell::default(),
        };
        Self { nodes: servers.into_iter().map(node).collect(), run: new_run().into(), is_reading: false.into() }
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
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        let Node { server, session, death, endpoint, .. } = &self.nodes[node];
        let mut session = session.lock().await;
        self.is_alive(node).then_some(()).ok_or(Failure::Death)?;
        let working = async {
            if session.is_none() {
                let new = server.connect(&self.application()).await?;
                new.tell(format!("SELECT pg_advisory_lock({})", self.run.get())).await?;
                *endpoint.borrow_mut() = Some(new.endpoint.clone());
                HAS_CONNECTED.store(true, Relaxed);
                *session = Some(new);
            }
            let session = session.as_ref().expect("it was just made");
            let done = work(session).await;
            if matches!(done, Err(Error::Server(_) | Error::Other(_))) {
                self.is_reading.set(false);
                _ = session.tell("ROLLBACK").await;
            }
            done
        };
        let silence = async {
            loop {
                tokio::time::sleep(QUIET).await;
                if let Some(error) = server.connect("pipegen").await.err().filter(Error::is_fatal) {
                    return error;
                }
            }
        };
        let result = tokio::select! { done = working => done, error = silence => Err(error) };
        result.map_err(|error| match error.is_fatal() {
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
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error>,
    ) -> Result<T> {
        self.on(node, work)
            .await
            .map_err(|failure| if let Failure::Refused(error) = failure { error } else { anyhow!(self.obituary(node)) })
    }

    /// For another node to reach this one with. It holds the password.
    pub fn link(&self, node: usize) -> String {
        let Node { server, endpoint, .. } = &self.nodes[node];
        endpoint.borrow().as_ref().map(|endpoint| server.link(endpoint, &self.application())).unwrap_or_default()
    }

    /// Of the open transaction of a session on `node`.
    pub async fn export_snapshot(&self, node: usize, session: &Connection) -> Result<Snapshot, Error> {
        let (server, endpoint) = (self.nodes[node].server.clone(), session.endpoint.clone());
        Ok(Snapshot {
            server,
            endpoint,
            application: self.application(),
            id: session.value("SELECT pg_export_snapshot()").await?,
        })
    }

    /// SQL that begins a transaction at the moment of a node's first read.
    ///
    /// A task must commit its rows for other nodes to see them, so a second session keeps the snapshot. It lasts for a whole
    /// program, as the results do that its statements share.
    async fn begin_at_snapshot(&self, node: usize, session: &Connection) -> Result<String, Error> {
        let Node { server, snapshot, .. } = &self.nodes[node];
        if let Some((known, _)) = &*snapshot.borrow() {
            return Ok(known.begin());
        }
        let keeper = server.connect_at(&session.endpoint, &self.application()).await?;
        keeper.tell(Snapshot::BEGIN).await?;
        let new = self.export_snapshot(node, &keeper).await?;
        Ok(snapshot.borrow_mut().insert((new, keeper)).0.begin())
    }

    /// Runs `work` where it sees the node's tables as all other reads of the statement do.
    pub async fn reading<T>(
        &self,
        node: usize,
        session: &Connection,
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.nodes.len() == 1 {
            if !self.is_reading.replace(true) {
                session.tell(Snapshot::BEGIN).await?;
            }
            return work(session).await;
        }
        session.tell(self.begin_at_snapshot(node, session).await?).await?;
        let done = work(session).await?;
        session.tell("COMMIT").await.map(|_| done)
    }

    pub async fn surely_reading<T>(
        &self,
        node: usize,
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error>,
    ) -> Result<T> {
        self.surely_on(node, async |session| self.reading(node, session, work).await).await
    }

    /// Lets go of the tables of a single server, whose next statement sees what has been written since.
    pub async fn end_statement(&self) -> Result<()> {
        if self.is_reading.take() {
            self.surely_on(0, async |session| session.tell("COMMIT").await.map(drop)).await
        } else {
            Ok(())
        }
    }

    pub fn deaths(&self) -> usize {
        (0..self.nodes.len()).filter(|node| !self.is_alive(*node)).count()
    }

    /// Finds the nodes that have died while they were idle.
    pub async fn call_the_roll(&self) {
        join_all((0..self.nodes.len()).map(|node| self.on(node, async |session| session.tell("SELECT").await))).await;
    }

    /// Drops the tables of one `kind` whose run has ended, except those of the runs in `kept`.
    pub async fn sweep(session: &Connection, kind: &str, kept: &[u64]) -> Result<(), Error> {
        for row in session.ask(format!("{LEFTOVERS} '{kind}'")).await? {
            if kept.iter().all(|run| !row[0].contains(&format!("_{run}_"))) {
                // Whoever still reads it leaves it to a later sweep.
                let _ = session.tell(format!("SET LOCAL lock_timeout = 200; DROP TABLE IF EXISTS {}", row[0])).await;
            }
        }
        Ok(())
    }

    /// Drops the scratch tables, and begins a new run. After a failure, statements may still be running, and are ended.
    pub async fn clean(&self, went_well: bool) {
        let application = self.application();
        self.is_reading.set(false);
        let clean = async |node: &Node| {
            let (old, has_scratch) = (node.session.lock().await.take(), node.has_scratch.take());
            node.links.take();
            node.death.take();
            if let Some((_, keeper)) = node.snapshot.take() {
                keeper.close().await;
            }
            let session = match old {
                Some(old) if went_well => old,
                Some(old) => node.server.connect_at(&old.endpoint, "pipegen").await?,
                None => return Ok(()),
            };
            let own = format!(
                "FROM pg_stat_activity WHERE application_name LIKE '%{application}' AND pid <> pg_backend_pid()"
            );
            while !went_well && !session.ask(format!("SELECT pg_terminate_backend(pid) {own}")).await?.is_empty() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            if has_scratch {
                session.tell("SELECT pg_advisory_unlock_all()").await?;
                Self::sweep(&session, "scratch", &[]).await?;
            }
            session.close().await;
            Ok::<_, Error>(())
        };
        let _ = tokio::time::timeout(4 * QUIET, join_all(self.nodes.iter().map(clean))).await;
        self.run.set(new_run());
    }
}
