fn run(statements: impl Iterator<Item = String>) -> Outcome<String> {
    let (mut db, mut last) = (spg_embedded::Database::open_in_memory(), String::new());
    for statement in std::iter::once("CREATE TABLE t (k INT, a INT, x FLOAT)".into()).chain(statements) {
        last = digest(&db.execute(&statement).map_err(|error| format!("{error:?}"))?);
    }
    Ok(last)
}

fn export(path: &str, rows: i32) -> Outcome<()> {
    let inserts = (0..rows).map(|key| format!("INSERT INTO t VALUES {:?}", row(key)));
    run(inserts.chain([format!("COPY t TO '{path}' WITH (FORMAT csv)")])).map(drop)
}

fn import(path: &str) -> Outcome<String> {
    run([format!("COPY t FROM '{path}' WITH (FORMAT csv)"), "SELECT * FROM t".into()].into_iter())
}
