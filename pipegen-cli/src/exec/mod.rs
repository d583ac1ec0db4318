//! `pipegen exec`: pipes for a program that cannot be rewritten. Its exit status decides each transfer's outcome.

mod fifo;
mod names;
mod processes;
mod program;

use crate::arguments::Exec;
use anyhow::{Context, Result, anyhow};
use fifo::{Fifo, Use};
use pipegen_analysis::Error;
use pipegen_pipe::Importer;
use program::{Program, Watch};
use std::io::Read;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Condvar, Mutex};

/// Removes the FIFOs, and the folders that were made for them.
struct Leftovers(Vec<PathBuf>);

impl Drop for Leftovers {
    fn drop(&mut self) {
        for fifo in &self.0 {
            let _ = std::fs::remove_file(fifo);
            let is_ours = |folder: &&Path| {
                folder.iter().any(|name| name == "db:" || name.to_string_lossy().starts_with(FOLDER_PREFIX))
            };
            fifo.ancestors().skip(1).take_while(is_ours).for_each(|folder| drop(std::fs::remove_dir(folder)));
        }
    }
}

const FOLDER_PREFIX: &str = "pipegen-exec-";

/// Makes the FIFOs, and puts their paths into the arguments.
fn prepare(arguments: &mut Exec, folder: &Path, leftovers: &mut Leftovers) -> Result<Vec<Fifo>> {
    let stated = [(&arguments.reads, Use::Reads), (&arguments.writes, Use::Writes)];
    // To a program, `db://orders` is the relative path `db:/orders`.
    let mut wanted: Vec<_> = stated
        .iter()
        .flat_map(|(pipes, way)| pipes.iter().map(|pipe| (pipe.clone(), PathBuf::from(pipe), Some(*way))))
        .collect();
    for argument in &mut arguments.command[1..] {
        for range in names::find(argument).into_iter().rev() {
            let pipe = argument[range.clone()].to_owned();
            let name = pipegen_pipe::Name::of_pipe(&pipe).map_err(|error| Error::Usage(error.to_string()))?.name;
            if !wanted.iter().any(|(known, ..)| *known == pipe) {
                let file = Path::new(&name).file_name().unwrap_or("pipe".as_ref());
                wanted.push((pipe.clone(), folder.join(wanted.len().to_string()).join(file), None));
            }
            let path = wanted.iter().find(|(known, ..)| *known == pipe).map(|(_, path, _)| path.to_string_lossy());
            argument.replace_range(range, &path.unwrap_or_default());
        }
    }
    if wanted.is_empty() {
        return Err(Error::Usage(
            "no argument holds a db:// name. If it stands in a script, give it with --reads or --writes.".into(),
        )
        .into());
    }
    let make = |(pipe, path, way): (String, PathBuf, _)| {
        // A script knows the pipe by its name alone, and the flag may add options.
        let path = if path.is_relative() { PathBuf::from(pipe.split('?').next().unwrap_or(&pipe)) } else { path };
        Fifo::make(&pipe, path, way).inspect(|fifo| leftovers.0.push(fifo.path.clone()))
    };
    wanted.into_iter().map(make).collect()
}

/// Starts a process that holds the FIFO open, and stops the program if this one dies before it says otherwise.
fn post_watch(fifo: &Fifo, program: i32) -> Result<Watch> {
    let mut command = Command::new("/proc/self/exe");
    command.args(["stand", &program.to_string()]).arg(&fifo.path).process_group(0);
    Ok(Watch(command.stdin(Stdio::piped()).stdout(fifo.writing_end.try_clone()?).stderr(Stdio::null()).spawn()?))
}

pub fn stand_by(program: i32, fifos: &[PathBuf]) -> Result<()> {
    if std::io::stdin().read(&mut [0])? == 0 {
        processes::stop(fifos.iter().flat_map(|fifo| processes::readers(fifo)).chain([program]).collect());
        drop(Leftovers(fifos.to_vec()));
    }
    Ok(())
}

pub fn run(mut arguments: Exec) -> Result<()> {
    let (folder, mut leftovers) = (tempfile::Builder::new().prefix(FOLDER_PREFIX).tempdir()?, Leftovers(Vec::new()));
    let fifos = prepare(&mut arguments, folder.path(), &mut leftovers)?;
    let name = &arguments.command[0];
    let mut child =
        Command::new(name).args(&arguments.command[1..]).spawn().with_context(|| format!("cannot run {name}"))?;
    let program = &Program { id: child.id() as i32, state: Mutex::default(), ended: Condvar::new() };
    let watches =
        fifos.iter().map(|fifo| post_watch(fifo, program.id).map_err(|error| program.stop(error, &fifo.path)));
    let watches = watches.collect::<Result<Vec<_>>>()?;
    let served: Vec<Result<Option<Importer>>> = std::thread::scope(|scope| {
        let serve = |(fifo, watch): (Fifo, _)| scope.spawn(move || fifo.serve(program, watch));
        let threads: Vec<_> = fifos.into_iter().zip(watches).map(serve).collect();
        program.await_end(&mut child, name);
        threads.into_iter().map(|thread| thread.join().expect("no FIFO's thread panics")).collect()
    });
    program.outcome().unwrap_or(Ok(())).map_err(|cause| anyhow!(cause))?;
    served.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().for_each(Importer::acknowledge);
    Ok(())
}
