//! Embeds the runtime's source, which `generate` copies into each engine.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let root = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("../pipegen-runtime");
    let mut files = Vec::new();
    for part in ["Cargo.toml", "src", "macros/Cargo.toml", "macros/src"] {
        println!("cargo::rerun-if-changed={}", root.join(part).display());
        gather(&root.join(part), &mut files)?;
    }
    files.sort();
    let mut table = String::new();
    for file in files {
        let text = fs::read_to_string(&file)?;
        // Tests come last in each file, and an engine has no use for them.
        let tests = ["\n[dev-dependencies]", "\n#[cfg(test)]\nmod tests {"].iter().find_map(|start| text.find(start));
        let text = text[..tests.unwrap_or(text.len())].replace("#[cfg(test)]\nmod tests;\n", "");
        let _ = writeln!(table, "({:?}, {text:?}),", file.strip_prefix(&root).unwrap_or(&file));
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("runtime.rs"), format!("&[{table}]"))
}

fn gather(path: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if path.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| gather(&entry?.path(), files));
    }
    files.extend((!path.ends_with("tests.rs")).then(|| path.to_owned()));
    Ok(())
}
