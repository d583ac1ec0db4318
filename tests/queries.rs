//! `pipegen query` between two generated engines. `scripts/test` builds its program first.

use crate::pairs::{CSV, invocation};
use crate::workbench::*;
use std::fs;

#[test]
fn an_export_joined_with_a_json_file_feeds_a_second_engine() {
    let (exporter, importer) = (&CSV[1], &CSV[2]);
    let is_kept = |key: &str| key.ends_with(['3', '7']);
    wait(invocation(exporter.0, exporter.1, "joined-all.csv").spawn().unwrap()).ok();
    let all = fs::read_to_string(scratch("joined-all.csv")).unwrap();
    let rows = all.lines().map(|line| (line.split(',').next().unwrap(), line));
    let keys = rows.clone().map(|(key, _)| format!("{{\"key\": {key}, \"flags\": {{\"kept\": {}}}}}\n", is_kept(key)));
    fs::write(scratch("joined-keys.jsonl"), keys.collect::<String>()).unwrap();
    let kept = rows.filter(|(key, _)| is_kept(key)).map(|(_, line)| format!("{line}\n"));
    fs::write(scratch("joined-kept.csv"), kept.collect::<String>()).unwrap();
    let expected = wait(invocation(importer.0, importer.2, "joined-kept.csv").spawn().unwrap()).ok();

    let export = invocation(exporter.0, exporter.1, "db://joined-in").spawn().unwrap();
    let import = invocation(importer.0, importer.2, "db://joined-out").spawn().unwrap();
    let text = "select e.* from 'db://joined-in' e join 'joined-keys.jsonl' j on e.column0 = j.key \
                where j.flags.kept order by 1";
    run(PIPEGEN, &["query", text, "--to", "db://joined-out", "--no-store"]).ok();
    let (exported, imported) = (wait(export).ok(), wait(import).ok());
    assert_eq!(imported.checksum(), expected.checksum());
    assert!(exported.typed_share() > 0.99 && imported.typed_share() > 0.99, "{}{}", exported.err, imported.err);
}
