"""A query on the nodes gives the local answer."""

import datetime
import decimal
import random
import re
import subprocess
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest
import tpch
from harness import IS_LONG, assert_same, rows, write
from servers import release

#: Its own order of text is not that of the bytes.
#: Release 14 takes a database's order only from the system's locales, which may all be C's.
ENGLISH = "template template0 locale_provider icu icu_locale 'en'" if release() > 14 else ""


def received(account):
    return sum(map(int, re.findall(r"(\d+) rows? sent to the coordinator", account)))


@pytest.mark.parametrize("count", [1, 2, 4])
def test_tpch(q, cluster, count, tpch_files, tpch_answers):
    nodes = cluster(count, tpch.SHARDING)
    for name in tpch.SHARDING:
        nodes.load(name, f"{tpch_files}/{name}.parquet")
    for number, result in enumerate(q.tables(";".join(map(tpch.query, range(1, 23))), nodes.flag), 1):
        assert_same(rows(result), tpch_answers[number], f"in query {number}", within=1e-6)
    [(lines,)] = q("select count(*) from lineitem", nodes.flag)
    for number in (3, 4, 5):
        account = q.explain(tpch.query(number), nodes.flag)
        assert 0 < received(account) < lines / 100 and "JoinExec" not in account and "AggregateExec" not in account
    assert nodes.stored("scratch") == 0


RULES = {
    "a": 'hash = "k"',
    "b": 'hash = "s"',
    "c": 'range = "k"\nbounds = [5, 100, 200]',
    "d": "",
    "e": 'hash = "k"',
    "f": 'list = "g"\nvalues = [[0], [], [1, 2], [3]]',
    "h": 'reference = "g"\nparent = "f.g"',
}


def table(rng, count):
    def column(make, kind=None):
        return pa.array([None if rng.random() < 0.15 else make() for _ in range(count)], kind)

    words = ["a", "B", "é", "Z z", "it's", "back\\slash''", "", "_a"]
    return pa.table(
        {
            "k": column(lambda: rng.randrange(-3, 12), pa.int64()),
            "g": column(lambda: rng.randrange(4), pa.int32()),
            "s": column(lambda: rng.choice(words), pa.string()),
            "m": column(lambda: decimal.Decimal(rng.randrange(-999, 999)) / 100, pa.decimal128(9, 2)),
            "x": column(lambda: rng.randrange(-40, 40) / 8, pa.float64()),
            "t": column(lambda: datetime.date(1999, 12, 28) + datetime.timedelta(rng.randrange(8)), pa.date32()),
        }
    )


def statement(rng):
    def condition(name):
        numbers = [
            "k > 2",
            "g <> 1",
            "k / 3 = -1",
            "k % 4 = 1",
            "m / 7 > 0.3",
            "cast(T.x as int) = 1",
            "x / T.g > 1 and T.x <> 0",
        ]
        texts = ["s < 'a'", "s = 'back\\slash'''''", "s like '%''%'", "upper(T.s) = 'É'", "substr(T.s, 2) > ''"]
        own = rng.choice([*numbers, *texts, "k is null", "t >= '2000-01-01'", "g in (1, 2)"])
        return (own if re.match(r"\w+\(", own) else f"T.{own}").replace("T.", f"{name}.")

    def keys(one, other):
        left, right = rng.choice([("k", "k")] * 3 + [("g", "g"), ("k", "g"), ("s", "s"), ("t", "t"), ("k + 1", "k")])
        return f"{one}.{left}", f"{other}.{right}"

    def source():
        one, other = rng.choices(list(RULES), k=2)
        grouped = f"(select k, max(g) g, min(s) s, sum(m) m, avg(x) x, min(t) t from {one} group by k)"
        return rng.choice([one] * 6 + [f"(from {one} union all from {other})", grouped])

    names, tables = ["p"], f"{source()} p"
    for name in "qr"[: rng.randrange(3)]:
        kind, more = rng.choice(["", "left", "right", "full"]), rng.choice(["", "", f" and {condition(name)}"])
        tables += f" {kind} join {source()} {name} on {' = '.join(keys(rng.choice(names), name))}{more}"
        names.append(name)
    (outer, inner), pick = keys(rng.choice(names), "z"), lambda: rng.choice(names)
    exists = f"exists (select 1 from {source()} z where {outer} = {inner})"
    where = rng.choice(
        [
            *["true", condition(pick()), f"{condition(pick())} and {condition(pick())}", exists, f"not {exists}"],
            f"{exists} or {condition(pick())}",
            f"{outer} {rng.choice(['in', 'not in'])} (select {inner} from {source()} z where {condition('z')})",
            f"{pick()}.x > (select avg(x) from {source()} z)",
        ]
    )
    calls = ["count(*)", "sum(T.k)", "avg(T.m)", "min(T.s)", "max(T.t)", "count(distinct T.g)", "sum(T.m * T.m / 3)"]
    results = ", ".join(f"{own.replace('T.', pick() + '.')} c{n}" for n, own in enumerate(rng.sample(calls, 3)))
    order = f"1 {rng.choice(['', 'desc'])} nulls {rng.choice(['first', 'last'])}, 2"
    return rng.choice(
        [
            f"select {results} from {tables} where {where}",
            *[f"select {pick()}.{rng.choice('kkgs')}, {results} from {tables} where {where} group by 1"] * 2,
            f"select {pick()}.s, {pick()}.k / 2 n from {tables} where {where} order by {order} limit 9",
            f"select distinct {pick()}.k, {pick()}.m from {tables} where {where}",
        ]
    )


@pytest.mark.parametrize("count", [1, 2, 4])
def test_random_queries(q, cluster, count):
    rng, rules = random.Random(count), dict(RULES)
    if count < 4:
        rules["c"] = f'range = "k"\nbounds = {[5][: count - 1]}'
        rules["f"] = f'list = "g"\nvalues = {[[0, 1, 2, 3], []][:count]}'
    nodes = cluster(count, rules, creation=ENGLISH)
    for name in rules:
        pyarrow.parquet.write_table(table(rng, {"e": 0, "d": 6}.get(name, 40)), f"{name}.parquet")
        nodes.load(name, f"{name}.parquet")
    for _ in range(12 if IS_LONG else 1):
        script = [statement(rng) for _ in range(40)]
        results, error = q.until_an_error(";".join(script), nodes.flag, *["--robust"] * (count == 2))
        assert not error, f"{error} in {script[len(results)]}"
        local = q.tables(";".join(script), *(f"--table={name}={name}.parquet" for name in rules))
        for text, there, here in zip(script, results, local, strict=True):
            assert_same(rows(there), rows(here), text, within=1e-12, is_ordered="order by" in text)


@pytest.fixture
def shop(cluster):
    nodes = cluster(2, {"orders": 'hash = "id"', "people": 'hash = "name"'})
    nodes.load("orders", write("o.csv", "id,name,total\n" + "".join(f"{n},p{n % 5},{n}\n" for n in range(100))))
    nodes.load("people", write("p.csv", "name,city\n" + "".join(f"p{n},c{n % 2}\n" for n in range(5))))
    return nodes


def test_a_program_does_shared_work_once_and_with_its_filters(q, shop):
    program = """
        create function spent(things, least) as
            select name, sum(total) as amount from things where total >= least group by name;
        create view big as from spent(orders, 10 + 40) join people using (name);
        copy (select name, amount from big where city = 'c1' order by 1) to 'one.csv';
        copy (select max(amount) as top from big where city = 'c0' and name <> 'p4') to 'two.jsonl';"""
    account = q.explain("--file", write("program.sql", program), shop.flag)
    assert Path("one.csv").read_text() == "name,amount\np1,735\np3,755\n"
    assert Path("two.jsonl").read_text() == '{"top":745}\n'
    assert re.search(r"Sub-plan \d+: done by an earlier statement; 4 rows kept in place", account), account


def test_tables_on_the_nodes_join_local_files_and_call_functions_there(q, shop):
    shop.sql("create function twice(n bigint) returns bigint return 2 * n")
    write("rates.csv", "name,rate\np1,3\n")
    query = "select sum(n * rate) from (select name, twice(total) n from orders) join 'rates.csv' using (name)"
    assert q(query, shop.flag) == [(6 * sum(range(1, 100, 5)),)]
    q.fails("select twice(rate) from 'rates.csv', orders", shop.flag, saying="defined on the nodes")
    assert received(q.explain("select id from orders order by total desc limit 3", shop.flag)) == 6


def test_tables_that_others_have_sharded(q, cluster):
    nodes = cluster(2, {"a": 'hash = "k"', "b": 'reference = "k"\nparent = "a.k"', "c": 'hash = "k"'}, creation=ENGLISH)
    for place, server in enumerate(nodes.servers):
        script = f"""create table a as select {place} k, '{"aB"[place]}' s; create table b as table a;
                     create table c as select {1 - place} k"""
        server.sql(script, nodes.database)
    assert q("select min(a.s), count(*) from a join c using (k) where a.s < 'b'", nodes.flag) == [("B", 2)]
    assert "Sub-plan 2" not in q.explain("select * from a join b using (k)", nodes.flag)


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1252"])
def test_another_encoding_gives_the_local_answer(q, cluster, encoding):
    rules = {"a": 'hash = "s"', "b": 'hash = "k"'}
    nodes = cluster(2, rules, creation=f"template template0 encoding {encoding} locale 'C'")
    words = [f"{letter}{number}" for letter in "aéÿ" + "€" * (encoding == "WIN1252") for number in range(4000)]
    for name in rules:
        nodes.load(name, write(f"{name}.csv", "k,s\n" + "".join(f"{k},{s}\n" for k, s in enumerate(words))))
    script = """select count(*) from a join b using (s); select max(s), count(*) from b where s > 'é' and s <> 'Ω';
        select s from a order by s desc limit 2"""
    local = q.tables(script, *(f"--table={name}={name}.csv" for name in rules))
    assert list(map(rows, q.tables(script, nodes.flag))) == list(map(rows, local))


def test_floats_and_arguments_keep_their_digits_and_letters_on_the_nodes(q, cluster):
    nodes = cluster(2, {"t": 'hash = "k"'})
    nodes.sql(f"alter database {nodes.database} set extra_float_digits = 0")
    nodes.sql("create function whole(code char(3)) returns text return code")
    table = {"k": range(50), "r": pa.array([1234567] * 50, pa.float32()), "x": [k / 7 for k in range(50)]}
    pyarrow.parquet.write_table(pa.table(table), "t.parquet")
    nodes.load("t", "t.parquet")
    script = "select max(cast(r as decimal(12, 2))) from t; select a.x, b.k from t a join t b using (x) order by 2"
    assert list(map(rows, q.tables(script, nodes.flag))) == list(map(rows, q.tables(script, "--table=t=t.parquet")))
    assert q("select whole(cast(k + 100 as text)) from t where k = 7", nodes.flag) == [("107",)]


def test_a_statement_sees_one_moment_of_each_node_and_no_password_is_logged(q, cluster):
    nodes = cluster(2, {"t": 'hash = "k"'})
    nodes.sql(f"create table t (k int); alter database {nodes.database} set log_statement = 'all'")
    step = "insert into t values (k); commit; perform pg_sleep(0.002)"
    loop = f"do $$ begin for k in 1..100000 loop {step}; end loop; end $$"
    writer = subprocess.Popen(["psql", "-Xq", nodes.urls[0], "-c", loop], stderr=subprocess.DEVNULL)
    script = """select (select count(*) from t) - (select count(upper(cast(k as text))) from t),
        (select count(*) from t) - (select count(*) from t, (select max(k) m from t) where k <= m)"""
    try:
        assert [q(script, nodes.flag) for _ in range(3)] == [[(0, 0)]] * 3
    finally:
        nodes.sql("select pg_terminate_backend(pid) from pg_stat_activity where query like 'do $$%'")
        writer.wait()
    logs = "".join((server.folder / "log").read_text() for server in nodes.servers)
    assert "dblink(" in logs and not any(server.password in logs for server in nodes.servers)


def test_a_load_into_one_node_of_a_sharded_table_is_refused(q, cluster):
    nodes = cluster(2, {"t": 'hash = "k"'})
    Path("t.csv").write_text("k\n1\n2\n")
    nodes.load("t", "t.csv")
    q.fails("from 't.csv'", "--to", f"{nodes.urls[0]}?table=t", saying="distribute --append")
    assert q("select count(*) from t", nodes.flag) == [(2,)]
