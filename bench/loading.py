"""The experiments with the store: one file, read again and again."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from experiments import Scale
from report import Table, curves
from timing import SCRATCH, Command
from transfers import Transfer, five_engines, slate
from workshop import yardstick

PARSING, FIRST, OURS = "Parsing every time", "Loading first", "Loading as it is read"
#: A file that has changed within two seconds is compared with the store by each job.
SETTLING = 2.1


@dataclass
class Run:
    seconds: float
    cpu: float
    peak_mb: float
    checksum: str


@contextmanager
def exported(each: Transfer) -> Iterator[None]:
    shutil.rmtree(SCRATCH, ignore_errors=True)
    SCRATCH.mkdir(parents=True)
    subprocess.run(each.export.command("t"), cwd=SCRATCH, stdout=subprocess.DEVNULL, check=True)
    os.sync()
    time.sleep(SETTLING)
    yield
    shutil.rmtree(SCRATCH)


def run(command: Command, store: str, share: str = "") -> Run:
    """A program that times its own job is believed, since it takes longer to start than its quickest job does."""
    variables = os.environ | {"PIPEGEN_STORE": f"stores/{store}", "PIPEGEN_LOAD_SHARE": share}
    began = time.perf_counter()
    output = subprocess.check_output(["time", "-f", "%U %S %M", "-o", "usage", *command], cwd=SCRATCH, env=variables)
    seconds = time.perf_counter() - began
    user, system, peak = map(float, (SCRATCH / "usage").read_text().split())
    found = re.search(r"(rows=\d+ checksum=\S+)(?: seconds=(\S+))?", output.decode())
    checksum, own = found.groups() if found else ("", None)
    return Run(float(own or seconds), user + system, peak / 1024, checksum)


def alike(*runs: Run) -> tuple[Run, ...]:
    if len({each.checksum for each in runs}) > 1 or not runs[0].checksum:
        raise RuntimeError(f"the ways disagree: {runs}")
    return runs


def forget() -> None:
    shutil.rmtree(SCRATCH / "stores", ignore_errors=True)


def medians(rounds: list[list[tuple[Run, ...]]], way: int) -> list[float]:
    return [median(runs[way].seconds for runs in job) for job in zip(*rounds, strict=True)]


def importers(scale: Scale) -> dict[str, Transfer]:
    return {
        "Hand-written CSV": five_engines(scale.rows)["trellis"],
        "csv with serde": slate(scale.rows, "--typed"),
        "serde_json lines": slate(scale.rows, "--typed --format jsonl"),
    }


def loading(scale: Scale) -> list[Table]:
    """Generated importers that read one file ten times."""
    table: Table = [
        ["Time against a plain read", *(f"Run {job + 1}" for job in range(10)), "CPU, run 1", "CPU, run 10"]
    ]
    for case, each in importers(scale).items():
        plain, stored, rounds = each.load.command("t", "library"), each.load.command("load://t", "library"), []
        with exported(each):
            for _ in range(scale.repeats):
                forget()
                ways = ((plain, "none", ""), (stored, "first", "1"), (stored, "ours", ""))
                rounds.append([alike(*(run(*way) for way in ways)) for _ in range(10)])
        seconds = {way: medians(rounds, place) for place, way in enumerate((PARSING, FIRST, OURS))}
        cpu = [median(runs[job][2].cpu / runs[job][0].cpu for runs in rounds) for job in (0, -1)]
        shares = [own / median(seconds[PARSING]) for own in seconds[OURS]]
        table.append([case, *(f"{share:.2f}" for share in shares + cpu)])
        if len(table) == 2:
            curves("loading", f"A generated importer reads {scale.rows:,} rows", seconds)
    return [table]


def load_cost(scale: Scale) -> list[Table]:
    """The first run and the ninth, each against the plain read next to it, since a machine's pace drifts."""
    table: Table = [["Time against a plain read", "First run", "After eight runs"]]
    for case, each in importers(scale).items():
        plain, stored, ratios = each.load.command("t", "library"), each.load.command("load://t", "library"), []
        with exported(each):
            for _ in range(8):
                run(stored, "loaded")
            os.sync()
            for turn in range(3 * scale.repeats):
                first, between, last = alike(run(stored, f"new-{turn}"), run(plain, "none"), run(stored, "loaded", "0"))
                ratios.append((first.seconds / between.seconds, last.seconds / between.seconds))
        table.append([case, *(f"{median(own):.2f}" for own in zip(*ratios, strict=True))])
    return [table]


def query(job: int) -> Command:
    """Each job asks for another range."""
    return [yardstick(), "filter", "t", str(job * 0.37 % 1.9 - 1)]


def prepare(store: str) -> list[Run]:
    """Loads and sorts with no limit on the work, until a job has nothing left to do."""
    runs, files = [], [SCRATCH]
    while files != (files := sorted((SCRATCH / "stores" / store).rglob("*"))):
        runs.append(run(query(0), store, "1"))
    return runs


def filtering(scale: Scale) -> list[Table]:
    """A program that links the store, and sums one field over a hundredth of the rows."""
    rounds = []
    with exported(five_engines(scale.rows)["ledger"]):
        for _ in range(scale.repeats):
            forget()
            run([yardstick(), "filter", "t", "none"], "loaded", "1")
            preparation = sum(each.seconds for each in prepare("first")[:-1])
            ways = (("none", "0"), ("first", "1"), ("ours", ""), ("loaded", "0"))
            rounds.append([alike(*(run(query(job), *way) for way in ways)) for job in range(30)])
            rounds[-1][0][1].seconds += preparation
    seconds = {way: medians(rounds, place) for place, way in enumerate((PARSING, FIRST, OURS))}
    curves("filtering", f"A filter keeps 1% of {scale.rows:,} rows", seconds)
    parsing, loaded, ours = (median(medians(rounds, place)[-5:]) for place in (0, 3, 2))
    ways_now = {"Parsing the file": parsing, "Scanning the loaded columns": loaded, "The sorted column": ours}
    table = [[way, f"{1000 * own:.1f}", f"{own / ours:.0f}"] for way, own in ways_now.items()]
    return [[["From job 26 on", "Milliseconds", "Against the sorted column"], *table]]


def store_size(scale: Scale) -> list[Table]:
    """The peak memory of jobs, as the file grows."""
    table: Table = [["Peak MB", "An import that loads", "An import from the store", "Loading and sorting", "A filter"]]
    for rows in (scale.rows, 10 * scale.rows):
        each = five_engines(rows)["trellis"]
        with exported(Transfer(five_engines(rows)["ledger"].export, each.load)):
            imports = alike(*(run(each.load.command("load://t", "library"), "import", "1") for _ in range(2)))
            sorting = [run(query(0), "filter", "1") for _ in range(3)]
            peaks = [*imports, max(sorting, key=lambda own: own.peak_mb), run(query(0), "filter", "0")]
        table.append([f"{rows:,} rows", *(f"{own.peak_mb:.0f}" for own in peaks)])
    return [table]
