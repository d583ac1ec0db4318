//! What is shown only to a person: progress bars and colour.

use console::style;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::IsTerminal;
use std::time::Duration;

/// It is hidden unless standard error is a terminal.
fn bar(length: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_finish(ProgressFinish::AndClear)
}

pub fn spinner() -> ProgressBar {
    bar(None, "{spinner} {elapsed}")
}

pub fn bytes_bar(pipe: &str, length: Option<u64>, uses_output: bool) -> ProgressBar {
    let template = if length.is_some() {
        "{msg} {wide_bar} {bytes} at {bytes_per_sec}"
    } else {
        "{msg} {spinner} {bytes} at {bytes_per_sec}"
    };
    let would_mingle = uses_output && std::io::stdout().is_terminal();
    if would_mingle { ProgressBar::hidden() } else { bar(length, template).with_message(pipe.to_owned()) }
}

/// It has colour only on a terminal, and not under `NO_COLOR`.
pub fn diff(patch: &str) -> String {
    let paint = |line: &str| match line.as_bytes() {
        [b'+', b'+', b'+', ..] | [b'-', b'-', b'-', ..] => style(line).bold().to_string(),
        [b'+', ..] => style(line).green().to_string(),
        [b'-', ..] => style(line).red().to_string(),
        [b'@', ..] => style(line).cyan().to_string(),
        _ => line.to_owned(),
    };
    patch.lines().map(|line| paint(line) + "\n").collect()
}

pub fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog10() / 3).min(4);
    let digits = usize::from(power > 0);
    format!("{:.digits$} {}", bytes as f64 / 1000f64.powi(power as i32), ["B", "kB", "MB", "GB", "TB"][power as usize])
}

pub fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line =
        |row: &[String; N]| row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>();
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}
