"""Folders as sources, and the endings of targets."""

import datetime
import gzip
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.dataset
import pytest

ROWS = [
    (1, 2024, "a/b=c %41 é", datetime.date(2024, 1, 31)),
    (2, 2024, None, datetime.date(2024, 2, 1)),
    (3, None, "007", None),
    (4, -5, "007", datetime.date(2024, 2, 1)),
]
KEYS = ["year", "region", "day"]


def partition(writer, form):
    table = pa.table(dict(zip(["k", *KEYS], zip(*ROWS, strict=True), strict=True)))
    if writer == "pyarrow":
        pyarrow.dataset.write_dataset(table, "sales", format=form, partitioning=KEYS, partitioning_flavor="hive")
    else:
        duckdb.from_arrow(table).query("t", f"copy t to 'sales' (format {form}, partition_by ({', '.join(KEYS)}))")
    for marker in ("_SUCCESS", "._SUCCESS.crc", "year=2024/_committed_1"):
        Path("sales", marker).write_text("{}")


@pytest.mark.parametrize("writer", ["pyarrow", "duckdb"])
@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_the_keys_of_folders_are_typed_columns(q, writer, form):
    partition(writer, form)
    for source in ("sales", "./sales/", f"sales/**/*.{form}", "./*/year=*/*/*/*"):
        assert q(f"from '{source}' order by k") == ROWS
    assert q("select year, sum(k) from 'sales' where region = '007' group by 1 order by 2") == [(None, 3), (-5, 4)]
    assert q("from 'sales/year=-5'") == [(4, "007", datetime.date(2024, 2, 1))]
    assert q("select count(*) from 'sales' where filename like '%year=2024%'") == [(2,)]


def test_a_filter_on_a_key_skips_parquet_files(q):
    partition("pyarrow", "parquet")
    plan = q.explain("select k from 'sales' where year = -5")
    assert "year=-5" in plan and "year=2024" not in plan


def test_a_folder_whose_files_are_not_one_table_is_refused(q):
    partition("pyarrow", "csv")
    Path("sales/stray.csv").write_text("k\n9\n")
    q.fails("from 'sales'", saying="different keys")
    Path("sales/_delta_log").mkdir()
    q.fails("from 'sales'", saying="_delta_log")


def test_a_column_called_filename_is_not_lost(q):
    Path("d/k=1").mkdir(parents=True)
    Path("d/k=1/t.csv").write_text("filename,n\nown,1\n")
    q.fails("select n from 'd'", saying="called filename")


def test_an_ending_tells_the_truth(q):
    query = "select 1 k, 'a b' s"
    for name in ("t.csv.gz", "t.TSV.GZ", "t.jsonl.zst", "t.PARQUET"):
        q.text(query, "--to", name)
        assert q(f"from '{name}'") == [(1, "a b")]
    assert gzip.decompress(Path("t.TSV.GZ").read_bytes()) == b"k\ts\n1\ta b\n"
    assert pa.input_stream("t.jsonl.zst").read() == b'{"k":1,"s":"a b"}\n'
    assert Path("t.PARQUET").read_bytes().startswith(b"PAR1")
    q.fails(query, "--to", "t.xlsx", saying="xlsx cannot be written", code=2)
    q.fails(query, "--to", "t.parquet.gz", saying="only text", code=2)


def test_a_folder_goes_into_postgresql_as_it_is_spelled(db):
    for month, code in (("01", "1.10"), ("02", "1.1")):
        Path(f"d/month={month}").mkdir(parents=True)
        Path(f"d/month={month}/t.csv").write_text(f"k,code\n1,{code}\n")
    db.sql("create table t (k int, code text, month text)")
    assert not db.load("from 'd'")
    assert db.sql("select * from t order by month").split() == ["1|1.10|01", "1|1.1|02"]


def test_a_late_value_widens_a_column_of_partitioned_files(q):
    Path("d/k=1").mkdir(parents=True)
    Path("d/k=1/t.csv").write_text("n\n" + "1\n" * 1_000_000 + "0.5\n")
    assert q("select k, sum(n) from 'd' group by k") == [(1, 1_000_000.5)]


def test_a_key_fills_in_for_files_that_lack_its_column(q):
    for key, text in ((1, "id,k\n1,1\n"), (2, "id\n2\n")):
        Path(f"d/k={key}").mkdir(parents=True)
        Path(f"d/k={key}/t.csv").write_text(text)
    assert q("from 'd' order by id") == [(1, 1), (2, 2)]
    Path("d/k=2/u.csv").write_text("id,k\n3,5\n")
    q.fails("from 'd'", saying="differs from its folder")
