//! Statements from a terminal, or from standard input.

use crate::output::{Form, Output};
use crate::postgres::without_passwords;
use crate::runner::Runner;
use crate::sql;
use anyhow::{Result, bail};
use clap::ValueEnum;
use rustyline::error::ReadlineError;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

const HELP: &str = "\
End a statement with a semicolon. Name a file in quotes: select * from 'orders.csv' limit 5;
.table NAME SOURCE   give a source a name
.tables              list the names and views
.output FORM         table, csv or jsonl
.explain on|off      show where the data came from, in place of the rows
.timing on|off       show how long each statement takes
.quit";

fn history() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|state| state.is_absolute());
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("pipegen");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

/// Returns whether the shell goes on.
fn obey(runner: &mut Runner, text: &str) -> Result<bool> {
    let (command, rest) =
        text.trim().trim_end_matches(';').split_once(' ').unwrap_or((text.trim().trim_end_matches(';'), ""));
    match (command, rest.trim()) {
        (".quit" | ".exit", _) => return Ok(false),
        (".help", _) => println!("{HELP}"),
        (".tables", _) => {
            runner.session.tables.iter().for_each(|(name, source)| println!("{name}: {}", without_passwords(source)));
            runner.session.clusters.names().for_each(|name| println!("{name}: on the nodes"));
            runner.session.views.iter().flat_map(|view| &view.view).for_each(|name| println!("{name}: a view"));
        }
        (".table", rest) if let Some((name, source)) = rest.split_once([' ', '=']) => {
            runner.session.tables.insert(name.into(), source.trim().trim_matches('\'').into());
        }
        (".output", form) if let Ok(form) = Form::from_str(form, true) => {
            runner.output = Output::new(Some(form), None)?
        }
        (".explain", state @ ("on" | "off")) => runner.session.explains = state == "on",
        (".timing", state @ ("on" | "off")) => runner.is_timed = state == "on",
        _ if command.starts_with('.') => bail!("`{}` is not understood. .help lists the commands.", text.trim()),
        _ => runner.run(text)?,
    }
    Ok(true)
}

fn is_ready(text: &str) -> bool {
    text.trim_start().starts_with('.') || sql::is_complete(text)
}

pub fn run(runner: &mut Runner) -> Result<()> {
    let mut text = String::new();
    if !io::stdin().is_terminal() {
        while io::stdin().read_line(&mut text)? > 0 {
            if is_ready(&text) && !obey(runner, &std::mem::take(&mut text))? {
                break;
            }
        }
        return runner.run(&text);
    }
    let (mut editor, history) = (rustyline::DefaultEditor::new()?, history());
    history.iter().for_each(|history| _ = editor.load_history(history));
    println!("PipeGen {}. .help lists the commands.", env!("CARGO_PKG_VERSION"));
    runner.is_interactive = true;
    loop {
        match editor.readline(if text.is_empty() { "pipegen> " } else { "     ... " }) {
            Ok(line) => text += &(line + "\n"),
            Err(ReadlineError::Interrupted) => text.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        if is_ready(&text) {
            editor.add_history_entry(without_passwords(text.trim()))?;
            history.iter().for_each(|history| _ = editor.append_history(history));
            if !obey(runner, &std::mem::take(&mut text)).inspect_err(crate::complaint::complain).unwrap_or(true) {
                return Ok(());
            }
        }
    }
}
