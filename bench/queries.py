"""The experiments with `pipegen query`. Each query is a process of its own, and all programs must give one answer."""

import csv
import math
import os
import random
import shutil
import subprocess
import sysconfig
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median

import duckdb
from experiments import Scale
from loading import SETTLING
from report import Table, curves
from workshop import TARGET, WORK, quietly

#: TPC-H's scale factor 1 stands for this many of the benchmark's rows.
ROWS_PER_FACTOR = 12_500_000
STORE = WORK / "query-store"
#: The program itself, and not the Python script that starts it.
DUCKDB = str(Path(sysconfig.get_path("platlib")) / "duckdb_cli/duckdb")
FILES = {"lineitem": "lineitem.csv", "orders": "orders.json", "customer": "customer.parquet", "part": "part.parquet"}

NESTED_ORDERS = """
select o.*, {'name': c_name, 'segment': c_mktsegment, 'nation': c_nationkey} as buyer, lines
from 'orders.parquet' o join 'customer.parquet' on o_custkey = c_custkey join (
    select l_orderkey, list({'part': l_partkey, 'quantity': l_quantity::int, 'price': l_extendedprice}) as lines
    from 'lineitem.parquet' group by 1
) on o_orderkey = l_orderkey order by o_orderkey"""

#: Text as people type it, with commas, quotes and line breaks in it.
QUOTED_NOTES = """
select l_orderkey as id, l_shipinstruct || ', by ' || l_shipmode as route, l_extendedprice as price,
    '"' || l_comment || '", they said' || if(l_linenumber = 7, chr(10) || 'twice', '') as note
from 'lineitem.parquet'"""


@dataclass
class Answer:
    seconds: float
    peak_mb: float
    text: str


@cache
def program(*selection: str) -> str:
    quietly("cargo", "build", "--release", "-p", "pipegen-query", *selection, target=TARGET)
    return str(TARGET / "release" / (f"examples/{selection[1]}" if selection else "pipegen-query"))


def data(rows: int) -> Path:
    """TPC-H, with each order's buyer and lines nested in it, and tables of quotes, long doubles and 100 numbers."""
    folder = WORK / f"query-data-{rows}"
    if not (folder / "wide.csv").exists():
        for form in ("parquet", "csv"):
            subprocess.run(["tpchgen-cli", form, "-s", str(rows / ROWS_PER_FACTOR), "-o", folder], check=True)
        numbers = [f"(hash(range, {n}) % 1000000){' / 100' * (n % 2)} as c{n}" for n in range(100)]
        doubles = [f"hash(range, {n}) / 7e15 as x{n}" for n in range(6)]
        made = {
            "orders.json": NESTED_ORDERS,
            "nested.parquet": NESTED_ORDERS,
            "lineitem.json": "from 'lineitem.parquet'",
            "notes.csv": QUOTED_NOTES,
            "doubles.csv": f"select {', '.join(doubles)} from range({rows // 2})",
            "wide.csv": f"select {', '.join(numbers)} from range({rows // 12})",
        }
        for name, query in made.items():
            duckdb.execute(f"set file_search_path = '{folder}'; copy ({query}) to '{folder / name}'")
        os.sync()
        time.sleep(SETTLING)
    return folder


def run(folder: Path, *command: str) -> Answer:
    variables, began = os.environ | {"PIPEGEN_STORE": str(STORE)}, time.perf_counter()
    text = subprocess.check_output(["time", "-f", "%M", "-o", "usage", *command], cwd=folder, env=variables, text=True)
    return Answer(time.perf_counter() - began, int((folder / "usage").read_text()) / 1024, text)


def raw(query: str) -> str:
    return query.format(**{name: f"'{file}'" for name, file in FILES.items()})


def ours(folder: Path, query: str, *flags: str) -> Answer:
    return run(folder, program(), "query", raw(query), *flags)


def duck(folder: Path, query: str) -> Answer:
    return run(folder, DUCKDB, "-csv", "-c", raw(query))


def plain(folder: Path, query: str) -> Answer:
    return run(folder, program("--example", "plain"), raw(query))


def is_same(one: str, other: str) -> bool:
    try:
        return math.isclose(float(one), float(other), rel_tol=1e-6)
    except ValueError:
        return one == other or {one, other} == {"", "NULL"}


def alike(*answers: Answer) -> list[float]:
    first, *others = ([cell for row in csv.reader(each.text.splitlines()[1:]) for cell in row] for each in answers)
    if not first or any(len(own) != len(first) or not all(map(is_same, first, own)) for own in others):
        raise RuntimeError(f"the programs disagree: {answers}")
    return [each.seconds for each in answers]


def empty_store() -> None:
    shutil.rmtree(STORE, ignore_errors=True)


FIRST_QUERIES = {
    "CSV, a filter and a sum": "select sum(l_extendedprice * l_discount) from {lineitem} where l_quantity < 24",
    "CSV, groups": "select l_shipmode, count(*), avg(l_extendedprice) from {lineitem} group by 1 order by 1",
    "CSV, the top five": "select l_orderkey, l_extendedprice from {lineitem} order by 2 desc, 1 limit 5",
    "CSV, quoted text": "select route, sum(price) from 'notes.csv' where note like '%final%' group by 1 order by 1",
    "CSV, long doubles": "select avg(x0 * x1), max(x2 + x5) from 'doubles.csv' where x3 < x4",
    "JSON, a filter and a sum": "select sum(o_totalprice) from {orders} where o_orderstatus = 'F'",
    "JSON, groups by a nested field": "select buyer.segment, max(o_totalprice) from {orders} group by 1 order by 1",
    "JSON, a sum over nested lists": "select sum(l.price * l.quantity) from (select unnest(lines) as l from {orders})",
    "A join of the two": """select o_orderpriority, sum(l_quantity) from {lineitem} join {orders}
        on l_orderkey = o_orderkey where buyer.nation < 5 group by 1 order by 1""",
}


def first_query(scale: Scale) -> list[Table]:
    """One query on an empty store, with its indexing and caching."""
    folder = data(scale.rows)
    table: Table = [["Seconds", "PipeGen", "DuckDB", "Plain DataFusion", "Against DuckDB"]]
    for case, query in FIRST_QUERIES.items():
        rounds = []
        for _ in range(scale.repeats):
            empty_store()
            rounds.append(alike(ours(folder, query), duck(folder, query), plain(folder, query)))
        seconds = [median(own) for own in zip(*rounds, strict=True)]
        table.append([case, *(f"{own:.2f}" for own in seconds), f"{seconds[1] / seconds[0]:.2f}"])
    return [table]


def fifty_queries() -> Iterator[str]:
    """The Proteus paper's phases: each format alone, each pair, and all three. A filter keeps 1 to 25%."""
    rng = random.Random(1)
    filters = {
        "customer": ["c_acctbal < {0} * 110 - 1000", "c_nationkey <= {0} * 0.25"],
        "lineitem": ["l_quantity <= 1 + {0} * 0.5", "l_discount <= {0} * 0.001", "l_extendedprice < 1000 + {0} * 700"],
        "orders": ["o_totalprice < 9000 + {0} * 2800", "buyer.nation <= {0} * 0.25", "o_custkey % 100 < {0}"],
    }
    values = {
        "customer": ["c_acctbal", "c_custkey", "c_nationkey"],
        "lineitem": ["l_quantity", "l_extendedprice", "l_discount", "l_tax", "l_partkey", "l_suppkey", "l_linenumber"],
        "orders": ["o_totalprice", "o_shippriority", "o_custkey", "buyer.nation"],
    }
    groups = {
        "customer": ["c_mktsegment"],
        "lineitem": ["l_returnflag", "l_shipmode", "l_shipinstruct"],
        "orders": ["o_orderpriority", "o_orderstatus", "buyer.segment"],
    }
    to_customer, to_lineitem = "join {customer} on o_custkey = c_custkey", "join {lineitem} on l_orderkey = o_orderkey"
    phases = [
        (8, "{customer}"),
        (7, "{lineitem}"),
        (10, "{orders}"),
        (5, "{lineitem} join {part} on l_partkey = p_partkey"),
        (5, f"{{orders}} {to_customer}"),
        (5, f"{{orders}} {to_lineitem}"),
        (10, f"{{orders}} {to_customer} {to_lineitem}"),
    ]
    for count, source in phases:
        tables = [name for name in filters if f"{{{name}}}" in source]
        for number in range(count):
            condition = rng.choice(filters[rng.choice(tables)]).format(rng.randint(1, 25))
            columns = [column for name in tables for column in values[name]]
            columns = rng.sample(columns, rng.randint(1, min(len(columns), 7)))
            sums = ", ".join(f"{rng.choice(['sum', 'max', 'avg'])}({column})" for column in columns)
            if source == "{orders}" and number % 4 == 3:
                yield f"select count(*), sum(l.price) from (select unnest(lines) as l from {source} where {condition})"
            elif number % 2:
                group = rng.choice(groups[rng.choice(tables)])
                yield f"select {group}, {sums} from {source} where {condition} group by 1 order by 1"
            else:
                yield f"select count(*), {sums} from {source} where {condition}"


def workload(scale: Scale) -> list[Table]:
    """Fifty queries over Parquet, CSV and JSON, from an empty store on."""
    folder, rounds = data(scale.rows), []
    database, names = [DUCKDB, "-csv", "loaded.duckdb", "-c"], {name: name for name in FILES}
    for _ in range(scale.repeats):
        empty_store()
        (folder / "loaded.duckdb").unlink(missing_ok=True)
        load = run(folder, *database, raw(";".join(f"create table {name} as from {{{name}}}" for name in FILES)))
        rounds.append(
            [
                alike(duck(folder, it), run(folder, *database, it.format(**names)), ours(folder, it), plain(folder, it))
                for it in fifty_queries()
            ]
        )
        rounds[-1][0][1] += load.seconds
    ways = ["DuckDB on the files", "DuckDB, loading first", "PipeGen", "Plain DataFusion"]
    seconds = {way: [median(own[job][at] for own in rounds) for job in range(50)] for at, way in enumerate(ways)}
    curves("workload", "Fifty queries over Parquet, CSV and JSON", {way: seconds[way] for way in ways[:3]})
    table = [[way, f"{sum(own):.1f}", f"{sum(own) / sum(seconds['PipeGen']):.2f}"] for way, own in seconds.items()]
    return [[["Fifty queries", "Seconds", "Against PipeGen"], *table]]


def indexes(scale: Scale) -> list[Table]:
    """The size of each structural index, and a query on a field that is not cached."""
    folder = data(scale.rows)
    table: Table = [["File", "Index, of the file", "Seconds with no index", "With it", "Gain"]]
    for file, field in {"wide.csv": "c77", "lineitem.csv": "l_tax", "orders.json": "o_totalprice"}.items():
        query, rounds = f"select max({field}) from '{file}'", []
        for _ in range(scale.repeats):
            empty_store()
            ours(folder, f"select count(*) from '{file}'")
            rounds.append(alike(ours(folder, query, "--no-store"), ours(folder, query)))
        share = sum(path.stat().st_size for path in STORE.rglob("layout")) / (folder / file).stat().st_size
        without, indexed = (median(own) for own in zip(*rounds, strict=True))
        table.append([file, f"{share:.1%}", f"{without:.3f}", f"{indexed:.3f}", f"{without / indexed:.1f}"])
    return [table]


def query_size(scale: Scale) -> list[Table]:
    """A file of ten times the usual size, under a memory limit of 1 GB."""
    folder = WORK / "query-data-large"
    factor = str(10 * scale.rows / ROWS_PER_FACTOR)
    subprocess.run(["tpchgen-cli", "csv", "-s", factor, "-T", "lineitem", "-o", folder], check=True)
    os.sync()
    time.sleep(SETTLING)
    empty_store()
    query, size = FIRST_QUERIES["CSV, groups"], (folder / "lineitem.csv").stat().st_size
    runs = {case: ours(folder, query, "--memory-limit", "1G") for case in ("First query", "Second query")}
    alike(duck(folder, query), *runs.values())
    shutil.rmtree(folder)
    table = [[case, f"{own.seconds:.2f}", f"{own.peak_mb:.0f}"] for case, own in runs.items()]
    return [[[f"{size / 1e9:.1f} GB", "Seconds", "Peak MB"], *table]]
