"""The transfers that experiments are made of."""

import shlex
import sys
from dataclasses import dataclass

from timing import Command, Way
from workshop import ROOT, engine, sample, yardstick

PAPER = "iififif"


@dataclass
class Side:
    """An engine and its arguments, in which `@` is the file name."""

    engine: str
    arguments: str

    def command(self, path: str, level: str = "") -> Command:
        return [engine(self.engine, level), *(word.replace("@", path) for word in shlex.split(self.arguments))]


@dataclass
class Transfer:
    export: Side
    load: Side

    @property
    def part(self) -> str:
        return "/part-00000" if self.export.engine == "mill" else ""

    def file(self, name: str = "file", group: str = "") -> Way:
        return Way(name, self.export.command("t"), self.load.command("t" + self.part), in_turn=True, group=group)

    def fifo(self) -> Way:
        return Way("mkfifo", self.export.command("t"), self.load.command("t"), fifo="t")

    def pipe(self, name: str = "pipe", levels: tuple[str, str] = ("library", "library"), options: str = "") -> Way:
        export, load = self.export.command("db://t", levels[0]), self.load.command("db://t" + self.part, levels[1])
        return Way(name, export, load, variables={"PIPEGEN_OPTIONS": options})

    def redirect(self) -> Way:
        return self.pipe("redirect", ("redirect", "redirect"))


def depot(schema: str, rows: int, null_percent: int = 0) -> Transfer:
    export = f"repeat {schema} {shlex.quote(sample(schema, null_percent))} {rows} @"
    return Transfer(Side("depot", export), Side("depot", f"checksum {schema} @"))


def slate(rows: int, flags: str) -> Transfer:
    return Transfer(
        Side("slate", f"sample --rows {rows} --output @ {flags}"), Side("slate", f"checksum --input @ {flags}")
    )


def five_engines(rows: int) -> dict[str, Transfer]:
    table = "CREATE TABLE t (k INT, a INT, x FLOAT, b INT, y FLOAT, c INT, z FLOAT) ENGINE BLACKHOLE"
    lines = {
        "ledger": (f"-c \"COPY sample({rows}) TO '@'\"", f"-c \"{table}; COPY t FROM '@'; CHECKSUM t\""),
        "trellis": (f"random {rows} @", "stats @"),
        "shoal": (f"export {rows} @", "import @"),
        "slate": (f"sample --rows {rows} --output @ --typed", "checksum --input @ --typed"),
        "mill": (f"--delimiter , gen {rows} @", "--delimiter , digest @"),
    }
    return {name: Transfer(Side(name, export), Side(name, load)) for name, (export, load) in lines.items()}


def limit(rows: int, group: str) -> Way:
    export, load = [yardstick(), "limit-export", str(rows), "socket"], [yardstick(), "limit-import", "socket"]
    return Way("limit", export, load, group=group)


def parquet(rows: int) -> Way:
    script = [sys.executable, str(ROOT / "bench/parquet.py")]
    return Way("DuckDB, Parquet", [*script, "export", str(rows)], [*script, "import"], in_turn=True, group="duckdb")
