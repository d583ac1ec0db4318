"""Whole tables between engines that hold them in memory: DataFusion, Polars, arrow-csv and Python."""

import os
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from statistics import median

from experiments import Scale
from report import Table, chart
from timing import SCRATCH, VARIABLES, Way, compare
from workshop import ROOT, TARGET, WORK, pipegen

PROGRAMS = TARGET / "published/bin"
FORMATS = {"csv": "a CSV file", "parquet": "Parquet", "arrow": "an IPC file"}
LINEITEM_ROWS = 6_001_215


@cache
def program(name: str) -> str:
    build_all()
    return str(PROGRAMS / name)


@cache
def build_all() -> None:
    subprocess.run([ROOT / "scripts/published", "--build-only"], env=os.environ | {"PIPEGEN": pipegen()}, check=True)


class Shell:
    """A running program that answers each command with a line. Its start is in no measured time."""

    def __init__(self, *command: str) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            command, cwd=SCRATCH, env=os.environ | VARIABLES, stdin=pipe, stdout=pipe, text=True
        )

    def send(self, line: str) -> None:
        print(line, file=self.process.stdin, flush=True)

    def answer(self) -> str:
        assert self.process.stdout
        line: str = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"{self.process.args!r} failed")
        return line

    def ask(self, line: str) -> str:
        self.send(line)
        return self.answer()

    def close(self) -> None:
        self.process.communicate()


class DataFusion(Shell):
    """datafusion-cli, with the same commands."""

    def __init__(self) -> None:
        super().__init__(program("datafusion-cli"), "--quiet", "--format", "nd-json", "--maxrows", "inf")

    def send(self, line: str) -> None:
        verb, _, name = line.partition(" ")
        statements = {
            "load": f"CREATE TABLE t AS SELECT * FROM '{name}'; SELECT count(*) FROM t;",
            "save": f"COPY t TO '{name}';",
            "sample": "SELECT 1;",
        }
        super().send(statements.get(verb) or self.checksum())

    def checksum(self) -> str:
        super().send(
            "SELECT string_agg(column_name || ' ' || data_type, ' ') FROM information_schema.columns "
            "WHERE table_name = 't';"
        )
        words = self.answer().split('"')[-2].split()
        sums = {"Int64": "sum({})", "Float64": "sum(cast({} * 1e6 AS BIGINT))", "Utf8": "sum(length({}))"}
        columns = zip(words[::2], words[1::2], strict=False)
        terms = (f"{sums.get(kind, 'max({})').format(name)} AS {name}_{kind}" for name, kind in columns)
        return f"SELECT count(*), {', '.join(terms)} FROM t;"


ENGINES: dict[str, Callable[[], Shell]] = {
    "DataFusion": DataFusion,
    "Polars": lambda: Shell(program("frames")),
    "arrow-csv": lambda: Shell(program("quiver")),
}


def tables(scale: Scale) -> dict[str, str]:
    """Each table as a Parquet file. lineitem has two fifths as many rows."""
    folder = WORK / f"tables-{scale.rows}"
    if not (folder / "lineitem.parquet").exists():
        folder.mkdir(exist_ok=True)
        save = [program("quiver"), f"sample {scale.rows}", "save paper.parquet"]
        subprocess.run(save, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        factor = str(0.4 * scale.rows / LINEITEM_ROWS)
        subprocess.run(["tpchgen-cli", "parquet", "-s", factor, "--tables", "lineitem"], cwd=folder, check=True)
    return {"The paper's schema": str(folder / "paper.parquet"), "`lineitem`": str(folder / "lineitem.parquet")}


def ready(shell: Shell) -> Shell:
    shell.ask("sample 0")
    return shell


def seconds_for(*steps: tuple[Shell, str]) -> float:
    """Runs the commands at the same time."""
    began = time.perf_counter()
    for shell, line in steps:
        shell.send(line)
    for shell, _ in steps:
        shell.answer()
    return time.perf_counter() - began


def fresh_scratch() -> None:
    shutil.rmtree(SCRATCH, ignore_errors=True)
    SCRATCH.mkdir(parents=True)


def move(exporter: Shell, way: str) -> Iterator[tuple[str, Shell, float]]:
    """Yields each importer with the table in it, and the seconds that it took. Each import is a new process."""
    written = 0 if way == "pipe" else seconds_for((exporter, f"save t.{way}"))
    for name, start in ENGINES.items():
        importer = ready(start())
        if way == "pipe":
            took = seconds_for((exporter, "save db://t.csv"), (importer, "load db://t.csv"))
        else:
            took = written + seconds_for((importer, f"load t.{way}"))
        yield name, importer, took
        importer.close()
    (SCRATCH / f"t.{way}").unlink(missing_ok=True)


def check(exporter: Shell, path: str) -> None:
    """Apart from the timed runs, since DataFusion writes rows in any order unless it has one partition."""
    if isinstance(exporter, DataFusion):
        Shell.send(exporter, "SET datafusion.execution.target_partitions = 1;")
    exporter.ask(f"load {path}")
    by_file, by_pipe = (
        {name: importer.ask("checksum") for name, importer, _ in move(exporter, way)} for way in ("csv", "pipe")
    )
    exporter.close()
    if by_pipe != by_file:
        raise RuntimeError(f"the pipe gives {by_pipe}, and the file {by_file}")


def engines(scale: Scale) -> list[Table]:
    """datafusion-cli, Polars and arrow-csv, each into each, against three kinds of file."""
    results, bars = [], {}
    for title, path in tables(scale).items():
        table: Table = [[title, "Pipe, seconds", *(f"Against {kind}" for kind in FORMATS.values())]]
        for source, start in ENGINES.items():
            fresh_scratch()
            check(start(), path)
            exporter = start()
            exporter.ask(f"load {path}")
            seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
            for way in [*FORMATS, "pipe"] * scale.repeats:
                for target, _, took in move(exporter, way):
                    seconds[target, way].append(took)
            exporter.close()
            for target in ENGINES:
                pipe, pair = median(seconds[target, "pipe"]), f"{source} to {target}"
                ratios = [median(seconds[target, way]) / pipe for way in FORMATS]
                table.append([pair, f"{pipe:.2f}", *(f"{ratio:.1f}" for ratio in ratios)])
                bars[pair + (", lineitem" if "lineitem" in title else "")] = ratios[0]
        results.append(table)
    chart("engines", "Speed against a CSV file", bars, lambda name: "lineitem" not in name)
    return results


def python(scale: Scale) -> list[Table]:
    """Python to Python, against pyarrow's IPC over a FIFO and Arrow Flight."""
    end = (sys.executable, str(ROOT / "bench/python_end.py"))
    table: Table = [["Table", "Pipe, seconds", "Against IPC over a FIFO", "Against Flight"]]
    for title, path in tables(scale).items():
        fresh_scratch()
        os.mkfifo(SCRATCH / "fifo")
        exporter, seconds = Shell(*end), defaultdict(list)
        exporter.ask(f"open {path}")
        places = {"pipe": "db://t", "fifo": "fifo", "flight": exporter.ask("serve").strip()}
        for way in list(places) * scale.repeats:
            importer = Shell(*end)
            importer.ask("ready")
            seconds[way].append(seconds_for((exporter, f"save {places[way]}"), (importer, f"load {places[way]}")))
            if importer.ask(f"equals {path}").strip() != "True":
                raise RuntimeError(f"the table that came by {way} differs")
            importer.close()
        exporter.close()
        pipe, fifo, flight = (median(times) for times in seconds.values())
        table.append([title, f"{pipe:.2f}", f"{fifo / pipe:.1f}", f"{flight / pipe:.1f}"])
    return [table]


def streaming(scale: Scale) -> list[Table]:
    """The memory of engines that stream, by a file and by a pipe, and at ten times the rows."""

    def arrow_csv(name: str, rows: int) -> tuple[list[str], list[str]]:
        return [program("quiver"), f"stream {rows} {name}"], [program("quiver"), f"scan {name}"]

    def datafusion(name: str, rows: int) -> tuple[list[str], list[str]]:
        columns = "value AS k, value % 7 AS a, value / 3.0 AS x, value % 9 AS b, value / 7.0 AS y"
        load = f"SELECT 'rows=' || count(*), sum(k + a + b), max(x + y) FROM '{name}'"
        command = [program("datafusion-cli"), "--quiet", "-c"]
        return [*command, f"COPY (SELECT {columns} FROM range({rows})) TO '{name}'"], [*command, load]

    table: Table = [["Peak MB out, in", "A file", "A pipe", "A pipe, ten times the rows"]]
    for title, commands in {"arrow-csv": arrow_csv, "DataFusion": datafusion}.items():
        runs = [("t.csv", scale.rows), ("db://t.csv", scale.rows), ("db://t.csv", 10 * scale.rows)]
        ways = [
            Way(f"{name} {rows}", *commands(name, rows), name == "t.csv", group=str(rows), must_print=f"rows={rows}")
            for name, rows in runs
        ]
        peaks = (", ".join(f"{peak:.0f}" for peak in result.peak_mb) for result in compare(ways, 1).values())
        table.append([title, *peaks])
    return [table]
