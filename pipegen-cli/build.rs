//! Embeds the runtime's source, which `generate` copies into each engine.
//!
//! It is reached through the links in `embedded`, which `cargo package` follows.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

const PARTS: [(&str, &str); 14] = [
    ("runtime.toml", "Cargo.toml"),
    ("runtime", "src"),
    ("macros.toml", "macros/Cargo.toml"),
    ("macros", "macros/src"),
    ("pipe.toml", "pipe/Cargo.toml"),
    ("pipe", "pipe/src"),
    ("store.toml", "store/Cargo.toml"),
    ("store", "store/src"),
    ("arrow.toml", "adapters/arrow/Cargo.toml"),
    ("arrow", "adapters/arrow/src"),
    ("datafusion.toml", "adapters/datafusion/Cargo.toml"),
    ("datafusion", "adapters/datafusion/src"),
    ("polars.toml", "adapters/polars/Cargo.toml"),
    ("polars", "adapters/polars/src"),
];

fn main() -> io::Result<()> {
    let root = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join("embedded");
    let mut files = Vec::new();
    for (link, place) in PARTS {
        let source = root.join(link).canonicalize()?;
        println!("cargo::rerun-if-changed={}", source.display());
        gather(&source, Path::new(place), &mut files)?;
    }
    files.sort();
    // `cargo fmt --all` reaches path dependencies, and the engine's style is not ours.
    let mut table = r#"("rustfmt.toml", "disable_all_formatting = true\n"),"#.to_owned();
    for (place, file) in files {
        let text = fs::read_to_string(&file)?;
        // Tests come last in each file, and an engine has no use for them.
        let tests = ["\n[dev-dependencies]", "\n#[cfg(test)]\nmod tests {"].iter().find_map(|start| text.find(start));
        let text = text[..tests.unwrap_or(text.len())].replace("#[cfg(test)]\nmod tests;\n", "");
        let text = text.replace("path = \"../pipegen-store\"", "path = \"store\"");
        let text = text.replace("path = \"../pipegen-pipe\"", "path = \"pipe\"");
        let _ = writeln!(table, "({place:?}, {text:?}),");
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("runtime.rs"), format!("&[{table}]"))
}

fn gather(path: &Path, place: &Path, files: &mut Vec<(PathBuf, PathBuf)>) -> io::Result<()> {
    if path.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| {
            entry.and_then(|entry| gather(&entry.path(), &place.join(entry.file_name()), files))
        });
    }
    files.extend((!path.ends_with("tests.rs")).then(|| (place.to_owned(), path.to_owned())));
    Ok(())
}
