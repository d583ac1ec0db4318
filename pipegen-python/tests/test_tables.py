import datetime
import decimal
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pandas
import pipegen
import polars
import pyarrow as pa
import pyarrow.csv
import pytest


def into_duckdb(stream):
    return duckdb.sql("select * from stream")


@pytest.mark.parametrize("take", [pa.table, polars.DataFrame, into_duckdb, pandas.DataFrame.from_arrow])
def test_rows_go_from_an_engine_into_a_library_and_back(shoal, reference, take):
    exporter = shoal("export", 50_000, "db://out", "--header")
    table = pa.table(take(pipegen.read("db://out?header=true")))
    assert exporter.wait() == 0
    assert table.to_pydict() == pyarrow.csv.read_csv(reference[0]).to_pydict()

    for name, flags in [("db://back", []), ("db://back.jsonl", ["--format", "jsonl"])]:
        importer = shoal("import", name, *flags)
        assert pipegen.write(name, take(table)) == 50_000
        assert importer.communicate()[0] == reference[1]


AWKWARD = {
    "flag": [True, None],
    "big": pa.array([2**64 - 1, 0], pa.decimal128(38, 0)),
    "x": [7.0, 5e-324],
    "day": [datetime.date(1, 1, 1), None],
    "at": [datetime.datetime(2024, 2, 29, 1, 2, 3, 4, datetime.UTC), None],
    "price": pa.array([decimal.Decimal("1234567890123456789.01"), None], pa.decimal128(38, 2)),
    "text": ['0870,"\n', ""],
}


def cross(name, data, schema=None):
    with ThreadPoolExecutor() as pool:
        written = pool.submit(pipegen.write, name, data)
        described = pa.schema(pipegen.describe(name))
        table = pa.table(pipegen.read(name, schema))
    assert written.result() == table.num_rows and (schema or described == table.schema)
    return table


def test_a_table_arrives_as_it_left():
    columns = {
        "version": ["1.10", "1.1"],
        "a;b;c": ["a;b;c", "d;e;f"],
        "raw": [b"\xff\0", b""],
        "nothing": pa.nulls(2),
        "nested": [{"a": [1, None]}, None],
        "kind": pa.array(["x", None]).dictionary_encode(),
        "id": pa.array([b"0123456789abcdef", None], pa.uuid()),
        "zoned": pa.array([1, None], pa.timestamp("ns", "Asia/Kolkata")),
        "span": pa.array([1, None], pa.duration("ms")),
        "runs": pa.RunEndEncodedArray.from_arrays([2], ["r"]),
    }
    table = pa.table(AWKWARD | columns, metadata={"source": "a test"})
    for part in (table, table.slice(1), table.slice(0, 0)):
        assert cross("db://t", part).equals(part, check_metadata=True)


def test_a_schema_casts_a_table_s_column_unless_that_changes_a_value():
    table = pa.table({"k": [1, 300], "x": ["0.5", None]})
    assert cross("db://cast", table, "k:int16, x:double").to_pydict() == {"k": [1, 300], "x": [0.5, None]}
    with pytest.raises(OSError, match="row 2, column `k`"):
        cross("db://unfit", table, pa.schema({"k": pa.int8()}))


@pytest.mark.parametrize("name", ["db://t?header=true", "db://t.jsonl"])
def test_awkward_values_cross_exactly_as_text(name, command, tmp_path):
    nested = {"p": [{"a": [1, None]}, None]} if name.endswith("jsonl") else {}
    table, path = pa.table(AWKWARD | nested), tmp_path / "text"
    importer = subprocess.Popen([command, "recv", name, path])
    assert (pipegen.write(name, table), importer.wait()) == (2, 0)
    for schema in (None, table.schema):
        exporter = subprocess.Popen([command, "send", path, name])
        assert (pa.table(pipegen.read(name, schema)), exporter.wait()) == (table, 0)


def test_a_cut_transfer_raises_and_a_stream_is_read_once(shoal):
    exporter = shoal("export", 10**9, "db://cut")
    stream = pipegen.read("db://cut")
    exporter.kill()
    with pytest.raises(OSError, match="the exporter went away"):
        pa.table(stream)
    with pytest.raises(OSError, match="only once"):
        pa.table(stream)


def test_a_source_that_fails_fails_the_import(shoal):
    def batches():
        yield pa.record_batch({"k": [1]})
        raise RuntimeError("no more")

    importer = shoal("import", "db://failing", "--schema", "k:int")
    with pytest.raises(pipegen.TransferError, match="no more"):
        pipegen.write("db://failing", pa.RecordBatchReader.from_batches(pa.schema({"k": pa.int64()}), batches()))
    assert importer.wait() == 1


@pytest.mark.parametrize("call", ["read('db://idle')", "write('db://idle', pyarrow.table({'k': [1]}))"])
def test_ctrl_c_ends_a_wait(call):
    setup = "import pipegen, pyarrow, signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    script = f"{setup}; print(flush=True); pipegen.{call}"
    process = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.readline()
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
