//! csv-async's serializer gives the same bytes through a pipe as into memory, whatever its options.
#![cfg(feature = "csv-async")]

use csv_async::{AsyncWriterBuilder, QuoteStyle};
use std::io::Read;

type Record = (i64, Option<f64>, String, f32, u64);

#[pipegen::guard]
async fn export(name: &str, builder: &AsyncWriterBuilder, records: &[Record]) -> std::io::Result<()> {
    let file = pipegen::tokio::create(name, tokio::fs::File::create).await?;
    let mut out = pipegen::csv_async::create_serializer(builder, file);
    for record in records {
        out.serialize(record).await?;
    }
    out.flush().await
}

#[tokio::test]
async fn random_records_and_options_give_the_library_s_bytes() {
    for seed in 0..std::env::var("PIPEGEN_TEST_SEEDS").map_or(100, |count| count.parse::<u64>().unwrap() / 10) {
        let (mut rng, mut builder) = (fastrand::Rng::with_seed(seed), AsyncWriterBuilder::new());
        let styles = [QuoteStyle::Necessary, QuoteStyle::Always, QuoteStyle::NonNumeric, QuoteStyle::Never];
        builder.delimiter(rng.choice(*b",,;\t.1e\xA7").unwrap()).quote(rng.choice(*b"\"\"'-\xFE").unwrap());
        builder.quote_style(rng.choice(styles).unwrap());
        let mut record = || {
            let float = [rng.f64(), f64::from_bits(rng.u64(..)), -0.0, 1e21][rng.usize(..4)];
            let text = rng.choice(["", "a,b", "12", "é\"\n"]).unwrap().to_owned();
            (rng.i64(..), rng.bool().then_some(float), text, rng.f32(), rng.u64(..))
        };
        let records: Vec<Record> = (0..200).map(|_| record()).collect();

        let mut in_memory = builder.create_serializer(Vec::new());
        for record in &records {
            in_memory.serialize(record).await.unwrap();
        }
        let name = format!("db://csv-async-{}-{seed}", std::process::id());
        let importer = std::thread::spawn({
            let (name, mut bytes) = (name.clone(), Vec::new());
            move || pipegen::DataPipe::open(name)?.read_to_end(&mut bytes).map(|_| bytes)
        });
        export(&name, &builder, &records).await.unwrap();
        assert!(importer.join().unwrap().unwrap() == in_memory.into_inner().await.unwrap(), "seed {seed}");
    }
}
