//! Runs the check that `TARGET` names.

#![no_main]

use std::sync::LazyLock;

static CHECK: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("TARGET").unwrap_or_default();
    pipegen_table::fuzz::targets().find(|(known, _)| *known == name).expect("TARGET names a check").1
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| CHECK(data));
