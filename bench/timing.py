"""Runs the ways of one experiment in turn, and checks that they agree."""

import os
import re
import shutil
import subprocess
import time
from dataclasses import dataclass, field
from statistics import median

from workshop import WORK

SCRATCH = WORK / "scratch"
VARIABLES = {"PIPEGEN_DIRECTORY": str(WORK / "directory")}

Command = list[str]


@dataclass
class Way:
    """One way to move a table. The two commands run together, unless `in_turn`."""

    name: str
    export: Command
    load: Command
    in_turn: bool = False
    fifo: str = ""
    #: How long the importer gets to be ready before the clock starts.
    head_start: float = 0
    #: Ways of one group must print the same checksum.
    group: str = ""
    #: Whether the exporter prints the checksum too.
    is_self_checked: bool = False
    must_print: str = ""
    #: Whether the importer prints a line when it is ready, starts at a line of input, and prints one line when done.
    waits_for_word: bool = False
    variables: dict[str, str] = field(default_factory=dict)


@dataclass
class Result:
    name: str
    seconds: list[float] = field(default_factory=list)
    cpu: list[float] = field(default_factory=list)
    peak_mb: list[float] = field(default_factory=lambda: [0.0, 0.0])

    @property
    def median(self) -> float:
        return median(self.seconds)

    @property
    def spread(self) -> float:
        return (max(self.seconds) - min(self.seconds)) / self.median


def start(command: Command, side: int, way: Way) -> subprocess.Popen[str]:
    watched = ["time", "-f", "%U %S %M", "-o", str(SCRATCH / f"usage-{side}"), *command]
    variables = os.environ | VARIABLES | way.variables
    return subprocess.Popen(
        watched, cwd=SCRATCH, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def finish(process: subprocess.Popen[str]) -> str:
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"{process.args!r} failed")
    return output


def run_plainly(way: Way) -> tuple[str, str, float]:
    importer = None if way.in_turn else start(way.load, 1, way)
    time.sleep(way.head_start)
    began = time.perf_counter()
    exported = finish(start(way.export, 0, way))
    return exported, finish(importer or start(way.load, 1, way)), time.perf_counter() - began


def run_on_a_word(way: Way) -> tuple[str, str, float]:
    importer = start(way.load, 1, way)
    assert importer.stdin and importer.stdout
    importer.stdout.readline()
    began, exporter = time.perf_counter(), start(way.export, 0, way)
    if way.in_turn:
        exporter.wait()
    print(file=importer.stdin, flush=True)
    output, seconds = importer.stdout.readline(), time.perf_counter() - began
    return finish(exporter), output + finish(importer), seconds


def run_once(way: Way, result: Result) -> str:
    """Adds one run to `result`, from the export's start to the import's end, and returns the importer's checksum."""
    shutil.rmtree(SCRATCH, ignore_errors=True)
    SCRATCH.mkdir(parents=True)
    if way.fifo:
        os.mkfifo(SCRATCH / way.fifo)
    exported, output, seconds = run_on_a_word(way) if way.waits_for_word else run_plainly(way)
    result.seconds.append(seconds)
    usages = [[float(word) for word in (SCRATCH / f"usage-{side}").read_text().split()] for side in (0, 1)]
    result.cpu.append(sum(user + system for user, system, _ in usages))
    result.peak_mb = [max(peak, usage[2] / 1024) for peak, usage in zip(result.peak_mb, usages, strict=True)]
    found = re.search(r"rows=\d+( checksum=\S+)?", output)
    if not found or way.must_print not in output or (way.is_self_checked and found.group() not in exported):
        raise RuntimeError(f"{way.name} printed no checksum, or another than its exporter: {output}")
    return found.group()


def compare(ways: list[Way], repeats: int) -> dict[str, Result]:
    results = {way.name: Result(way.name) for way in ways}
    checksums: dict[str, str] = {}
    for _ in range(repeats):
        for way in ways:
            checksum = run_once(way, results[way.name])
            if checksums.setdefault(way.group, checksum) != checksum:
                raise RuntimeError(f"{way.name} gives {checksum}, and another way {checksums[way.group]}")
    shutil.rmtree(SCRATCH)
    return results
