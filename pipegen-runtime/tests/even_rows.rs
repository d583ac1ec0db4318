//! Rows of nothing but numbers take short ways on both sides, and must still equal their text.

use fastrand::Rng;
use pipegen::{AString, DataPipe};
use std::io::{self, BufRead, Write};
use std::thread;

fn name(test: &str, batch: usize) -> String {
    format!("db://even-{}-{test}?batch={batch}&timeout=60", std::process::id())
}

/// Rows that are alike: whether each column holds floats, the sign between them, and how many.
type Run = (Vec<bool>, char, usize);

macro_rules! write_runs {
    ($home:ident, $out:expr, $runs:expr) => {{
        let rng = &mut Rng::with_seed(7);
        for (columns, sign, rows) in $runs {
            for (index, is_float) in (0..*rows).flat_map(|_| columns.iter().enumerate()) {
                let end = if index + 1 == columns.len() { '\n' } else { *sign };
                if *is_float {
                    $home::write!($out, "{}{end}", rng.f64() - 0.2)?;
                } else {
                    $home::write!($out, "{}{end}", rng.i64(..) >> rng.u8(..64))?;
                }
            }
        }
        $out.flush()
    }};
}

/// Each way to cut a line, asked of a `&str` or of an `AStr`.
macro_rules! cuts {
    ($line:expr, $sign:expr) => {{
        let (line, sign) = ($line.trim_end_matches('\n'), $sign);
        let numbers: Vec<_> = line.split(sign).map(|it| (it.parse::<i64>(), it.trim().parse::<f64>())).collect();
        let mut both = line.split(sign);
        let ends = (both.next(), both.next_back(), both.clone().count(), both.next_back(), both.next());
        let limited: [Vec<_>; 2] = [line.splitn(2, sign).collect(), line.rsplitn(3, sign).collect()];
        let others: [Vec<_>; 2] = [line.split_terminator(sign).collect(), $line.split(sign).collect()];
        let rest = line.split_once(sign).map(|(_, rest)| rest.rsplit(sign).collect::<Vec<_>>());
        format!("{numbers:?} {ends:?} {limited:?} {others:?} {rest:?}")
    }};
}

#[test]
fn even_rows_are_cut_as_their_text_is_and_a_line_that_is_kept_never_changes() -> io::Result<()> {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let sign = rng.choice([',', '\t', ' ', '-', '.', '\0']).unwrap();
        let mut columns: Vec<_> = (0..rng.u8(1..6)).map(|_| rng.bool()).collect();
        let run = |_| {
            columns[0] ^= rng.bool();
            (columns.clone(), if rng.u8(..4) == 0 { '|' } else { sign }, rng.usize(1..700))
        };
        let (runs, mut text): (Vec<Run>, _) = ((0..4).map(run).collect(), Vec::new());
        write_runs!(std, text, &runs)?;
        let (text, name) = (String::from_utf8(text).unwrap(), name("cuts", [512, 2048, 32768][seed as usize % 3]));
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut out = DataPipe::create(&name)?;
                write_runs!(pipegen, out, &runs)
            });
            let mut input = pipegen::BufReader::new(DataPipe::open(&name)?);
            let (mut line, mut kept) = (AString::new(), Vec::new());
            for expected in text.split_inclusive('\n') {
                line.clear();
                assert!(pipegen::read_line!(input, &mut line)? > 0);
                assert_eq!(cuts!(line, sign), cuts!(expected, sign), "seed {seed}");
                kept.extend((rng.u8(..) == 0).then(|| (line.clone(), expected)));
            }
            assert_eq!(pipegen::read_line!(input, &mut line)?, 0);
            kept.iter().for_each(|(line, expected)| assert_eq!(line.text(), expected, "seed {seed}"));
            io::Result::Ok(())
        })?;
    }
    Ok(())
}

/// It has the size and the address of what it wraps.
struct Doubling(pipegen::BufWriter<DataPipe>);

impl Write for Doubling {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(&bytes.iter().flat_map(|byte| [*byte; 2]).collect::<Vec<_>>()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[test]
fn a_number_goes_to_the_writer_that_a_box_holds_now() {
    #[pipegen::guard]
    fn export(names: &[String; 3]) -> io::Result<()> {
        let open = |name| DataPipe::create(name).map(pipegen::BufWriter::new);
        let mut boxes: [Box<dyn Write + Send>; 3] = [
            pipegen::boxed(open(&names[0])?),
            pipegen::boxed(DataPipe::create(&names[1])?),
            pipegen::boxed(Doubling(open(&names[2])?)),
        ];
        for key in 0..6 {
            let borrowed: &mut dyn Write = &mut boxes[0];
            pipegen::write!(borrowed, "{key}")?;
            pipegen::writeln!(boxes[0], ",{}", key * 10)?;
            boxes.rotate_left(1);
        }
        Ok(())
    }
    let names = ["first", "second", "third"].map(|test| name(test, 512));
    thread::scope(|scope| {
        let readers = names.each_ref().map(|name| scope.spawn(move || pipegen::fs::read_to_string(name).unwrap()));
        export(&names).unwrap();
        let texts = readers.map(|reader| reader.join().unwrap());
        assert_eq!(texts, ["0,0\n3,30\n", "1,10\n4,40\n", "22,,2200\n\n55,,5500\n\n"]);
    });
}
