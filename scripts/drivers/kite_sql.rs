fn run(statements: impl Iterator<Item = String>) -> Outcome<String> {
    let mut db = kite_sql::db::DataBaseBuilder::path(std::env::temp_dir()).build_in_memory()?;
    db.ddl("CREATE TABLE t (k INT PRIMARY KEY, a INT, x DOUBLE)")?;
    let mut seen = Vec::new();
    for statement in statements {
        let mut rows = db.run(&statement)?;
        seen.clear();
        while let Some(text) = rows.next_tuple(|_, tuple| format!("{tuple:?}"))? {
            seen.push(text);
        }
        rows.done()?;
    }
    Ok(digest(&seen))
}

fn export(path: &str, rows: i32) -> Outcome<()> {
    let inserts = (0..rows).map(|key| format!("INSERT INTO t VALUES {:?}", row(key)));
    run(inserts.chain([format!("COPY t TO '{path}'")])).map(drop)
}

fn import(path: &str) -> Outcome<String> {
    run([format!("COPY t FROM '{path}'"), "SELECT * FROM t".into()].into_iter())
}
