fn export(_: &str, _: i32) -> Outcome<()> {
    Err("this crate only imports".into())
}

fn import(path: &str) -> Outcome<String> {
    let (folder, file) = path.rsplit_once('/').ok_or("a table needs a folder")?;
    let mut glue = gluesql_core::prelude::Glue::new(gluesql_csv_storage::CsvStorage::new(format!("{folder}/"))?);
    Ok(digest(&glue.execute(format!("SELECT * FROM {}", file.trim_end_matches(".csv")))?))
}
