//! Generating and building fixtures, and running two programs against each other.

use serde_json::Value;
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

pub const PIPEGEN: &str = env!("CARGO_BIN_EXE_pipegen");

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures").join(name)
}

pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    std::fs::create_dir_all(folder).unwrap();
    folder.join(name)
}

/// All fixtures share one target folder, in which a crate and its rewritten copy have the same outputs.
pub fn building() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn command(program: impl AsRef<Path>, args: &[&str]) -> Command {
    let mut command = Command::new(program.as_ref());
    command.args(args).current_dir(scratch("")).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command.env("CARGO_TARGET_DIR", scratch("build")).env("CARGO_PROFILE_DEV_DEBUG", "0");
    // The runtime is then built once for each set of features, and again when the command has changed.
    // Crates that compile C are built again for each date, so scripts/test gives the one that its own builds had.
    let changed = || Path::new(PIPEGEN).metadata().unwrap().mtime().to_string();
    command.env("SOURCE_DATE_EPOCH", std::env::var("PIPEGEN_TEST_DATE").unwrap_or_else(|_| changed()));
    command.env("PIPEGEN_DIRECTORY", scratch("directory")).env("PIPEGEN_TIMEOUT", "60").env("PIPEGEN_STATS", "1");
    command
}

pub fn start(program: impl AsRef<Path>, args: &[&str]) -> Child {
    command(program, args).spawn().unwrap()
}

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn fails(self, code: i32, message: &str) -> Self {
        assert!(self.code == Some(code) && self.err.contains(message), "exit {:?}: {}", self.code, self.err);
        self
    }

    pub fn typed_share(&self) -> f64 {
        let stats = self.err.lines().find_map(|line| serde_json::from_str::<Value>(line).ok());
        stats.and_then(|stats| stats["typed_share"].as_f64()).expect("a line of statistics")
    }

    pub fn checksum(&self) -> &str {
        self.out.lines().find(|line| line.contains("checksum=")).expect("a checksum")
    }
}

pub fn wait(child: Child) -> Ran {
    child.wait_with_output().unwrap().into()
}

pub fn run(program: impl AsRef<Path>, args: &[&str]) -> Ran {
    wait(start(program, args))
}

/// Generates a fixture into a fresh folder, which is returned. The caller holds [`building`].
pub fn generate(name: &str, flags: &[&str]) -> (Ran, PathBuf) {
    let (source, out) = (fixture(name), scratch("generated").join(name));
    let _ = std::fs::remove_dir_all(&out);
    (
        run(
            PIPEGEN,
            &[&["generate", source.to_str().unwrap(), "--json", "--out", out.to_str().unwrap()], flags].concat(),
        ),
        out,
    )
}

/// Builds a folder with plain Cargo, and checks that the compiler has nothing to say.
pub fn build(folder: &Path) {
    let built =
        Ran::from(command("cargo", &["build", "--quiet", "--locked"]).current_dir(folder).output().unwrap()).ok();
    assert_eq!(built.err, "");
}

#[derive(Clone)]
pub struct Engine {
    pub program: PathBuf,
    pub folder: PathBuf,
    pub report: Value,
}

impl Engine {
    /// A fixture's program, generated and built once for all tests.
    pub fn of(name: &str, program: &str) -> Self {
        static BUILT: LazyLock<Mutex<HashMap<String, Engine>>> = LazyLock::new(Mutex::default);
        let built = || BUILT.lock().unwrap_or_else(PoisonError::into_inner);
        // A peer may already be waiting, so what is built does not wait for another test's turn.
        if let Some(engine) = built().get(name) {
            return engine.clone();
        }
        let _turn = building();
        let make = || {
            let (ran, folder) = generate(name, &[]);
            let report = serde_json::from_str(&ran.ok().out).unwrap();
            build(&folder);
            std::fs::copy(scratch("build/debug").join(program), folder.join("program")).unwrap();
            Self { program: folder.join("program"), folder, report }
        };
        let known = built().get(name).cloned();
        let engine = known.unwrap_or_else(make);
        built().entry(name.to_owned()).or_insert(engine).clone()
    }
}

/// Each site as `direction level`, sorted.
pub fn levels(report: &Value) -> Vec<String> {
    let word = |value: &Value| value.as_str().unwrap().to_owned();
    let mut levels: Vec<_> = report["sites"]
        .as_array()
        .unwrap()
        .iter()
        .map(|site| word(&site["direction"]) + " " + &word(&site["level"]))
        .collect();
    levels.sort();
    levels
}
