import datetime
import decimal
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pipegen.spark
import pyarrow as pa
import pytest
from pyspark.sql import SparkSession


@pytest.fixture(scope="module")
def spark(directory):
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    # Each task gets a second attempt.
    session = SparkSession.builder.master("local[2,2]").config("spark.ui.enabled", "false").getOrCreate()
    pipegen.spark.register(session)
    yield session
    session.stop()


def test_rows_go_into_spark_and_back_and_a_second_action_fails(spark, shoal, reference):
    exporter = shoal("export", 50_000, "db://in?workers=3", "--header", "--workers", 3)
    frame = spark.read.format("pipegen").option("header", True).option("workers", 2).load("db://in")
    kept = frame.localCheckpoint()
    assert (kept.count(), exporter.wait()) == (50_000, 0)
    with pytest.raises(Exception, match="cannot be replayed"):
        frame.count()

    importer = shoal("import", "db://out")
    kept.coalesce(1).sortWithinPartitions("k").write.format("pipegen").mode("append").save("db://out")
    assert importer.communicate()[0] == reference[1]


@pytest.mark.parametrize("rows", [2, 0])
def test_a_table_goes_through_spark_with_its_types(spark, rows):
    at = datetime.datetime(2024, 2, 29, 1, 2, 3, 4)
    columns = {
        "version": ["1.10", "1.1"],
        "instant": [at.replace(tzinfo=datetime.UTC), None],
        "local": [at, None],
        "price": [decimal.Decimal("1.50"), None],
        "raw": [b"\xff\0", b""],
        "items": [[{"x": 0.5}], []],
        "pairs": pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int64())),
        "kind": pa.array(["a", "a"]).dictionary_encode(),
        "small": pa.array([255, 0], pa.uint8()),
        "view": pa.array(["a;b;c", ""], pa.string_view()),
    }
    table = pa.table(columns).slice(0, rows)
    with ThreadPoolExecutor() as pool:
        written = pool.submit(pipegen.write, f"db://typed-{rows}", table)
        frame = spark.read.format("pipegen").load(f"db://typed-{rows}").localCheckpoint()
        assert written.result() == rows
        back = pool.submit(lambda: pa.table(pipegen.read(f"db://back-{rows}")))
        frame.write.format("pipegen").mode("append").save(f"db://back-{rows}")
    assert (back.result().column_names, back.result().to_pylist()) == (table.column_names, table.to_pylist())


def test_a_frame_with_no_partition_is_an_empty_table(spark):
    with ThreadPoolExecutor() as pool:
        back = pool.submit(lambda: pa.table(pipegen.read("db://none")))
        spark.range(10).where("false").write.format("pipegen").mode("append").save("db://none")
    assert (back.result().column_names, back.result().num_rows) == (["id"], 0)


def test_more_partitions_than_workers_fail_the_import(spark, shoal):
    importer = shoal("import", "db://short", "--schema", "id:int")
    with pytest.raises(Exception, match="pipe cannot be replayed|each partition is a worker"):
        spark.range(0, 100, 1, 3).write.format("pipegen").mode("append").save("db://short")
    assert importer.wait() == 1


def test_a_task_that_failed_is_not_run_again_on_the_rest_of_the_rows(spark, shoal):
    exporter = shoal("export", 10**7, "db://retried")
    frame = spark.read.format("pipegen").schema("k long").load("db://retried")
    with pytest.raises(Exception, match="running a task again"):
        frame.selectExpr("assert_true(k < 1000)").collect()
    assert exporter.wait(60) == 1


def test_the_paper_s_example_finds_the_three_clouds(shoal_program):
    found = subprocess.check_output([Path(__file__).parents[2] / "scripts/example", shoal_program], text=True)
    clouds = [(100, 49.5), (200, 199.5), (300, 449.5)]
    assert found.splitlines() == [f"{count} points, whose mean id is {mean}" for count, mean in clouds]
