"""Reads the paper's schema from a CSV file or a pipe into DuckDB or Spark, and sums it up."""

import os
import sys
import threading
from collections.abc import Callable

import pipegen

COLUMNS = {f"column{place}": "bigint" if kind == "i" else "double" for place, kind in enumerate("iififif")}
SUMMARY = f"select count(*), bit_xor(hash({', '.join(COLUMNS)})) from t"


def duckdb_reader() -> Callable[[str], tuple[object, ...]]:
    import duckdb
    import pyarrow.dataset  # noqa: F401 (DuckDB loads it on first use)

    def read(path: str) -> tuple[object, ...]:
        if path.startswith("db://"):
            duckdb.register("t", pipegen.read(path))
        else:
            duckdb.execute(f"create view t as from read_csv('{path}', header = false, columns = {COLUMNS})")
        return duckdb.execute(SUMMARY).fetchall()[0]

    return read


def spark_reader() -> Callable[[str], tuple[object, ...]]:
    from pipegen.spark import register
    from pyspark.sql import SparkSession

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
    register(spark)
    spark.range(100).mapInArrow(lambda batches: batches, "id long").count()
    schema = ", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())

    def read(path: str) -> tuple[object, ...]:
        source = "pipegen" if path.startswith("db://") else "csv"
        spark.read.format(source).schema(schema).load(path).createOrReplaceTempView("t")
        return tuple(spark.sql(SUMMARY).collect()[0])

    return read


def warm_up(read: Callable[[str], object]) -> None:
    """Reads a small table by both ways, so that the workers are running and Java has compiled their loops."""
    import pyarrow as pa
    import pyarrow.csv

    kinds = {"bigint": list(range(500_000)), "double": [row / 7 for row in range(500_000)]}
    table = pa.table({name: kinds[kind] for name, kind in COLUMNS.items()})
    pyarrow.csv.write_csv(table, "warm.csv", pyarrow.csv.WriteOptions(include_header=False))
    threading.Thread(target=pipegen.write, args=("db://warm", table)).start()
    read("db://warm")
    read("warm.csv")


reader = duckdb_reader() if sys.argv[1] == "DuckDB" else spark_reader()
if sys.argv[1].endswith("second read"):
    warm_up(reader)
print(flush=True)
input()
print("rows={} checksum={}".format(*reader(sys.argv[2])), flush=True)
