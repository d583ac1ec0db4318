"""`pipegen distribute`, and the plain case of one server as a source and a target."""

import datetime
import decimal
import subprocess
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from harness import PIPEGEN, rows, write
from servers import shard_file

NUMBERS = "k,v\n" + "".join(f"{key},{key % 3}\n" for key in range(1000))


def test_each_rule_places_its_rows(q, cluster):
    rules = {"h": 'hash = "k"', "r": 'range = "k"\nbounds = [100, 900]', "l": 'list = "v"\nvalues = [[2], [], [0, 1]]'}
    nodes = cluster(3, rules | {"child": 'reference = "k"\nparent = "r.k"', "everywhere": ""}, copies=2)
    for name in nodes.tables:
        nodes.load(name, write("t.csv", NUMBERS))
    counts = {name: list(map(int, nodes.sql(f"select count(*) from {name}"))) for name in nodes.tables}
    assert sum(counts["h"]) == 1000 and min(counts.pop("h")) > 300
    assert counts == {"r": [100, 800, 100], "l": [333, 0, 667], "child": [100, 800, 100], "everywhere": [1000] * 3}
    q.fails("from h", nodes.flag_for(nodes.urls[::-1]), saying="in another order")


def test_a_load_is_whole_or_nothing_and_replaces_only_if_told(q, cluster):
    nodes = cluster(2, {"t": 'list = "v"\nvalues = [[0], [1, 2]]'})
    late = write("late.csv", NUMBERS + "1,0\n" * 100_000 + "1,7\n")
    assert "the key 7 is in no partition" in nodes.distribute("t", late).stderr
    q.fails("from t", nodes.flag, saying="has no table t")
    nodes.load("t", write("t.csv", NUMBERS))
    assert "Add --replace" in nodes.distribute("t", "t.csv").stderr

    sender = subprocess.Popen([PIPEGEN, "send", "-", "db://t?header=true"], stdin=subprocess.PIPE)
    loader = subprocess.Popen([PIPEGEN, "distribute", nodes.flag, "t", "db://t?header=true", "--replace"])
    sender.stdin.write(b"k,v\n" + b"1,2\n" * 3_000_000)
    sender.kill()
    assert (loader.wait(), q("select count(*) from t", nodes.flag), nodes.stored("load")) == (1, [(1000,)], 2)

    sender = subprocess.Popen([PIPEGEN, "send", write("new.csv", "k,v\n5,1\n"), "db://t?header=true"])
    nodes.load("t", "db://t?header=true", "--replace")
    assert (sender.wait(), q("from t", nodes.flag), nodes.stored("load")) == (0, [(5, 1)], 2)


def test_a_mistake_in_the_file_is_named(q):
    node = 'nodes = ["postgres://app:secret@127.0.0.1:1/app"]\n'
    for text, saying in {
        node + "copies = 2": "no fewer nodes than copies",
        node + "[tables.t]\nhsah = 'k'": "line 3…hsah",
        node + "[tables.t]\nrange = 'k'\nbounds = [1]": "needs range with 0 bounds",
        node + "[tables.t]\nreference = 'k'": "parent =",
        node + "format = 2\nnew = 1": "newer release",
    }.items():
        q.fails("select 1", "--shards", write("s.toml", text), saying=saying, code=2)


def test_each_type_goes_in_and_comes_back(q, cluster):
    url, moment = cluster(1, {}).urls[0], datetime.datetime(1969, 7, 20, 20, 17, 40, 123456)
    values = {
        'a "b"': pa.array([2**63 - 1, None]),
        "u": pa.array([2**64 - 1, 0], pa.uint64()),
        "f": [-0.1, float("inf")],
        "m": pa.array([decimal.Decimal("-12345678901234567890.00012"), decimal.Decimal(0)], pa.decimal128(38, 5)),
        "s": ["tab\t'é\\", ""],
        "y": [b"\0\xff", None],
        "b": [True, False],
        "d": [moment.date(), None],
        "t": [moment, None],
        "z": [moment.replace(tzinfo=datetime.UTC), None],
    }
    pyarrow.parquet.write_table(pa.table(values), "t.parquet")
    q.text("from 't.parquet'", "--to", f"{url}?table=my table")
    assert q("from t", f"--table=t={url}?table=my table") == rows(pa.table(values))
    q.fails("select map([1], [2]) as m", "--to", f"{url}?table=m", saying="no type for the column m")


def test_a_table_that_exists_is_added_to_in_one_transaction(q, cluster):
    nodes = cluster(1, {})
    nodes.sql("create table t (id serial, k smallint unique, u uuid, n numeric)")
    target, key = nodes.urls[0] + "?table=t", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    q.text(f"select '{key}' as u, 7 as K, 0.25 as n", "--to", target)
    q.fails("select value as k from range(20000)", "--to", target, saying="duplicate key")
    q.fails("select 1.5 as k", "--to", target, saying="row 1, column k…1.5")
    assert q(f"select t.* from '{target}'") == [(1, 7, key, decimal.Decimal("0.25"))]


def test_passwords_come_from_the_usual_places_and_are_never_shown(q, cluster, monkeypatch):
    nodes = cluster(2, {"t": 'hash = "k"'})
    nodes.load("t", write("t.csv", NUMBERS))
    source, [first, second] = f"'{nodes.urls[0]}?table=t'", nodes.servers
    for words in ([f"select nope from {source}, {source}"], [f"from {source}", "--explain"], [f"from {source} x y z"]):
        done = q.run(*words)
        assert first.password.encode() not in done.stdout + done.stderr
    flag, query = nodes.flag_for([f"postgres://127.0.0.1:{own.port}" for own in nodes.servers]), "select sum(v) from t"
    for name, value in {"PGUSER": "app", "PGDATABASE": nodes.database, "PGPASSWORD": "wrong"}.items():
        monkeypatch.setenv(name, value)
    q.fails(query, flag, saying=f"127.0.0.1:{first.port}…password authentication failed")
    monkeypatch.delenv("PGPASSWORD")
    monkeypatch.setenv(
        "PGPASSFILE", write("pass", "".join(f"*:{own.port}:*:app:{own.password}\n" for own in (first, second)))
    )
    Path("pass").chmod(0o600)
    assert q(query, flag) == [(999,)]


def test_rows_are_added_whole_or_not_at_all(q, cluster):
    nodes = cluster(3, {"t": 'hash = "k"', "child": 'reference = "k"\nparent = "t.k"', "small": ""}, copies=2)
    for name in nodes.tables:
        nodes.load(name, write("t.csv", NUMBERS), "--append")
    assert 'column v: "x"' in nodes.distribute("t", write("bad.csv", "k,v\n1000,1\n1001,x\n"), "--append").stderr
    assert (q("select count(*) from t", nodes.flag), nodes.stored("load")) == ([(1000,)], 15)
    for name in nodes.tables:
        nodes.load(name, write("more.csv", "v,k\n7,1000\n7,1001\n"), "--append")
    joined = "select count(*), sum(t.v) from t join child using (k) join small using (k)"
    assert q(joined, nodes.flag) == [(1002, 1013)] and "spread by" not in q.explain(joined, nodes.flag)
    nodes.load("t", "t.csv", "--replace")
    assert "may have moved" in nodes.distribute("child", "t.csv", "--append").stderr


def test_a_replaced_table_keeps_its_grants_and_the_views_over_it(q, cluster):
    nodes = cluster(1, {"t": 'hash = "k"'})
    nodes.sql("create table t (k bigint, v bigint); grant select on t to public; grant update (v) on t to public")
    nodes.sql("create view mine with (security_barrier) as select sum(v) from t")
    kept = "select has_table_privilege('public', 't', 'select'), has_column_privilege('public', 't', 'v', 'update')"
    for text, total in {NUMBERS: "999", "k,v\n1,2\n": "2", "w,v,k\nx,5,1\n": "5"}.items():
        nodes.load("t", write("t.csv", text), "--replace")
        assert nodes.sql(f"{kept}, * from mine") == [f"t|t|{total}"]
    assert nodes.sql("select reloptions from pg_class where relname = 'mine'") == ["{security_barrier=true}"]
    assert "what depends on" in nodes.distribute("t", write("t.csv", "k,w\n1,2\n"), "--replace").stderr
    assert (q("from t", nodes.flag), nodes.stored("load")) == ([("x", 5, 1)], 1)


def test_a_missing_right_shows_before_any_row_is_loaded(q, cluster, db):
    url = db.user("create schema pipegen; grant all on schema pipegen to USER; revoke all on schema public from public")
    db.sql(f"alter database {db.name} set log_statement = 'all'")
    flag = "--shards=" + shard_file(Path("s.toml"), [url], {"unloadable": 'hash = "k"'})
    start = len((db.server.folder / "log").read_text())
    done = subprocess.run([PIPEGEN, "distribute", flag, "unloadable", write("t.csv", NUMBERS)], capture_output=True)
    assert done.returncode == 1 and "COPY" not in (db.server.folder / "log").read_text()[start:]
