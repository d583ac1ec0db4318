//! `pipegen exec`: pipes for a program that cannot be rewritten. Its exit status decides each transfer's outcome.

mod fifo;
mod names;
mod plan;
mod processes;
mod program;
mod spool;
mod stdin;
mod stdout;
mod strict;

use crate::arguments::Exec;
use anyhow::{Context, Result, anyhow, bail};
use fifo::Fifo;
use names::Use;
use pipegen_pipe::{Exporter, Importer};
use plan::Wanted;
use program::{Program, Watch};
use std::fs::{self, DirBuilder, Permissions};
use std::io::Read;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Condvar, Mutex};
use std::thread::ScopedJoinHandle;

const FOLDER_PREFIX: &str = "pipegen-exec-";

/// Removes the FIFOs and spools, and the folders that were made for them. What else the program wrote there stays.
struct Leftovers(Vec<PathBuf>);

impl Drop for Leftovers {
    fn drop(&mut self) {
        for path in &self.0 {
            let _ = fs::remove_file(path);
            let is_ours = |folder: &&Path| {
                folder.iter().any(|name| name == "db:" || name.to_string_lossy().starts_with(FOLDER_PREFIX))
            };
            path.ancestors().skip(1).take_while(is_ours).for_each(|folder| drop(fs::remove_dir(folder)));
        }
    }
}

/// Starts a process that stops the program and cleans up if this one dies before it says otherwise. It holds `held` open.
fn post_watch(path: &Path, held: Stdio, program: i32) -> Result<Watch> {
    let mut command = Command::new("/proc/self/exe");
    command.args(["stand", &program.to_string()]).arg(path).process_group(0);
    Ok(Watch(command.stdin(Stdio::piped()).stdout(held).stderr(Stdio::null()).spawn()?))
}

pub fn stand_by(program: i32, fifos: &[PathBuf]) -> Result<()> {
    if std::io::stdin().read(&mut [0])? == 0 {
        processes::stop(fifos.iter().flat_map(|fifo| processes::readers(fifo)).chain([program]).collect());
        drop(Leftovers(fifos.to_vec()));
    }
    Ok(())
}

fn join_all<T>(threads: Vec<ScopedJoinHandle<'_, Result<T>>>) -> Result<Vec<T>> {
    let results: Vec<_> = threads.into_iter().map(|thread| thread.join().expect("no pipe's thread panics")).collect();
    results.into_iter().collect()
}

pub fn run(mut arguments: Exec) -> Result<()> {
    let folder = tempfile::Builder::new().prefix(FOLDER_PREFIX).tempdir_in(pipegen_pipe::os::spool_folder())?.keep();
    let done = plan::pipes(&mut arguments, &folder).and_then(|pipes| run_with(&pipes, arguments));
    if fs::remove_dir(&folder).is_err() && folder.exists() {
        eprintln!("pipegen: the program wrote other files beside its pipes. They are in {}.", folder.display());
    }
    done
}

fn run_with(pipes: &[Wanted], Exec { mut command, stdin, stdout, text, .. }: Exec) -> Result<()> {
    let mut leftovers = Leftovers(Vec::new());
    for Wanted { pipe, path, .. } in pipes {
        if path.symlink_metadata().is_ok() || leftovers.0.contains(path) {
            bail!("{pipe}: {} is in use. Remove it, unless another run has this name.", path.display());
        }
        leftovers.0.push(path.clone());
        let made = path.parent().map_or(Ok(()), |folder| DirBuilder::new().recursive(true).mode(0o700).create(folder));
        made.with_context(|| format!("{pipe}: cannot make a folder for {}", path.display()))?;
    }
    let spooled = |way| pipes.iter().filter(move |wanted| !wanted.streams && wanted.way == Some(way));
    let streamed = pipes.iter().filter(|wanted| wanted.streams);
    let fifos = streamed.map(|it| Fifo::make(&it.pipe, it.path.clone(), it.way)).collect::<Result<Vec<_>>>()?;
    let exporters = spooled(Use::Writes).map(|it| Ok((Exporter::open(&it.pipe)?, it))).collect::<Result<Vec<_>>>()?;
    let inputs = std::thread::scope(|scope| {
        join_all(spooled(Use::Reads).map(|it| scope.spawn(|| spool::Input::receive(&it.pipe, &it.path))).collect())
    })?;

    let shells = tempfile::Builder::new().prefix("pipegen-").permissions(Permissions::from_mode(0o700)).tempdir()?;
    strict::add_flag(&mut command);
    let name = &command[0];
    let mut starter = Command::new(name);
    starter.args(&command[1..]).env("PATH", strict::search_path(&shells.path().join("bin"))?);
    if !text && (stdin.is_some() || stdout.is_some()) {
        starter.env(pipegen_pipe::standard::VARIABLE, shells.path());
    }
    let stdin = stdin.map(|pipe| stdin::Input::of(&mut starter, &pipe, shells.path())).transpose()?;
    let stdout = stdout.map(|pipe| stdout::Output::of(&mut starter, &pipe, shells.path())).transpose()?;
    let mut child = starter.spawn().with_context(|| format!("cannot run {name}"))?;
    // It holds the program's end of its output, which would never close.
    drop(starter);
    let program = &Program { id: child.id() as i32, state: Mutex::default(), ended: Condvar::new() };
    program.state().is_being_fed = stdin.is_some();
    let watch = |path: &Path, held: Result<Stdio>| {
        held.and_then(|held| post_watch(path, held, program.id)).map_err(|error| program.stop(error, path))
    };
    let spools = pipes.iter().filter(|wanted| !wanted.streams);
    let _watches = spools.map(|spool| watch(&spool.path, Ok(Stdio::null()))).collect::<Result<Vec<_>>>()?;
    let watches = fifos.iter().map(|fifo| watch(&fifo.path, fifo.hold())).collect::<Result<Vec<_>>>()?;
    let stdin =
        stdin.map(|input| watch(&shells.path().join("stdin"), input.hold()).map(|own| (input, own))).transpose()?;

    let served = std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for (fifo, watch) in fifos.into_iter().zip(watches) {
            threads.push(scope.spawn(move || fifo.serve(program, watch)));
        }
        threads.extend(stdin.map(|(input, watch)| scope.spawn(move || input.serve(program, watch))));
        threads.extend(stdout.map(|output| scope.spawn(move || output.serve(program))));
        program.await_end(&mut child, name);
        // No spool is sent unless the program has dealt with them all.
        let mut verdict = program.await_outcome().map_err(|cause| anyhow!(cause));
        verdict = verdict.and_then(|()| inputs.iter().try_for_each(spool::Input::check));
        verdict =
            verdict.and_then(|()| exporters.iter().try_for_each(|(_, it)| spool::await_output(&it.pipe, &it.path)));
        for (exporter, wanted) in exporters {
            let failure = verdict.as_ref().err().map(|error| format!("{error:#}"));
            threads.push(scope.spawn(|| spool::send(exporter, &wanted.path, failure).map(|()| None)));
        }
        let served = join_all(threads);
        verdict.and(served)
    });
    let spooled = inputs.into_iter().map(|input| input.importer);
    served?.into_iter().flatten().chain(spooled).for_each(Importer::acknowledge);
    Ok(())
}
