"""One server as a source and a target: modes, rights, snapshots and plans."""

import subprocess
import time

from harness import PIPEGEN, write


def test_replace_and_upsert_are_whole_or_nothing(q, db):
    db.sql(
        "create table t (k int primary key, v text check (v <> 'bad'), w int default 7); create view mine as table t"
    )
    assert not db.load("values (1, 'a', 1), (2, 'b', 2)")
    assert not db.load("select * from (values (2, 'B'), (3, 'C')) own(k, v)", "t&mode=upsert")
    assert db.sql("table mine order by k").split() == ["1|a|1", "2|B|2", "3|C|7"]
    for table in ("t&mode=replace", "t&mode=upsert"):
        assert "bad" in db.load("select 1 k, 'fine' v union all select 4, 'bad'", table)
    assert "no unique" in db.load("select 1 k, 'x' v", "t&mode=upsert&key=v")
    assert not db.load(f"select k + 10 k, v from '{db.table()}' where k > 1", "t&mode=replace")
    assert db.sql("table mine order by k").split() == ["12|B|7", "13|C|7"]
    db.sql("create table child (k int references t on delete cascade); insert into child values (12)")
    assert "child" in db.load("select 1 k", "t&mode=replace")
    for value in "ab":
        assert not db.load(f"select 1 k, '{value}' v", "u&mode=upsert&key=k")
    assert db.sql("table u") == "1|b"


def test_views_row_security_and_a_user_who_may_only_insert(q, db):
    db.sql("create table t (k int, u uuid, c char(2)); create view v as table t; create table guarded (like t)")
    db.sql("alter table guarded enable row level security; create policy p on guarded for insert with check (k < 9)")
    url = db.user("grant insert on t, v, guarded to USER")
    row = "select 1 k, 'A0EEBC999C0B4EF8BB6D6BB9BD380A11' u, 'NO' c"
    for table in ("t", "v", "guarded"):
        q.text(row, "--to", f"{url}?table={table}")
        q.fails(row.replace("NO", "Norway"), "--to", f"{url}?table={table}", saying="row 1, column c…Norway")
    q.fails("select 9 k", "--to", f"{url}?table=guarded", saying="row-level security")
    assert db.sql("select (select count(*) from t), count(*) from guarded") == "2|1"


def test_a_read_needs_no_right_but_to_read_and_one_connection(q, db):
    db.sql("create table t as select i % 9 g, i from generate_series(1, 200000) i; analyze t")
    url = db.user("grant select on t to USER; alter user USER connection limit 1")
    url += "?options=-c%20default_transaction_read_only%3Don&table=t"
    twice = "with s as (select g, sum(i) n from t group by g) select count(*) from s a join s b on a.n >= b.n"
    assert q(twice, f"--table=t={url}") == [(45,)]
    time.sleep(0.2)
    assert q("select count(upper(cast(i as text))) from t", f"--table=t={url}") == [(200000,)]


def test_a_large_table_is_read_in_its_order_over_several_connections_at_one_moment(q, db):
    db.sql("create table t as select i, repeat('x', 60) s from generate_series(1, 150000) i; analyze t")
    assert "streamed over" in q.explain(f"from '{db.table()}'")
    assert q.tables(f"select i from '{db.table()}'")[0]["i"].to_pylist() == list(range(1, 150001))
    move = "update t set i = i where ctid = (select ctid from t limit 1); insert into t values (0, ''), (0, '')"
    loop = f"do $$ begin for k in 1..100000 loop {move}; commit; perform pg_sleep(0.002); end loop; end $$"
    writer = subprocess.Popen(["psql", "-Xq", db.url, "-c", loop], stderr=subprocess.DEVNULL)
    try:
        both = "select (select count(*) from t) - count(upper(s)), sum(i) from t"
        assert [db(both) for _ in range(3)] == [[(0, 150000 * 150001 // 2)]] * 3
    finally:
        db.sql("select pg_terminate_backend(pid) from pg_stat_activity where query like 'do $$%'")
        writer.wait()


def test_a_large_new_table_appears_whole_or_leaves_nothing(q, db):
    rows, tables = "select value k, repeat('x', 100) s from range(300000)", "select relname from pg_stat_user_tables"
    spoilt = f"select k, concat(s, case when k = 299999 then chr(0) end) s from ({rows})"
    assert "row 300000, column s" in db.load(spoilt)
    assert db.sql(tables) == ""
    assert "duplicated" in db.load(rows.replace("value k", "value % 299999 k"), "t&mode=upsert&key=k")
    assert db.sql(tables) == ""
    loader = subprocess.Popen([PIPEGEN, "query", rows.replace("300000", "10000000000"), "--to", db.table()])
    while not db.sql(tables):
        assert loader.poll() is None
    assert db.sql(tables).startswith("pipegen_draft_")
    loader.kill()
    loader.wait()
    while db.sql("select 1 from pg_stat_activity where application_name = 'pipegen'"):
        time.sleep(0.05)
    assert not db.load(rows)
    assert (db.sql(tables), db.sql("select count(distinct k), count(*) from t")) == ("t", "300000|300000")


def test_an_error_ends_an_endless_load(q, db):
    db.sql("create table t (k bigint check (k <> 5))")
    assert "row 6" in db.load("select value k from range(10000000000000)")


def test_a_source_can_be_a_query_in_the_servers_own_sql(q, db, other_db):
    source = (
        f"{db.url}?query=select x::numeric(5, 1) % 2 as n, array[x] a from generate_series(1, 3) x where 5 & 4 > 0; "
    )
    assert q("select sum(n), max(a[1]) from s", f"--table=s={source}") == [(2, 3)]
    assert not other_db.load(f"from '{source}'")
    assert (
        other_db.sql(
            "select format_type(atttypid, atttypmod) from pg_attribute where attrelid = 't'::regclass and attname = 'a'"
        )
        == "integer[]"
    )
    q.fails("from s", f"--table=s={db.url}?query=select 1) a; drop table t; select (1", saying="syntax error")


def test_different_things_are_not_taken_for_one(q, db):
    db.sql("create schema a; create schema b; create table a.t as select 1 x; create table b.t as select 2 x")
    one, other = (f"'{db.url}?options=-c%20search_path%3D{schema}&table=t'" for schema in "ab")
    assert q(f"select a.x, b.x from {one} a, {other} b") == [(1, 2)]
    q.fails("select 1 a", "--to", db.table("x" * 64), saying="63 bytes", code=2)
    q.fails(f"from '{db.table('x' * 64)}'", saying="63 bytes", code=2)
    q.fails(
        "select 1", "--shards", write("s.toml", f"nodes = ['{db.url}']\n[tables.{'x' * 64}]"), saying="63 bytes", code=2
    )


def test_comparisons_use_indexes_and_not_in_is_a_join(q, db):
    db.sql("create table t as select md5(i::text)::uuid u, i::varchar(9) s, i from generate_series(1, 30000) i")
    db.sql("create index on t (u); create index on t (s); analyze t")

    def plan(condition):
        statement = q.explain(f"select i from t where {condition}", f"--table=t={db.table()}").splitlines()[-1]
        return db.sql(f"set work_mem = 64; explain {statement}")

    for condition in ("s = '7'", "s in ('7', '8')", "u = 'C4CA4238-A0B9-2382-0DCC-509A6F75849B'"):
        assert "Index" in plan(condition) and len(db(f"select i from t where {condition}")) > 0
    assert "Anti Join" in plan("i not in (select i + 1 from t)")


def test_a_replace_changes_no_other_table_and_leaves_no_old_row(db):
    db.sql("""create table whole (k int primary key) partition by range (k);
        create table part partition of whole default;
        create table follower (k int references part on delete cascade);
        create table parent (k int); create table child () inherits (parent);
        create table kept (k int); create function keep() returns trigger language plpgsql as 'begin return null; end';
        create trigger keep before delete on kept for each row execute function keep();
        insert into whole values (1); insert into follower values (1);
        insert into child values (1); insert into kept values (1)""")
    for table, cause in {"whole": "follower", "parent": "child", "kept": "a trigger"}.items():
        assert cause in db.load("select 2 k", f"{table}&mode=replace")
        assert db.sql(f"table {table}") == db.sql("table follower") == "1"
    db.sql("drop table follower")
    assert not db.load("select 2 k", "whole&mode=replace")
    assert db.sql("table whole") == "2"


def test_a_bare_time_is_not_taken_for_utc_where_the_database_has_another_zone(q, db, monkeypatch):
    db.sql(f"alter database {db.name} set timezone = 'Europe/Oslo'")
    db.sql("create table t as select '2024-01-01 00:30'::timestamptz z, '2024-01-01 00:30'::timestamp n")
    table, oslo = f"--table=t={db.table()}", "(z at time zone 'Europe/Oslo')"
    bare = ["z >= '2024-01-01'", "z >= date '2024-01-01'", "z = n", "z::date = '2024-01-01'", "z > current_date"]
    bare += ["z::text like '2024%'", "z + interval '1 month' > z", "z > '2024-01-01 00:00:00Z'::timestamp"]
    bare += ["n = to_timestamp(1704065400)", "to_timestamp(1704065400)::date = '2024-01-01'"]
    for condition in [*bare, "extract(year from z) = 2024", "date_trunc('day', z) < z", "z in (select n from t)"]:
        query = f"select count(*) from t where {condition}"
        done = q.run(query, table)
        is_refused = done.returncode == 1 and b"the server's is Europe/Oslo" in done.stderr
        assert is_refused or done.stdout.decode().split()[-1] == db.sql(query), condition
    sure = ["z = '2024-01-01 00:30+01:00'", "z = timestamptz '2023-12-31 23:30:00Z'", "z < now() - interval '1 day'"]
    sure += ["n > '2024-01-01'", "extract(epoch from z) = 1704065400", "extract(year from z at time zone 'UTC') = 2023"]
    sure += [f"{oslo} = n", f"{oslo}::date = '2024-01-01'", f"{oslo} >= '2024-01-01'", f"extract(hour from {oslo}) = 0"]
    sure += [f"{oslo}::timestamp = n", f"{oslo} >= date '2024-01-01'", f"date_trunc('day', {oslo}) = '2024-01-01'"]
    sure += ["n = timestamptz '2023-12-31 23:30:00Z'", "n = from_unixtime(1704065400)", "n::timestamptz = z"]
    sure += ["n::date = timestamptz '2023-12-31 23:00:00Z'", "z + interval '1 hour' > z"]
    for condition in sure:
        assert q(f"select count(*) from t where {condition}", table) == [(1,)], condition
    monkeypatch.setenv("PGTZ", "UTC")
    assert q("select count(*) from t where z >= '2024-01-01'", table) == [(0,)]
