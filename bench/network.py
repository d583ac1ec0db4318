"""The experiments with a directory, and with two hosts that are network namespaces. Those need root and vde2."""

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from experiments import Scale, details, ratio
from report import Table
from timing import Way, compare
from transfers import PAPER, Transfer, depot
from workshop import LINEITEM, WORK, pipegen, yardstick

CODECS = ("none", "rle", "lz4", "zstd")
TOKEN = {"PIPEGEN_TOKEN": "a secret of the benchmark"}


@contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[str]]:
    process = subprocess.Popen(
        command,
        env=os.environ | TOKEN,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        os.killpg(process.pid, 15)
        process.wait()


@contextmanager
def directory(host: str, *prefix: str) -> Iterator[dict[str, str]]:
    with running(*prefix, pipegen(), "directory", "--listen", f"{host}:0") as server:
        assert server.stderr
        yield TOKEN | {"PIPEGEN_DIRECTORY": server.stderr.readline().split()[-1]}


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


@contextmanager
def distant_hosts(filter_flags: list[str]) -> Iterator[list[list[str]]]:
    """Gives the words that run a command on each of two hosts."""
    with ExitStack() as stack:
        names = [f"pipegen-bench-{os.getpid()}-{host}" for host in (1, 2)]
        for host, name in enumerate(names, 1):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            stack.enter_context(
                running("ip", "netns", "exec", name, "vde_switch", "--tap", "wire", "--sock", str(WORK / name))
            )
            time.sleep(0.5)
            for line in (f"address add 10.99.0.{host}/24 dev wire", "link set wire up", "link set lo up"):
                ip(f"-n {name} {line}")
        plugs = f"{WORK / names[0]}:{WORK / names[1]}"
        stack.enter_context(running("wirefilter", "--vde-plug", plugs, *filter_flags))
        time.sleep(0.5)
        yield [["ip", "netns", "exec", name] for name in names]


@contextmanager
def near_hosts() -> Iterator[list[list[str]]]:
    """As `distant_hosts`, over a link that is as fast as the kernel."""
    with ExitStack() as stack:
        names = [f"pipegen-bench-{os.getpid()}-{host}" for host in (1, 2)]
        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        for host, name in enumerate(names, 1):
            for line in (f"address add 10.99.0.{host}/24 dev wire", "link set wire up", "link set lo up"):
                ip(f"-n {name} {line}")
        yield [["ip", "netns", "exec", name] for name in names]


def tables(rows: int) -> dict[str, Transfer]:
    return {"The paper's schema": depot(PAPER, rows), "TPC-H lineitem": depot(LINEITEM, rows // 3)}


def codecs(scale: Scale) -> list[Table]:
    """Each codec and transport on one host."""
    found = []
    for title, each in tables(scale.rows).items():
        options = ["transport=shm", *(f"transport=socket&compress={codec}" for codec in CODECS)]
        found.append(
            details(compare([each.pipe(f"`{option}`", options=option) for option in options], scale.repeats), title)
        )
    return found


def distance(scale: Scale) -> list[Table]:
    """Each codec over a link with a round trip of 40 ms."""
    found = []
    with distant_hosts(["--delay", "20"]) as (first, second), directory("10.99.0.1", *first) as variables:
        for title, each in tables(scale.rows // 5).items():
            ways = [each.pipe(f"`compress={codec}`", options=f"compress={codec}") for codec in CODECS]
            ways = [
                replace(way, export=first + way.export, load=second + way.load, variables=way.variables | variables)
                for way in ways
            ]
            found.append(details(compare(ways, scale.repeats), title))
    return found


def encryption(scale: Scale) -> list[Table]:
    """What TLS costs between two hosts, where the link is no limit."""
    table: Table = [["Table", "Plain, seconds", "Encrypted", "Time against plain"]]
    with near_hosts() as (first, second), directory("10.99.0.1", *first) as variables:
        for title, each in tables(scale.rows).items():
            ways = [each.pipe(option, options=option) for option in ("encrypt=false", "encrypt=true")]
            ways = [
                replace(way, export=first + way.export, load=second + way.load, variables=way.variables | variables)
                for way in ways
            ]
            plain, encrypted = compare(ways, scale.repeats).values()
            table.append([title, f"{plain.median:.2f}", f"{encrypted.median:.2f}", ratio(encrypted, plain)])
    return [table]


def crowd(scale: Scale) -> list[Table]:
    """As many exporters as importers through one directory, each with one record."""
    with directory("127.0.0.1") as variables:
        commands = {
            count: [[yardstick(), "crowd", side, str(count), "db://crowd"] for side in ("export", "import")]
            for count in (125, 250, 500, 1000)
        }
        ways = [
            Way(str(count), export, load, group=str(count), variables=variables)
            for count, (export, load) in commands.items()
        ]
        return [details(compare(ways, scale.repeats), "Workers on each side")]
