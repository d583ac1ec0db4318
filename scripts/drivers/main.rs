// The command line of every driver. `scripts/corpus` puts one crate's `export` and `import` after it.

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

fn main() -> Outcome<()> {
    let args: Vec<String> = std::env::args().collect();
    match args.get(3) {
        Some(rows) => export(&args[2], rows.parse()?),
        None => import(&args[2]).map(|digest| println!("{}", digest)),
    }
}

#[allow(dead_code)]
fn row(key: i32) -> (i32, i32, f64) {
    (key, key * 7 % 1000, f64::from(key) / 7.0)
}

#[allow(dead_code)]
fn digest(content: &dyn std::fmt::Debug) -> String {
    let hash =
        format!("{:?}", content).bytes().fold(0u64, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    format!("{:x}", hash)
}
