"""Sources, statements and results."""

import json
import os
import pty
import subprocess
import time
from itertools import permutations
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from harness import PIPEGEN, write

SAILORS = [
    {"id": 1, "user": {"city": "Oslo"}, "kids": [{"name": "A", "age": 20}, {"name": "B", "age": 3}]},
    {"kids": [], "id": 2},
    {"id": 3, "user": None, "kids": [{"name": "C"}]},
]


@pytest.fixture(autouse=True)
def files(q):
    write("s.jsonl", "\n".join(map(json.dumps, SAILORS)))
    write("a.csv", "Id,x\n1,10\n2,20\n")


def test_nested_fields_and_unnest(q):
    assert q("select id, user.city from 's.jsonl'") == [(1, "Oslo"), (2, None), (3, None)]
    assert q("select id, k.name from 's.jsonl', unnest(s.kids) as t(k) where k.age > 5") == [(1, "A")]
    assert q("select kids[2].name, s.kids[1].age from 's.jsonl'") == [("B", 20), (None, None), (None, None)]
    assert q("select count(*) from (select unnest(kids) from 's.jsonl')") == [(3,)]


def test_names_match_in_any_case_and_files_go_by_their_stems(q):
    assert q("select a.ID, s.user.city from 'a.csv' join 's.jsonl' on a.id = s.id where x = 10") == [(1, "Oslo")]


@pytest.mark.parametrize("kind", ["inner", "left", "right", "full"])
def test_a_column_of_using_is_that_of_the_side_which_has_the_row(q, kind):
    write("b.csv", "Id,y\n2,7\n3,8\n")
    write("c.csv", "Id,z\n3,0\n4,0\n")
    for source in (f"{one} {kind} join {other} using (id)" for one, other in permutations(["'a.csv'", "'b.csv'"])):
        for query in [
            f"select * from {source} order by id",
            f"select id, x from {source} where id <> 1 order by 1",
            f"select id, count(*) from {source} {kind} join 'c.csv' using (id) group by id order by id",
        ]:
            assert q(query) == duckdb.sql(query).fetchall(), query


def test_joins_are_ordered_by_what_scans_have_learned(q):
    write("many.csv", "k,g\n" + "".join(f"{key},{key % 3}\n" for key in range(900)))
    write("one.csv", "k\n5\n")
    query = "select sum(a.k) from 'many.csv' a join 'many.csv' b on a.g = b.g join 'one.csv' c on c.k = b.k"
    cold, warm = ([line for line in q.explain(query).splitlines() if "HashJoin" in line] for _ in range(2))
    assert "(g@" in cold[1] and "(g@" in warm[0] and q(query) == [(sum(range(2, 900, 3)),)]


def test_describe(q):
    assert [row[:2] for row in q("describe 'a.csv'")] == [("Id", "Int64"), ("x", "Int64")]
    assert q("describe select x / 2.0 as y from t", "--table=t=a.csv")[0][:2] == ("y", "Float64")


def test_a_recursive_query(q):
    steps = "select min(id) as i from 'a.csv' union all select i + 1 from n where i < 4"
    assert q(f"with recursive n as ({steps}) select sum(i) from n", "--always-jit") == [(10,)]


def test_globs_and_file_names(q):
    write("d/1.csv", "k,v\n1,2\n")
    write("d/2.csv", "v;k;w\n2,5;3;x\n")
    assert q("select *, filename from 'd/*.csv'") == [(1, 2.0, None, "d/1.csv"), (3, 2.5, "x", "d/2.csv")]
    q.fails("from 'd/*.json'", saying="no file matches")
    assert q("select k from 'd'") == [(1,), (3,)]


def test_standard_input_can_be_scanned_twice(q):
    assert q("select count(*) from '-' a, '-' b", stdin=b"k\n1\n2\n3\n") == [(9,)]


@pytest.mark.parametrize("name", ["o.csv", "o.tsv", "o.jsonl", "o.parquet", "o.arrow", "o.arrows"])
def test_each_form_of_result_reads_back(q, name):
    query = "select * from (values (1, 0.1, 'a,\"b\"\n', date '2024-02-29'), (null, 1e21, '', null))"
    q.text(query, "--to", name)
    assert q(f"from '{name}'") == q(query)


def test_binary_files_of_other_writers(q):
    pyarrow.parquet.write_table(pa.table({"Id": [2], "p": ["two"]}), "p.parquet", compression="zstd")
    pyarrow.feather.write_feather(pa.table({"Id": [2], "f": [0.5]}), "f.feather")
    assert q("select x, p, f from 'a.csv' join 'p.parquet' using (id) join 'f.feather' using (id)") == [
        (20, "two", 0.5)
    ]


def test_the_shell_reads_standard_input(q):
    script = b".table t a.csv\ncreate view v as\n select x * 2 as y from t;\n.output table\nselect max(y) m from v;"
    assert "│ 40 │" in q.text(stdin=script)


def test_the_shell_outlives_an_error_and_keeps_a_history(q):
    ours, theirs = pty.openpty()
    variables = os.environ | {"XDG_STATE_HOME": str(Path.cwd()), "TERM": "xterm"}
    shell, seen = subprocess.Popen([PIPEGEN, "query"], stdin=theirs, stdout=theirs, stderr=theirs, env=variables), b""
    for line, awaited in [("", b"pipegen> "), ("select nope;\r", b"No field"), ("select 6 * 7;\r", b"1 row")]:
        os.write(ours, line.encode())
        while b"pipegen> " not in seen.partition(awaited)[2] + (b"" if line else seen):
            seen += os.read(ours, 4096)
    os.write(ours, b".quit\r")
    assert shell.wait(60) == 0 and b" 42 " in seen and "6 * 7" in Path("pipegen/history").read_text()


def test_a_shell_keeps_build_sides_until_their_file_changes(q):
    write("big.csv", "Id\n" + "1\n2\n" * 5000)
    time.sleep(2.1)
    join = "select sum(x) from 'big.csv' join 'a.csv' using (id);"
    assert q.explain(join * 2).count("1 join build side from an earlier statement") == 1
    shell = subprocess.Popen([PIPEGEN, "query", "--output=jsonl"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    for total in (b"150000", b"160000"):
        shell.stdin.write(join.encode() + b"\n")
        shell.stdin.flush()
        assert total in shell.stdout.readline()
        write("a.csv", "Id,x\n1,11\n2,21\n")
    assert shell.communicate() == (b"", None)


def test_mistakes_are_named(q):
    q.fails("select nope from 'a.csv'", saying="nope")
    q.fails("select * from orders", saying="--table orders=")
    q.fails("select (1 +) 2", saying="Line: 1")
    q.fails("delete from 'a.csv'", saying="--to")
    q.fails("select 1", "--to", "ftp://x", saying="neither a file nor", code=2)
