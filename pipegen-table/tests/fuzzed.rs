//! The fuzzer's starting points, and each input on which it has found a fault.
#![cfg(feature = "fuzz")]

use std::fs;
use std::path::Path;

#[test]
fn kept_inputs_pass_their_checks() {
    for (name, check) in pipegen_table::fuzz::targets() {
        for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/inputs").join(name)).unwrap() {
            let path = entry.unwrap().path();
            println!("{}", path.display());
            check(&fs::read(path).unwrap());
        }
    }
}
