//! How far each job gets, and what happens as the file and the store change.

use crate::model::{rows, Csv, Job, World};
use pipegen_store::internal::list;
use pipegen_store::{Filter, Value};
use std::cell::Cell;
use std::os::unix::fs::PermissionsExt;

/// With this many rows the file has its full count of splits.
const ROWS: usize = 6000;

fn by_a(other: &'static str) -> Job {
    Job::new(&["a", other], "a", 7, 200)
}

fn by_b() -> Job {
    Job::new(&["b", "d"], "b", -0.1, 0.1)
}

#[test]
fn each_job_loads_an_eighth_of_only_its_fields() {
    let (world, job) = (World::new(1, ROWS), Job { fields: vec!["b"], filter: None });
    for done in 0..8 {
        let parsed = world.check(&job) as f64 / world.text.len() as f64;
        assert!((parsed - (1.0 - f64::from(done) / 8.0)).abs() < 0.08, "job {done} parsed {parsed}");
    }
    assert_eq!((world.column("b").loaded, world.column("a").loaded, world.check(&job)), (1.0, 0.0, 0));
    assert!(world.stored_files().iter().all(|file| file.metadata().unwrap().permissions().mode() & 0o077 == 0));
}

/// Section 2.3 of the paper, where a job loads a quarter. X and Y filter one column, and Z another.
#[test]
fn the_paper_s_four_cases_end_loaded_and_sorted() {
    for case in ["XXXXYYYY", "XXYYYYXX", "XXXXYYYYZZZZ", "XXYYYYXXZZZZ", "XXZZZZXX"] {
        let mut world = World::new(2, ROWS);
        world.store = world.store.clone().with_share(0.25);
        let job = |letter| [by_a("b"), by_a("c"), by_b()]["XYZ".find(letter).unwrap()].clone();
        case.chars().for_each(|letter| _ = world.check(&job(letter)));
        assert!(case.chars().all(|letter| world.check(&job(letter)) == 0), "{case}");
        assert_eq!((world.column("a").sorted, world.column("b").sorted > 0.0), (1.0, case.contains('Z')), "{case}");
    }
}

#[test]
fn sorting_takes_even_steps_on_skewed_values_of_each_kind() {
    for job in [by_a("c"), by_b(), Job::new(&["c", "a"], "c", "k1", "k2")] {
        let (world, key) = (World::new(3, ROWS), job.fields[0]);
        let slices = || world.stored_files().into_iter().filter(|file| file.to_str().unwrap().contains("order-"));
        let mut jobs = 0;
        while world.column(key).sorted < 1.0 || world.column(key).runs > 1 {
            let before: Vec<_> = slices().collect();
            world.check(&job);
            let added = slices().filter(|file| !before.contains(file) && file.extension().is_some());
            let rows = |file| {
                let reader = arrow_ipc::reader::FileReader::try_new(std::fs::File::open(file).unwrap(), None).unwrap();
                reader
                    .map(|batch| batch.unwrap())
                    .filter(|it| it.num_columns() == 2)
                    .map(|it| it.num_rows())
                    .sum::<usize>()
            };
            let moved: usize = added.map(rows).sum();
            jobs += 1;
            assert!(moved <= ROWS / 4 + ROWS / 32 && jobs < 20, "job {jobs} moved {moved} rows of {key}");
        }
        (0..5).for_each(|_| _ = world.check(&job));
        let files = world.stored_files();
        assert_eq!((world.check(&job), world.stored_files()), (0, files));
    }
}

#[test]
fn an_edit_is_seen_under_the_same_size_and_time_and_a_log_keeps_its_columns() {
    let mut world = World::new(4, ROWS);
    world.store = world.store.clone().with_share(1.0);
    // From now on the file is taken on trust while its inode and change time stay.
    std::thread::sleep(std::time::Duration::from_millis(2100));
    (0..3).for_each(|_| _ = world.check(&by_a("b")));
    let at = world.text.len() / 2
        + world.text.as_bytes()[world.text.len() / 2..].windows(3).position(|it| it == b"\n7,").unwrap();
    world.text.replace_range(at + 1..at + 2, "8");
    world.save();
    assert!((1..world.text.len() / 32).contains(&world.check(&by_a("b"))));
    world.text += &rows(&mut fastrand::Rng::with_seed(5), 100);
    world.save();
    assert!((1..world.text.len() / 16).contains(&world.check(&by_a("b"))));
}

#[test]
fn a_parse_error_is_met_at_every_stage() {
    let mut world = World::new(5, 500);
    world.text += "900,0.5,x,not a number\n";
    world.save();
    for _ in 0..12 {
        world.check(&by_a("b"));
        assert_eq!(by_a("d").run(&world.store, &world.path).0, Err("bad d".into()));
    }
}

#[test]
fn the_table_that_was_used_longest_ago_makes_room() {
    let (world, job) = (World::new(6, ROWS), Job { fields: vec!["d"], filter: None });
    let store = world.store.clone().with_share(1.0);
    let copies = ["1.csv", "2.csv", "3.csv"].map(|name| world.path.with_file_name(name));
    copies.iter().for_each(|copy| std::fs::write(copy, &world.text).unwrap());
    job.run(&store, &copies[0]).0.unwrap();
    let size = list(&store).unwrap()[0].stored_bytes;
    let store = store.with_limit(5 * size / 2);
    for copy in [1, 0, 2] {
        std::thread::sleep(std::time::Duration::from_millis(20));
        job.run(&store, &copies[copy]).0.unwrap();
    }
    let files: Vec<_> =
        list(&store).unwrap().into_iter().map(|table| table.file.rsplit('/').next().unwrap().to_owned()).collect();
    assert_eq!(files, ["1.csv", "3.csv"]);

    let tiny = store.with_limit(size / 2);
    assert_eq!(job.run(&tiny, &world.path).0, job.expected(&world.text));
    assert!(list(&tiny).unwrap().iter().map(|table| table.stored_bytes).sum::<u64>() < size * 6 / 10);
}

#[test]
fn aggregates_pass_over_nulls_and_misuse_is_an_error() {
    let mut world = World::new(7, 0);
    world.text += "1,NaN,b,9223372036854775807\n2,0.5,,9223372036854775807\n3,,a,\n4,9,z,1\n";
    world.save();
    let (parsed, filter) = (Cell::new(0), Filter::new("a", ..4));
    let table = world.store.table(&world.path, Csv(&parsed));
    let [b, c, d] = ["b", "c", "d"].map(|field| table.aggregate(field, Some(&filter)).unwrap());
    assert_eq!((b.rows(), b.count(), b.min(), b.max()), (3, 2, Value::Float(0.5), Value::Float(0.5)));
    assert_eq!((c.min(), c.max(), d.int_sum()), (Value::Text("a"), Value::Text("b"), 2 * i128::from(i64::MAX)));
    let error = |field, filter| table.aggregate(field, Some(&filter)).unwrap_err().to_string();
    assert_eq!(error("e", filter), "the parser has no field called `e`");
    assert_eq!(error("a", Filter::new("b", 1..2)), "`b` holds Float, and the filter's bounds are of another kind");
}
