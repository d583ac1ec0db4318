//! Runs one query over a CSV file again and again, and shows it getting faster.
//!
//! `cargo run --release -p pipegen-store --example orders`

use pipegen_store::{Column, Filter, Kind, Parser, Records, Store};
use std::io::{self, Write};
use std::time::Instant;

const FIELDS: [(&str, Kind); 3] = [("id", Kind::Int), ("city", Kind::Text), ("price", Kind::Float)];

/// Lines such as `7,Oslo,12.5`, after a header.
struct Orders;

impl Parser for Orders {
    fn options(&self) -> String {
        "commas, with a header".into()
    }

    fn records(&self) -> Records {
        Records::Lines
    }

    fn kind(&self, field: &str) -> Option<Kind> {
        FIELDS.iter().find(|(name, _)| *name == field).map(|(_, kind)| *kind)
    }

    fn parse(&self, text: &[u8], offset: u64, fields: &[&str], columns: &mut [Column]) -> io::Result<()> {
        for line in std::str::from_utf8(text).map_err(io::Error::other)?.lines().skip(usize::from(offset == 0)) {
            let bad = || io::Error::other(format!("`{line}` is not an order"));
            let (id, rest) = line.split_once(',').ok_or_else(bad)?;
            let (city, price) = rest.split_once(',').ok_or_else(bad)?;
            for (field, column) in fields.iter().zip(&mut *columns) {
                match *field {
                    "id" => column.push(id.parse::<i64>().map_err(|_| bad())?),
                    "price" => column.push(price.parse::<f64>().map_err(|_| bad())?),
                    _ => column.push(city),
                }
            }
        }
        Ok(())
    }
}

fn main() -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("orders.csv");
    let mut file = io::BufWriter::new(std::fs::File::create(&path)?);
    writeln!(file, "id,city,price")?;
    for id in 0..1_000_000 {
        writeln!(file, "{id},{},{:.2}", ["Oslo", "Lima", "Pune"][id % 3], 100.0 * fastrand::f64())?;
    }
    file.flush()?;
    // Until a file has been left alone for two seconds, each job compares all of it with the store.
    std::thread::sleep(std::time::Duration::from_millis(2100));

    let orders = Store::at(folder.path().join("store")).table(path, Orders);
    let dear = Filter::new("price", 99.0..);
    for job in 1..=20 {
        let started = Instant::now();
        let summary = orders.aggregate("price", Some(&dear))?;
        println!("job {job:2}: {} orders worth {:.2}, in {:.1?}", summary.rows(), summary.sum(), started.elapsed());
    }
    orders.scan(&["id", "city"], Some(&Filter::new("id", 0..3)), |batch| {
        batch[0].iter().zip(batch[1].iter()).for_each(|row| println!("{row:?}"));
        Ok(())
    })
}
