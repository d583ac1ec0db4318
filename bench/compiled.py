"""The experiments with generated code: the query templates of the Proteus paper, and arithmetic on cached columns."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from subprocess import PIPE, STDOUT, Popen

import duckdb
import tpch
from experiments import Scale
from queries import ROWS_PER_FACTOR, STORE, Answer, alike, data, duck, empty_store, ours, program, run
from report import Table

#: The runs of a statement before the one that counts. They fill a program's caches, and the processor's.
WARMING = 2
#: How many runs count for each of the benchmark's repeats.
TURNS = 8
#: How many of the queries that gained least get a second look, and with how many times the runs.
SUSPECTS, CLOSER = 5, 10
FORMS = {
    "JSON": {"l": "lineitem.json", "o": "orders.json"},
    "Parquet": {"l": "lineitem.parquet", "o": "nested.parquet"},
}
FOUR = "count(*), max(l_quantity), max(l_extendedprice), count(l_discount)"
MORE = "and l_quantity < 60 and l_linenumber < 8"
TEMPLATES = {
    "Projection": [
        f"select {results} from {{l}} where l_orderkey < {{x}}" for results in ("count(*)", "max(l_quantity)", FOUR)
    ],
    "Selection": [
        f"select count(*) from {{l}} where l_orderkey < {{x}} {more}" for more in (MORE, f"{MORE} and l_suppkey > 0")
    ],
    "Join": [
        f"select {results} from {{o}} join {{l}} on o_orderkey = l_orderkey where l_orderkey < {{x}}"
        for results in ("count(*)", "max(o_totalprice)", "count(*), max(o_totalprice)")
    ],
    "Unnest": ["select count(*) from (select unnest(lines) as l from {o} where o_orderkey < {x}) where l.quantity > 0"],
    "Group by": [
        f"select l_linenumber, {results} from {{l}} where l_orderkey < {{x}} group by 1 order by 1"
        for results in ("count(*)", "count(*), max(l_quantity), max(l_extendedprice)", FOUR)
    ],
}
ARITHMETIC = {
    "A filter and a sum of products": """select sum(l_extendedprice * (1 - l_discount) * (1 + l_tax)) from lineitem
        where l_quantity * 2 + l_linenumber < 60""",
    "Two filters and three sums": """select sum(l_extendedprice * l_discount + l_tax), avg(l_quantity * 3 - l_suppkey),
        max(l_extendedprice / (l_quantity + 1)) from lineitem
        where l_discount > 0.02 and l_partkey + l_suppkey > 9000""",
}


def instances(scale: Scale) -> Iterator[tuple[str, str]]:
    """Each template at 10, 20, 50 and 100% of the rows."""
    keys = 6_000_000 * scale.rows / ROWS_PER_FACTOR
    for kind, templates in TEMPLATES.items():
        for template in templates:
            yield from ((kind, template.replace("{x}", f"{share * keys + 1:.0f}")) for share in (0.1, 0.2, 0.5, 1))


@contextmanager
def our_shell(folder: Path, tables: dict[str, str], *flags: str) -> Iterator[Callable[[str], Answer]]:
    command = [program(), "query", "--timing", *(f"--table={name}={file}" for name, file in tables.items()), *flags]
    variables = os.environ | {"PIPEGEN_STORE": str(STORE)}
    with Popen(command, cwd=folder, env=variables, stdin=PIPE, stdout=PIPE, stderr=STDOUT, text=True) as shell:

        def ask(query: str) -> Answer:
            assert shell.stdin and shell.stdout
            print(f"{query};", file=shell.stdin, flush=True)
            text = ""
            for line in shell.stdout:
                if line.endswith(" s\n"):
                    return Answer(float(line.split()[0]), 0, text)
                text += line
            raise RuntimeError(text)

        yield ask


@contextmanager
def loaded_duckdb(folder: Path, tables: dict[str, str]) -> Iterator[Callable[[str], Answer]]:
    """Its shell's timer shows only milliseconds, so this is its library, which is spared the printing."""
    with duckdb.connect() as database:
        for name, file in tables.items():
            database.execute(f"create table {name} as from '{folder / file}'")

        def ask(query: str) -> Answer:
            began, rows = time.perf_counter(), database.execute(query).fetchall()
            return Answer(time.perf_counter() - began, 0, "\n".join(["", *(",".join(map(str, row)) for row in rows)]))

        yield ask


def three_ways(folder: Path, tables: dict[str, str], queries: list[str], scale: Scale) -> list[list[float]]:
    """For each query: the seconds with generated code, without it, and of DuckDB with its tables loaded.

    A machine's pace changes from second to second, so the three take turns at each statement.
    """
    with (
        our_shell(folder, tables) as compiled,
        our_shell(folder, tables, "--no-jit") as general,
        loaded_duckdb(folder, tables) as duck_loaded,
    ):

        def turn(number: int, query: str) -> list[float]:
            # DuckDB's threads stay busy for a while, so neither shell is always the one to follow it.
            order = (compiled, general, duck_loaded) if number % 2 else (general, compiled, duck_loaded)
            answers = {ask: [ask(query) for _ in range(WARMING + 1)][-1] for ask in order}
            return alike(answers[compiled], answers[general], answers[duck_loaded])

        def medians(query: str) -> list[float]:
            rounds = [turn(number, query) for number in range(TURNS * scale.repeats)]
            return [median(way) for way in zip(*rounds, strict=True)]

        return [medians(query) for query in queries]


def compiling(folder: Path, tables: dict[str, str], query: str) -> float:
    account = ours(folder, query, "--explain", *(f"--table={name}={file}" for name, file in tables.items())).text
    return sum(map(float, re.findall(r"compiled .* in (\S+) ms", account)))


def summary(title: str, kinds: list[str], rounds: list[list[float]]) -> Table:
    """Geometric means, the least gain against `--no-jit`, and the gain against DuckDB."""
    table: Table = [[title, "PipeGen", "`--no-jit`", "DuckDB", "Least gain of compiling", "Against DuckDB"]]
    for kind in [*dict.fromkeys(kinds), *["All"] * (len(set(kinds)) < len(kinds))]:
        own = [seconds for other, seconds in zip(kinds, rounds, strict=True) if kind in (other, "All")]
        means, least = [1000 * geometric_mean(way) for way in zip(*own, strict=True)], min(b / a for a, b, _ in own)
        table.append([kind, *(f"{mean:.1f}" for mean in means), f"{least:.2f}", f"{means[2] / means[0]:.2f}"])
    return table


def second_look(
    folder: Path, tables: dict[str, str], queries: list[str], rounds: list[list[float]], scale: Scale
) -> Table:
    """The least of many noisy ratios is too low, so the queries that gained least are timed anew and for longer."""
    gains = {query: general / compiled for query, (compiled, general, _) in zip(queries, rounds, strict=True)}
    suspects = sorted(gains, key=gains.__getitem__)[:SUSPECTS]
    anew = three_ways(folder, tables, suspects, Scale(scale.rows, CLOSER * scale.repeats))
    table: Table = [["Query that gained least", "Compiled", "Gain at first", "Gain on a second look"]]
    for query, (compiled, general, _) in zip(suspects, anew, strict=True):
        is_compiled = "yes" if compiling(folder, tables, query) else "no"
        table.append([query, is_compiled, f"{gains[query]:.2f}", f"{general / compiled:.2f}"])
    return table


def cached(scale: Scale) -> list[Table]:
    """The paper's templates and TPC-H's first query on cached columns, timed inside the shell."""
    folder, (kinds, templates), results = data(scale.rows), zip(*instances(scale), strict=True), []
    queries = [template.format(l="l", o="o") for template in templates]
    empty_store()
    for form, tables in FORMS.items():
        rounds = three_ways(folder, tables, queries, scale)
        results.append(summary(f"Milliseconds, {form}", list(kinds), rounds))
        results.append(second_look(folder, tables, queries, rounds, scale))
    cases, tables = {"TPC-H Q1": tpch.query(1).rstrip(";")} | ARITHMETIC, {"lineitem": "lineitem.csv"}
    results.append(summary("Milliseconds, CSV", list(cases), three_ways(folder, tables, [*cases.values()], scale)))
    times = [compiling(folder, FORMS["JSON"], query) for query in queries]
    times += [compiling(folder, tables, query) for query in cases.values()]
    return [
        *results,
        [["Milliseconds to compile", "Median", "Longest"], ["", f"{median(filter(None, times))}", f"{max(times)}"]],
    ]


def indexed(scale: Scale) -> list[Table]:
    """The paper's templates on raw JSON that has its index and no cached column, each as a process."""
    folder, (kinds, templates) = data(scale.rows), zip(*instances(scale), strict=True)
    files, rounds = {name: f"'{file}'" for name, file in FORMS["JSON"].items()}, []
    empty_store()
    for file in files.values():
        ours(folder, f"select count(*) from {file}")
    for query in (template.format(**files) for template in templates):
        command = ["env", "PIPEGEN_LOAD_SHARE=0", program(), "query", query]
        rounds.append(alike(run(folder, *command), run(folder, *command, "--no-jit"), duck(folder, query)))
    return [summary("Milliseconds, indexed JSON", list(kinds), rounds)]
