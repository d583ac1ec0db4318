//! The temporary edits that make each open tell the listener its path. They add no dependency.

use crate::graph::opens::{Api, Open};
use crate::graph::{FileId, Graph};
use crate::rewrite::edit::Edits;
use crate::workspace::Changes;
use std::collections::BTreeSet;
use std::path::Path;

/// A witness lives to the end of the statement, so it can report both before and after the open.
/// It waits for the listener to open the file, which the test may delete at any moment.
const MODULE: &str = r#"
/// Reports the files that are opened.
#[doc(hidden)]
#[allow(dead_code, unreachable_pub, unused_imports, unused_extern_crates, unused_qualifications, missing_debug_implementations)]
pub mod __pipegen_probe {
    extern crate std;
    use self::std::{io::Read, io::Write, os::unix::ffi::OsStrExt, os::unix::net::UnixStream, path::Path, path::PathBuf};
    pub use self::std::sync::Once;
    /// An open, and its path.
    pub struct Witness(u32, PathBuf);
    /// Starts to watch an open.
    pub fn at(open: u32) -> Witness {
        Witness(open, PathBuf::new())
    }
    impl Witness {
        /// Reports a path and gives it back.
        pub fn see<P: AsRef<Path>>(&mut self, path: P) -> P {
            self.1 = std::env::current_dir().unwrap_or_default().join(path.as_ref());
            self.tell();
            path
        }
        /// Gives back what a library made of a name, which says only that the call was reached.
        pub fn pass<T>(&self, made: T) -> T {
            made
        }
        fn tell(&self) {
            if let Ok(mut listener) = UnixStream::connect(SOCKET) {
                let message = [&self.0.to_le_bytes()[..], self.1.as_os_str().as_bytes(), &[0]].concat();
                drop(listener.write_all(&message).and_then(|()| listener.read(&mut [0])));
            }
        }
    }
    impl Drop for Witness {
        fn drop(&mut self) {
            self.tell();
        }
    }
}
"#;

/// Each open reports under its index. Those in `left_out` stay as they are.
pub fn instrument(graph: &Graph, opens: &[Open], left_out: &BTreeSet<FileId>, socket: &Path) -> Changes {
    let (mut edits, mut roots) = (Edits::default(), BTreeSet::new());
    for (index, open) in opens.iter().enumerate().filter(|(_, open)| !left_out.contains(&graph.file_of(open.node))) {
        let in_macro = graph.is_in_macro(open.node);
        let start = format!("{}crate::__pipegen_probe::at({index})", if in_macro { "$" } else { "" });
        let witness = format!("({{ #[allow(unused_qualifications, clippy::all)] let witness = {start}; witness }})");
        // A standard stream may be opened for each row.
        let once = format!(
            "{{ static ONCE: crate::__pipegen_probe::Once = crate::__pipegen_probe::Once::new(); ONCE.call_once(|| drop({witness})); "
        );
        match open.path {
            _ if open.api == Api::Standard => edits.wrap_node(graph, open.node, &format!("({once}"), " })"),
            _ if open.api == Api::Printing => edits.wrap_node(graph, open.node, &once, " }"),
            _ if open.api == Api::Named => edits.wrap_node(graph, open.node, &format!("{witness}.pass("), ")"),
            Some(path) => edits.wrap_node(graph, path, &format!("{witness}.see("), ")"),
            None => edits.wrap_node(graph, open.node, "|path| ", &format!("({witness}.see(path))")),
        }
        roots.extend(&graph[graph.file_of(open.node)].roots);
    }
    for root in roots {
        edits.insert(root, graph[root].text.len(), MODULE.replace("SOCKET", &format!("{socket:?}")));
    }
    let edited =
        |file: FileId| Some((graph[file].path.clone(), edits.apply(graph, file, 0..graph[file].text.len()).ok()?.0));
    edits.files().filter_map(edited).collect()
}
