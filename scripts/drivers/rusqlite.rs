fn export(_: &str, _: i32) -> Outcome<()> {
    Err("this crate only imports".into())
}

fn import(path: &str) -> Outcome<String> {
    let db = rusqlite::Connection::open_in_memory()?;
    rusqlite::vtab::csvtab::load_module(&db)?;
    db.execute_batch(&format!("CREATE VIRTUAL TABLE t USING csv(filename='{path}', header=no)"))?;
    let scan = || db.query_row("SELECT group_concat(c0 || c1 || c2) FROM t", [], |row| row.get::<_, String>(0));
    Ok(digest(&[scan()?, scan()?]))
}
