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
    return subprocess.Popen(watched, cwd=SCRATCH, env=variables, stdout=subprocess.PIPE, text=True)


def finish(process: subprocess.Popen[str]) -> str:
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"{process.args!r} failed")
    return output


def run_once(way: Way, result: Result) -> str:
    """Adds one run to `result`, from the export's start to the import's end, and returns the importer's checksum."""
    shutil.rmtree(SCRATCH, ignore_errors=True)
    SCRATCH.mkdir(parents=True)
    if way.fifo:
        os.mkfifo(SCRATCH / way.fifo)
    importer = None if way.in_turn else start(way.load, 1, way)
    time.sleep(way.head_start)
    began = time.perf_counter()
    exported = finish(start(way.export, 0, way))
    output = finish(importer or start(way.load, 1, way))
    result.seconds.append(time.perf_counter() - began)
    usages = [[float(word) for word in (SCRATCH / f"usage-{side}").read_text().split()] for side in (0, 1)]
    result.cpu.append(sum(user + system for user, system, _ in usages))
    result.peak_mb = [max(peak, usage[2] / 1024) for peak, usage in zip(result.peak_mb, usages, strict=True)]
    found = re.search(r"rows=\d+ checksum=\S+", output)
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
