fn export(_: &str, _: i32) -> Outcome<()> {
    Err("this crate only imports".into())
}

fn import(path: &str) -> Outcome<String> {
    let db = stoolap::Database::open("memory://driver")?;
    db.execute("CREATE TABLE t (k INTEGER PRIMARY KEY, a INTEGER, x FLOAT)", ())?;
    let rows = db.execute(&format!("COPY t FROM '{path}' WITH (FORMAT CSV, HEADER false)"), ())?;
    let mut all = Vec::new();
    for row in db.query("SELECT * FROM t ORDER BY k", ())? {
        let row = row?;
        all.push((row.get::<i64>(0)?, row.get::<i64>(1)?, row.get::<f64>(2)?));
    }
    Ok(format!("{rows} rows, {}", digest(&all)))
}
