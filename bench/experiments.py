"""The experiments on one host. Each gives a table, and some a chart."""

import re
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import mean, median

from report import Table, chart
from timing import SCRATCH, Result, Way, compare
from transfers import PAPER, Side, Transfer, depot, five_engines, limit, parquet, slate
from workshop import LAST_RELEASE, LINEITEM, ROOT


@dataclass
class Scale:
    rows: int
    repeats: int


def ratio(slow: Result, fast: Result) -> str:
    return f"{slow.median / fast.median:.2f}"


def details(results: dict[str, Result], title: str) -> Table:
    table: Table = [[title, "Seconds", "Spread", "CPU seconds", "Peak MB out, in"]]
    for each in results.values():
        peaks = ", ".join(f"{peak:.0f}" for peak in each.peak_mb)
        table.append([each.name, f"{each.median:.3f}", f"{each.spread:.0%}", f"{mean(each.cpu):.2f}", peaks])
    return table


def kinds_of_engine(rows: int) -> dict[str, Transfer]:
    return {
        "Hand-written CSV": five_engines(rows)["trellis"],
        "dyn Write and a Display enum": depot(PAPER, rows),
        "csv with serde": slate(rows, "--typed"),
        "serde_json lines": slate(rows, "--typed --format jsonl"),
    }


def headline(scale: Scale) -> list[Table]:
    """Each kind of engine by every way, on the paper's schema."""
    cases = kinds_of_engine(scale.rows)
    ways = [
        replace(way, name=f"{case}: {way.name}", group=case)
        for case, each in cases.items()
        for way in (each.file(), each.fifo(), each.redirect(), each.pipe())
    ]
    results = compare([*ways, limit(scale.rows, "csv with serde"), parquet(scale.rows)], scale.repeats)
    table: Table = [["Engine", "Against a file", "Against `mkfifo`", "Time against the limit"]]
    for case in cases:
        file, fifo, pipe = (results[f"{case}: {way}"] for way in ("file", "mkfifo", "pipe"))
        table.append([case, ratio(file, pipe), ratio(fifo, pipe), ratio(pipe, results["limit"])])
    bars = {name: result.median for name, result in results.items()}
    chart("ways", f"Seconds to move {scale.rows:,} rows", bars, lambda name: name.endswith("pipe"))
    return [table, details(results, "Way")]


def release(scale: Scale) -> list[Table]:
    """Each kind of engine as the last release generates it, and as this one does."""
    table: Table = [["Engine", "Last release, seconds", "Now", "Time against the last release", "CPU time"]]
    for case, each in kinds_of_engine(scale.rows).items():
        old, new = compare([each.pipe("old", (LAST_RELEASE, LAST_RELEASE)), each.pipe()], scale.repeats).values()
        cpu = median(new.cpu) / median(old.cpu)
        table.append([case, f"{old.median:.3f}", f"{new.median:.3f}", ratio(new, old), f"{cpu:.2f}"])
    return [table]


def against_both(cases: dict[str, tuple[Transfer, tuple[str, str]]], scale: Scale, title: str) -> Table:
    table: Table = [[title, "Pipe, seconds", "Against a file", "Against `mkfifo`"]]
    for case, (each, levels) in cases.items():
        file, fifo, pipe = compare([each.file(), each.fifo(), each.pipe(levels=levels)], scale.repeats).values()
        table.append([case, f"{pipe.median:.2f}", ratio(file, pipe), ratio(fifo, pipe)])
    return table


def data(scale: Scale) -> list[Table]:
    """Kinds of data."""
    rows = scale.rows
    cases = {
        "Integers": depot("i" * 7, rows),
        "Doubles": depot("f" * 7, rows),
        "Strings": depot("t" * 7, rows),
        "10% NULLs": depot(PAPER, rows, 10),
        "TPC-H lineitem": depot(LINEITEM, rows),
        "200 columns": depot("if" * 100, rows * 7 // 200),
    }
    table = against_both({case: (each, ("library", "library")) for case, each in cases.items()}, scale, "Data")
    chart("data", "Speed against a file", {row[0]: float(row[2]) for row in table[1:]}, lambda _: True)
    return [table]


def idioms(scale: Scale) -> list[Table]:
    """Other ways to format and parse, and one side that has only text."""
    engines, best = five_engines(scale.rows), ("library", "library")
    cases = {
        "A quote-aware splitter": (engines["shoal"], best),
        "csv records": (slate(scale.rows, ""), best),
        "serde_json values": (slate(scale.rows, "--format jsonl"), best),
        "Exporter at redirect": (depot(PAPER, scale.rows), ("redirect", "library")),
        "Importer at redirect": (depot(PAPER, scale.rows), ("library", "redirect")),
    }
    return [against_both(cases, scale, "Case")]


def pairs(scale: Scale) -> list[Table]:
    """Each of five engines into each other one, against a file."""
    engines, speeds = five_engines(scale.rows), {}
    for source, out in engines.items():
        for target in (name for name in engines if name != source):
            each = Transfer(out.export, engines[target].load)
            file, pipe = compare([each.file(), each.pipe()], scale.repeats).values()
            speeds[f"{source} into {target}"] = file.median / pipe.median
    table: Table = [["From", *(f"into {name}" for name in engines)]]
    for source in engines:
        table.append([source, *(f"{speeds[f'{source} into {to}']:.1f}" if to != source else "" for to in engines)])
    chart("pairs", "Speed against a file", speeds, lambda _: True)
    return [table, [["Mean of the pairs"], [f"{mean(speeds.values()):.2f}"]]]


def size(scale: Scale) -> list[Table]:
    """Time for each row and memory, as the table grows."""
    counts = [scale.rows // 10, scale.rows, scale.rows * 10]
    ways = [
        replace(five_engines(rows)["trellis"].pipe(f"{rows:,}"), group=str(rows), is_self_checked=True)
        for rows in counts
    ]
    table = details(results := compare(ways, scale.repeats), "Rows")
    times = [f"{1e9 * result.median / rows:.0f}" for result, rows in zip(results.values(), counts, strict=True)]
    tiny = replace(five_engines(10)["trellis"].pipe("10 rows, with the importer waiting"), head_start=0.05)
    rows = [[*row, cell] for row, cell in zip(table, ["Nanoseconds a row", *times], strict=True)]
    return [rows, details(compare([tiny], 21), "Rows")]


def workers(scale: Scale) -> list[Table]:
    """The parallel engine with as many workers on each side."""
    table: Table = [["Workers", "Pipe, seconds", "Against a file"]]
    for count in (1, 2, 4, 8):
        flags = f"--workers {count}"
        each = Transfer(Side("shoal", f"export {scale.rows} @{{}} {flags}"), Side("shoal", f"import @{{}} {flags}"))
        file, pipe = compare([each.file(), each.pipe()], scale.repeats).values()
        table.append([str(count), f"{pipe.median:.2f}", ratio(file, pipe)])
    return [table]


def steps(scale: Scale) -> list[Table]:
    """Each optimisation added in turn, and the size of a batch."""
    each, socket = five_engines(scale.rows)["trellis"], "transport=socket"
    ladder = [
        each.file(),
        each.pipe("text over a socket", ("redirect", "redirect"), socket),
        each.pipe("typed columns", options=socket),
        each.pipe("typed columns in shared memory"),
    ]
    batches = [each.pipe(f"{size:,}", options=f"batch={size}") for size in (512, 2048, 8192, 32768)]
    results = compare(ladder, scale.repeats)
    chart("steps", "Seconds", {name: result.median for name, result in results.items()}, lambda name: name != "file")
    return [details(results, "Step"), details(compare(batches, scale.repeats), "Bytes in a batch")]


def consumers(scale: Scale) -> list[Table]:
    """A generated engine into DuckDB and into Spark. The time that Python and Java take to start is left out."""
    table: Table = [["Into", "Pipe, seconds", "Against a CSV file"]]
    export = five_engines(scale.rows)["ledger"].export
    for consumer in ("DuckDB", "Spark, first read", "Spark, second read"):
        load = [sys.executable, str(ROOT / "bench/consumer.py"), consumer]
        file = Way("file", export.command("t"), [*load, "t"], waits_for_word=True, in_turn=True)
        pipe = Way("pipe", export.command("db://t", "library"), [*load, "db://t"], waits_for_word=True)
        by_file, by_pipe = compare([file, pipe], scale.repeats).values()
        table.append([consumer, f"{by_pipe.median:.2f}", ratio(by_file, by_pipe)])
    return [table]


def instructions(command: list[str]) -> int:
    grind = ["valgrind", "--tool=callgrind", "--callgrind-out-file=/dev/null", *command]
    counted = re.search(
        r"Collected : (\d+)", subprocess.run(grind, cwd=SCRATCH, capture_output=True, text=True, check=True).stderr
    )
    return int(counted.group(1)) if counted else 0


def files(_: Scale) -> list[Table]:
    """What the rewrite costs an ordinary file, in instructions."""
    rows = 30_000
    cases = five_engines(rows) | {"depot": depot(PAPER, rows), "slate, records": slate(rows, "")}
    table: Table = [["Engine", "Export", "Import"]]
    for case, each in (cases | {"slate, JSON": slate(rows, "--typed --format jsonl")}).items():
        SCRATCH.mkdir(exist_ok=True)
        path = re.sub(r"\W", "", case)
        sides = ((each.export, path), (each.load, path + each.part))
        costs = (
            instructions(side.command(name, "library")) / instructions(side.command(name)) - 1 for side, name in sides
        )
        table.append([case, *(f"{cost:+.1%}" for cost in costs)])
    return [table]


def huge(_: Scale) -> list[Table]:
    """More than 2^32 rows and 100 GB on the wire, once."""
    rows = 2**32 + 1000
    way = replace(depot("iii", rows).pipe(f"{rows:,}"), must_print=f"rows={rows} ")
    return [details(compare([way], 1), "Rows")]


Experiment = Callable[[Scale], list[Table]]
