//! Before and after, for the edits that say where an export commits.

use super::{Exclusions, Site, plan};
use crate::graph::Graph;
use crate::terms::{Format, Level};

const SAVE: &str = "use std::{fs::File, io::*};
fn save(p: &str) -> Result<()> { File::create(p)?.write_all(b\"1\") }
";

macro_rules! check {
    ($source:expr) => {{
        let source = format!("{SAVE}{}", $source);
        let both = format!("{source}\n\n// ---- becomes ----\n\n{}", rewritten(&source));
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(both);
        });
    }};
}

fn rewritten(source: &str) -> String {
    let graph = Graph::of_source(source);
    let sites: Vec<_> = graph.opens().into_iter().map(|open| Site::new(&graph, open, Format::Csv)).collect();
    let choices: Vec<_> = sites.iter().map(|site| Some(site.rungs(&graph, Level::Redirect).0[0])).collect();
    plan(&graph, &sites, &[], &choices, &Exclusions::default()).unwrap().files.pop_first().unwrap().1.0
}

#[test]
fn a_command_defers_and_its_shell_does_not() {
    check!(
        r#"fn shell() { for line in stdin().lines() { save(&line.unwrap()).ok(); } }
fn main() -> Result<()> {
    let p = argument();
    if p.is_empty() { shell(); } else { save(&p)?; }
    #[cfg(unix)]
    println!("{}", std::process::Command::new("load").spawn()?.wait()?);
    std::net::TcpStream::connect("loader:1")?.write_all(p.as_bytes())?;
    #[cfg(unix)]
    println!("{}", stdin().read_line(&mut String::new())?);
    Ok(())
}"#
    );
}

#[test]
fn tasks_that_are_waited_for_are_deferred_and_others_are_not() {
    check!(
        r#"async fn job(p: String) -> Result<()> { save(&p)?; verify() }
async fn main() -> Result<()> {
    let mut set = JoinSet::new();
    set.spawn(job(first()));
    tokio::spawn(job(second()));
    job(third()).await?;
    set.join_all().await;
    Ok(())
}"#
    );
}

#[test]
fn a_call_through_a_pointer_is_deferred_and_a_server_in_the_same_table_is_marked() {
    check!(
        r#"const COMMANDS: [fn(&str) -> Result<()>; 2] = [save, serve];
fn serve(at: &str) -> Result<()> { TcpListener::bind(at)?.accept().map(drop) }
fn main() -> Result<()> { let command = COMMANDS[choice()]; command(&argument()) }"#
    );
}

#[test]
fn a_statement_waits_for_what_may_still_fail_it() {
    check!(
        r#"fn verify(p: &str) -> Result<()> { Ok(()) }
fn checked() -> Result<()> { for p in stdin().lines() { let p = p?; save(&p)?; verify(&p)?; } Ok(()) }
fn removed() { for p in stdin().lines().flatten() { if save(&p).is_ok() && late() { std::fs::remove_file(&p).ok(); } } }
fn nested() {
    for p in stdin().lines().flatten() {
        match command() {
            1 => if save(&p).is_ok() { if let Err(e) = verify(&p) { println!("error: {e}"); } },
            _ => for e in save(&p).err() { println!("{p}: failed, {e}"); },
        }
        if let Err(e) = verify("history") { println!("error: {e}"); }
    }
}
fn main() -> Result<()> {
    let p = argument();
    match save(&p).and_then(|()| verify(&p)) { Ok(()) => println!("ok"), Err(e) => eprintln!("error: {e}") }
    stdin().read_line(&mut answer)?;
    if answer != "y" { std::process::exit(1); }
    Ok(())
}"#
    );
}
