"""The experiments with PostgreSQL. Each node runs a statement in one process, with no parallel workers."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import median

import tpch
from experiments import Scale
from queries import Answer, alike, program, run
from report import Table
from servers import Server, servers, shard_file
from transfers import five_engines
from workshop import WORK

SETTINGS = (
    "max_parallel_workers_per_gather=0\nshared_buffers=2GB\nwork_mem=256MB\njit=off\nmax_wal_size=8GB\nautovacuum=off"
)
NUMBERS = (3, 4, 5)
HASHED = {name: rule for name, rule in tpch.SHARDING.items() if "part" not in name}
#: PostgreSQL's own sharding has no such rule.
SHARDING = HASHED | {
    "orders": 'reference = "o_custkey"\nparent = "customer.c_custkey"',
    "lineitem": 'reference = "l_orderkey"\nparent = "orders.o_orderkey"',
}
#: What lets postgres_fdw send joins and aggregates to the nodes, and read from both at once.
TUNING = "set enable_partitionwise_join = on; set enable_partitionwise_aggregate = on; set enable_async_append = on;"
SERVER_OPTIONS = "use_remote_estimate 'true', async_capable 'true', fetch_size '50000'"

SPARK = """
import sys, time
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[2]").config("spark.sql.shuffle.partitions", "4")
spark = spark.config("spark.driver.memory", "4g").config("spark.ui.enabled", "false")
spark = spark.config("spark.driver.host", "127.0.0.1").config("spark.ui.showConsoleProgress", "false").getOrCreate()
for name in sys.argv[1].split():
    spark.read.parquet(f"{name}.parquet").createTempView(name)
for query in sys.argv[2:]:
    began, rows = time.perf_counter(), spark.sql(query).collect()
    print("#", time.perf_counter() - began, *(",".join(map(str, row)) for row in rows), sep="\\n")
"""


def tables_at_factor_one(scale: Scale) -> Path:
    folder = WORK / f"sharding-data-{scale.rows}"
    if not folder.exists():
        subprocess.run(["tpchgen-cli", "parquet", "-s", str(scale.rows / 5_000_000), "-o", folder], check=True)
    return folder


def distributed(folder: Path, nodes: list[Server], database: str) -> str:
    for node in nodes:
        node.sql(f"create database {database}")
    file = shard_file(folder / f"{database}.toml", [node.url(database) for node in nodes], SHARDING)
    for name in SHARDING:
        run(folder, program(), "distribute", "--shards", file, name, f"{name}.parquet")
    return file


def federate(folder: Path, head: Server, nodes: list[Server]) -> None:
    """PostgreSQL's own sharding, by hashes. `head` has the partitioned tables, and the small ones whole."""
    head.sql("create extension postgres_fdw")
    for place, node in enumerate(nodes):
        node.sql("create database own")
        head.sql(f"""create server n{place} foreign data wrapper postgres_fdw
            options (host '127.0.0.1', port '{node.port}', dbname 'own', {SERVER_OPTIONS});
            create user mapping for app server n{place} options (user 'app', password '{node.password}')""")
    for name, rule in HASHED.items():
        key = rule.partition("= ")[2]
        rows = f"from '{name}.parquet'" + " limit 0" * bool(key)
        run(folder, program(), "query", rows, "--to", f"{head.url()}?table={name}{'_model' * bool(key)}")
        if key:
            head.sql(f"create table {name} (like {name}_model) partition by hash ({key})")
        for place, node in enumerate(nodes if key else []):
            head.sql(f"""create foreign table {name}{place} partition of {name}
                for values with (modulus {len(nodes)}, remainder {place}) server n{place}""")
            nodes[0].sql(f"create table if not exists {name}_by (like {name}) partition by hash ({key})", "one")
            share = f"satisfies_hash_partition('{name}_by'::regclass, {len(nodes)}, {place}, {key})"
            nodes[0].sql(f"create view {name}{place} as select * from {name} where {share}", "one")
            source, target = (f"{url}?table={name}{place}" for url in (nodes[0].url("one"), node.url("own")))
            run(folder, program(), "query", f"from '{source}'", "--to", target)
    for node in nodes:
        node.sql("vacuum (freeze, analyze)", "own")
    head.sql(f"analyze {', '.join(SHARDING)}")


def on_spark(folder: Path, queries: list[str], repeats: int) -> list[Answer]:
    """In a session that is already running, on Parquet files, after one round that warms it."""
    rounds = [query.rstrip(";") for query in queries] * (1 + repeats)
    parts = run(folder, sys.executable, "-c", SPARK, " ".join(SHARDING), *rounds).text.split("#\n")[1 + len(queries) :]
    times = [[float(part.split()[0]) for part in parts[place :: len(queries)]] for place in range(len(queries))]
    return [Answer(median(own), 0, part) for own, part in zip(times, parts, strict=False)]


def sharded(scale: Scale) -> list[Table]:
    """TPC-H's queries 3, 4 and 5 at scale factor 1, on one node and on two, beside postgres_fdw and Spark SQL."""
    folder, queries = tables_at_factor_one(scale), [tpch.query(number) for number in NUMBERS]
    spark = on_spark(folder, queries, scale.repeats)
    with servers(3, SETTINGS) as [head, *nodes]:
        files = [distributed(folder, nodes, "two"), distributed(folder, nodes[:1], "one")]
        federate(folder, head, nodes)
        for node in nodes:
            node.sql("checkpoint")

        def once(query: str, fourth: Answer) -> list[float]:
            ours = [run(folder, program(), "query", "--shards", file, query) for file in files]
            return alike(*ours, run(folder, "psql", "-Xq", "--csv", head.url(), "-c", TUNING, "-c", query), fourth)

        rounds = [[once(*both) for both in zip(queries, spark, strict=True)] for _ in range(1 + scale.repeats)][1:]
        accounts = [run(folder, program(), "query", "--shards", files[0], own, "--explain").text for own in queries]
    table: Table = [["Seconds", *(f"Q{number}" for number in NUMBERS), "Together", "Against two nodes"]]
    seconds = [[median(own[query][way] for own in rounds) for query in range(len(queries))] for way in range(4)]
    for way, own in zip(["Two nodes", "One node", "postgres_fdw on two nodes", "Spark SQL"], seconds, strict=True):
        table.append([way, *(f"{each:.2f}" for each in [*own, sum(own), sum(own) / sum(seconds[0])])])
    rows = [re.findall(r"(\d+) rows? sent to the coordinator", account)[0] for account in accounts]
    return [table, [["", *(f"Q{number}" for number in NUMBERS)], ["Rows that the coordinator gets", *rows]]]


def planning(scale: Scale) -> list[Table]:
    """The compiler's time for TPC-H's query 5, as the nodes grow. They are databases of one server."""
    folder, table = tables_at_factor_one(Scale(5000, 1)), [["Nodes", "Milliseconds to plan", "Seconds in all"]]
    with servers(1, "max_connections=500") as [server]:
        for count in (10, 100):
            server.sql("".join(f"create database n{count}_{place};" for place in range(count)))
            urls = [server.url(f"n{count}_{place}") for place in range(count)]
            file = shard_file(folder / "many.toml", urls, HASHED)
            for name in SHARDING:
                run(folder, program(), "distribute", "--shards", file, name, f"{name}.parquet")
            answer = run(folder, program(), "query", "--shards", file, tpch.query(5), "--explain")
            table.append([str(count), re.findall(r"Planned .* in (\S+) ms", answer.text)[0], f"{answer.seconds:.1f}"])
    return [table]


def postgres(scale: Scale) -> list[Table]:
    """A generated engine's rows into one server, through a pipe and through a file."""
    columns, export = (
        "k int8, a int8, x float8, b int8, y float8, c int8, z float8",
        five_engines(scale.rows)["trellis"].export,
    )
    folder = tables_at_factor_one(Scale(5000, 1))
    with servers(1, SETTINGS) as [server]:

        def once(script: str) -> Answer:
            server.sql(f"drop table if exists t; create table t ({columns}); checkpoint")
            seconds = run(folder, "bash", "-ec", script).seconds
            return Answer(seconds, 0, "\n" + server.sql("select concat_ws(',', count(*), sum(a), sum(z)) from t"))

        loading = [program(), "query", "from 'db://t'", "--to", f"{server.url()}?table=t"]
        piped = f"{shlex.join(export.command('db://t', 'library'))} & {shlex.join(loading)}"
        filed = f"{shlex.join(export.command('t.csv'))}; psql -Xq {server.url()} -c '\\copy t from t.csv csv'"
        rounds = [alike(once(piped), once(filed)) for _ in range(scale.repeats)]
    ours, theirs = (median(own) for own in zip(*rounds, strict=True))
    return [
        [["Seconds by pipe", "By a file and `\\copy`", "Gain"], [f"{own:.2f}" for own in (ours, theirs, theirs / ours)]]
    ]
