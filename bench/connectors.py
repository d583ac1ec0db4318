"""One table out of PostgreSQL and into it, beside other connectors. The server runs on the same cores."""

import sys
from pathlib import Path
from statistics import median

from experiments import Scale
from queries import Answer, program, run
from report import Table
from servers import Server, servers
from sharding import SETTINGS, tables_at_factor_one

#: Each way has `url`. Only the lines after its imports are timed.
TIMED = """
import sys, time, pyarrow, pyarrow.compute, pyarrow.parquet
url = sys.argv[1]
{imports}
began = time.perf_counter()
{work}
print(time.perf_counter() - began)
"""
CHECKSUM = "print(table.num_rows, pyarrow.compute.sum(table['l_partkey']), pyarrow.compute.max(table['l_comment']))"
ADBC = "import adbc_driver_postgresql.dbapi as adbc"
DUCKDB = (
    "import duckdb, duckdb_extensions as own; own.import_extension('postgres_scanner'); duckdb.sql('load postgres')"
)
ATTACH = "duckdb.sql(f\"set enable_progress_bar = false; attach '{url}' as pg (type postgres)\")"

READERS = {
    "PipeGen": (
        "import subprocess",
        """command = [sys.argv[2], 'query', f"from '{url}?table=lineitem'", '--output', 'arrow']
table = pyarrow.ipc.open_stream(subprocess.Popen(command, stdout=subprocess.PIPE).stdout).read_all()""",
    ),
    "ConnectorX": (
        "import connectorx",
        "table = connectorx.read_sql(url, 'select * from lineitem', return_type='arrow')",
    ),
    "ConnectorX, two partitions": (
        "import connectorx",
        "table = connectorx.read_sql(url, 'select * from lineitem', return_type='arrow', "
        "partition_on='l_orderkey', partition_num=2)",
    ),
    "ADBC": (
        ADBC,
        """with adbc.connect(url) as server, server.cursor() as cursor:
    table = cursor.execute('select * from lineitem').fetch_arrow_table()""",
    ),
    "DuckDB": (DUCKDB, f"{ATTACH}; table = duckdb.sql('from pg.lineitem').to_arrow_table()"),
}
LOADERS = {
    "PipeGen": (
        "import subprocess",
        """subprocess.run([sys.argv[2], 'query', "from 'lineitem.parquet'", '--to', url + '?table=t'], check=True)""",
    ),
    "ADBC": (
        ADBC,
        """file = pyarrow.parquet.ParquetFile('lineitem.parquet')
rows = pyarrow.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches())
with adbc.connect(url) as server, server.cursor() as cursor:
    cursor.adbc_ingest('t', rows, mode='create_append')
    server.commit()""",
    ),
    "DuckDB": (
        DUCKDB,
        f"""{ATTACH}; duckdb.sql("create table if not exists pg.t as from 'lineitem.parquet' limit 0")
duckdb.sql("insert into pg.t from 'lineitem.parquet'")""",
    ),
}


def timed(folder: Path, server: Server, way: tuple[str, str], after: str = "") -> Answer:
    script = TIMED.format(imports=way[0], work=way[1]) + after
    answer = run(folder, sys.executable, "-c", script, server.url(), program())
    seconds, _, checksum = answer.text.partition("\n")
    return Answer(float(seconds), answer.peak_mb, checksum)


def loaded(folder: Path, server: Server, way: tuple[str, str], before: str) -> Answer:
    server.sql(f"drop table if exists t; {before}; checkpoint")
    answer = timed(folder, server, way)
    answer.text = server.sql("select count(*), sum(l_extendedprice), max(l_comment), min(l_shipdate) from t")
    return answer


def compared(title: str, rounds: list[dict[str, Answer]]) -> Table:
    if len({answer.text for own in rounds for answer in own.values()}) != 1:
        raise RuntimeError(f"the connectors disagree: {rounds}")
    seconds = {name: median(own[name].seconds for own in rounds) for name in rounds[0]}
    rows = [[name, f"{own:.2f}", f"{own / seconds['PipeGen']:.2f}"] for name, own in seconds.items()]
    return [[title, "Seconds", "Against PipeGen"], *rows]


def peaks(folder: Path, server: Server) -> list[str]:
    """Of our program alone, for a load and for a read that is passed on."""
    server.sql("drop table if exists lineitem")
    url = f"{server.url()}?table=lineitem"
    load = run(folder, program(), "query", "from 'lineitem.parquet'", "--to", url)
    server.sql("vacuum (freeze, analyze) lineitem; checkpoint")
    read = run(folder, "sh", "-c", 'exec "$0" query "$1" --output arrow >/dev/null', program(), f"from '{url}'")
    return [server.sql("select count(*) from lineitem"), f"{load.peak_mb:.0f}", f"{read.peak_mb:.0f}"]


def connectors(scale: Scale) -> list[Table]:
    """`lineitem` into Arrow in Python, and from Parquet into the server, beside ConnectorX, ADBC and DuckDB."""
    small, folder = (tables_at_factor_one(Scale(rows, 1)) for rows in (scale.rows // 10, scale.rows))
    with servers(1, SETTINGS) as [server]:
        memory = [["Rows", "Peak MB to load", "Peak MB to read"], peaks(small, server), peaks(folder, server)]
        rounds = range(scale.repeats)
        reads = [{name: timed(folder, server, way, CHECKSUM) for name, way in READERS.items()} for _ in rounds]
        tables = [compared("Reading", reads)]
        for title, before in {
            "Into a new table": "",
            "Into a table that exists": "create table t (like lineitem)",
        }.items():
            loads = [{name: loaded(folder, server, way, before) for name, way in LOADERS.items()} for _ in rounds]
            tables.append(compared(title, loads))
    return [*tables, memory]
