//! Random jobs, appends, edits, damage, kills and jobs at the same time. `PIPEGEN_TEST_SEEDS` widens the sweep.

use crate::model::{rows, Job, World};
use pipegen_store::Store;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, thread, time::Duration};

const TEST: &str = "seeded::any_history_gives_the_raw_file_s_answers";
const VICTIM: &str = "PIPEGEN_TEST_VICTIM";

/// A history keeps to a few jobs, so that their columns get far.
fn jobs(seed: u64) -> [Job; 3] {
    let rng = &mut fastrand::Rng::with_seed(seed);
    std::array::from_fn(|_| Job::random(rng))
}

fn work_until_killed(orders: &str) -> ! {
    let (seed, folder) = orders.split_once(' ').unwrap();
    let (store, path) = (Store::at(Path::new(folder).join("store")), Path::new(folder).join("t.csv"));
    jobs(seed.parse().unwrap()).iter().cycle().take(1000).for_each(|job| drop(job.run(&store, &path)));
    std::process::exit(0)
}

fn kill_a_job(world: &World, seed: u64, rng: &mut fastrand::Rng) {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", TEST]).env(VICTIM, format!("{seed} {}", world.folder.path().display()));
    let mut victim = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    thread::sleep(Duration::from_micros(rng.u64(2_000..40_000)));
    victim.kill().and_then(|()| victim.wait()).unwrap();
}

fn change_file(world: &mut World, rng: &mut fastrand::Rng) {
    let starts: Vec<_> = world.text.match_indices("\n7,").map(|(at, _)| at + 1).collect();
    let (at, count) = (starts[rng.usize(..starts.len())], rng.usize(1..200));
    match rng.u8(..6) {
        0 => world.text.replace_range(at..at + 1, "9"),
        1 => world.text.insert_str(at, &rows(rng, count)),
        2 if starts.len() > 500 => world.text.truncate(at.max(starts[400])),
        3 if world.text.ends_with('\n') => world.text.push('1'),
        _ => {
            world.text += &(if world.text.ends_with('\n') { "" } else { "2,0.5,x,3\n" }.to_owned() + &rows(rng, count))
        }
    }
    if rng.bool() {
        fs::remove_file(&world.path).unwrap();
    }
    world.save();
}

fn damage_store(world: &World, rng: &mut fastrand::Rng) {
    let files = world.stored_files();
    let Some(file) = rng.choice(&files).filter(|file| !file.ends_with("pipegen-format")) else { return };
    let mut bytes = fs::read(file).unwrap();
    let at = rng.usize(..bytes.len().max(1));
    match rng.u8(..4) {
        0 => return fs::remove_file(file).unwrap(),
        1 => bytes.truncate(at),
        2 => bytes = fs::read(rng.choice(&files).unwrap()).unwrap(),
        _ => bytes.get_mut(at).into_iter().for_each(|byte| *byte ^= 1),
    }
    fs::write(file, bytes).unwrap();
}

#[test]
fn any_history_gives_the_raw_file_s_answers() {
    if let Ok(orders) = env::var(VICTIM) {
        work_until_killed(&orders);
    }
    for seed in 0..env::var("PIPEGEN_TEST_SEEDS").map_or(6, |seeds| seeds.parse::<u64>().unwrap() / 100) {
        let (mut world, jobs, rng) = (World::new(seed, 2000), jobs(seed), &mut fastrand::Rng::with_seed(seed));
        world.store = world.store.clone().with_share([0.125, 0.3, 1.0][rng.usize(..3)]);
        for _ in 0..60 {
            match rng.u8(..20) {
                0 | 1 => change_file(&mut world, rng),
                2 => damage_store(&world, rng),
                3 => kill_a_job(&world, seed, rng),
                4 => thread::scope(|scope| {
                    jobs.iter().chain(&jobs).for_each(|job| drop(scope.spawn(|| world.check(job))));
                    if rng.u8(..8) == 0 {
                        pipegen_store::internal::clear(&world.store).unwrap();
                    }
                }),
                5 => _ = world.check(&Job::random(rng)),
                _ => _ = world.check(&jobs[rng.usize(..3)]),
            }
        }
    }
}
