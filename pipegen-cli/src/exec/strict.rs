//! Making a database's shell fail on an error in a script. By default psql goes on, and exits with 0 after a cut export.

use std::ffi::OsString;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::{env, fs, io};

const SHELLS: [(&str, &str); 3] = [("psql", "--variable=ON_ERROR_STOP=1"), ("sqlite3", "-bail"), ("duckdb", "-bail")];
/// Programs that run the rest of their arguments, perhaps with another `PATH`.
const LAUNCHERS: [&str; 9] = ["sudo", "doas", "runuser", "env", "time", "timeout", "nice", "nohup", "stdbuf"];

pub fn program_name(argument: &str) -> &str {
    argument.rsplit('/').next().unwrap_or(argument)
}

/// Adds the flag where the command is such a shell. It comes first, so that the user's own flags win.
pub fn add_flag(command: &mut Vec<String>) {
    let searched = if LAUNCHERS.contains(&program_name(&command[0])) { command.len() } else { 1 };
    let flag_at =
        |at: usize| SHELLS.iter().find(|(shell, _)| *shell == program_name(&command[at])).map(|(_, flag)| (at, flag));
    if let Some((at, flag)) = (0..searched).find_map(flag_at) {
        command.insert(at + 1, (*flag).to_owned());
    }
}

/// A `PATH` under which a script that starts such a shell adds the flag too. `folder` is made for the stand-ins.
pub fn search_path(folder: &Path) -> io::Result<OsString> {
    let path = env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    fs::create_dir(folder)?;
    for (shell, flag) in SHELLS {
        if env::split_paths(&path).any(|place| place.join(shell).is_file()) {
            // Each turn drops the first folder, until this one is gone and the real program is found.
            let script = format!("#!/bin/sh\nPATH=${{PATH#*:}}\nexec {shell} {flag} \"$@\"\n");
            let mut file = fs::File::options().write(true).create_new(true).mode(0o700).open(folder.join(shell))?;
            io::Write::write_all(&mut file, script.as_bytes())?;
        }
    }
    env::join_paths([folder.to_owned()].into_iter().chain(env::split_paths(&path))).map_err(io::Error::other)
}
