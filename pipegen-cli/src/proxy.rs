//! The server that stands in for data files while an engine's tests run.

use pipegen_analysis::{Crossing, Proxy, Router};
use pipegen_pipe::proxy::Request;
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;
use tempfile::TempDir;

pub struct Server {
    socket: PathBuf,
    shared: Arc<Shared>,
    _folder: TempDir,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    idle: Condvar,
}

#[derive(Default)]
struct State {
    router: Option<Router>,
    serving: usize,
    crossings: Vec<Crossing>,
}

impl Server {
    pub fn start() -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("pipegen-").tempdir()?;
        let socket = folder.path().join("proxy");
        let (listener, shared) = (UnixListener::bind(&socket)?, Arc::<Shared>::default());
        let theirs = shared.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = theirs.clone();
                shared.state().serving += 1;
                thread::spawn(move || {
                    let crossing = shared.serve(stream);
                    let mut state = shared.state();
                    state.crossings.extend(crossing);
                    state.serving -= 1;
                    shared.idle.notify_all();
                });
            }
        });
        Ok(Self { socket, shared, _folder: folder })
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder of the lock panics")
    }

    fn serve(&self, stream: UnixStream) -> Option<Crossing> {
        let request = Request::read(stream).filter(|request| {
            self.state().router.as_ref().is_some_and(|routes| request.is_standard || routes(&request.path))
        })?;
        let (file, line, column) = (request.file.clone(), request.line, request.column);
        let pipegen_pipe::proxy::Crossing { head, bytes, numbers, typed } = request.serve().ok()?;
        Some(Crossing { file, line, column, head, bytes, numbers, typed })
    }
}

impl Proxy for Server {
    fn variable(&self) -> (&str, &Path) {
        ("PIPEGEN_PROXY", &self.socket)
    }

    fn begin(&self, router: Router) {
        let mut state = self.shared.state();
        (state.router, state.crossings) = (Some(router), Vec::new());
    }

    fn end(&self) -> Vec<Crossing> {
        let waited = self
            .shared
            .idle
            .wait_timeout_while(self.shared.state(), Duration::from_secs(10), |state| state.serving > 0);
        let (mut state, _) = waited.expect("no holder of the lock panics");
        state.router = None;
        std::mem::take(&mut state.crossings)
    }
}
