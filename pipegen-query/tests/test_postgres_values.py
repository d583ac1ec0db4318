"""Each value goes out of a server, into one, and from one to another as psql has it, or is refused by name."""

import datetime
import decimal
import random
import re
import subprocess
import uuid
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest
from harness import IS_LONG, PIPEGEN, write

TYPES = """create type mood as enum ('sad', 'ok', 'happy'); create domain code as varchar(2);
    create domain score as int check (value > 0); create type pair as (m numeric(5, 1), s text);"""


def digits(rng, most):
    return "".join(rng.choices("0123456789", k=rng.randint(1, most)))


def number(rng, whole, scale):
    fraction = "." + digits(rng, scale) if scale else ""
    return f"{rng.choice(['', '-'])}{int(digits(rng, whole))}{fraction}"


def text(rng):
    return "".join(rng.choices(["a", "É", " ", ",", '"', "'", "\\", "\t", "\n", "{", "NULL", "1.10", "😀"], k=3))


def clock(rng):
    return f"{rng.randrange(24):02}:{rng.randrange(60):02}:{rng.randrange(60):02}.{digits(rng, 6)}"


def date(rng):
    return f"{rng.randint(1, 9999):04}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"


#: For each type: a random value, and extreme ones.
VALUES = {
    "boolean": (lambda rng: rng.choice(["t", "false", "1"]), []),
    "smallint": (lambda rng: number(rng, 4, 0), ["-32768", "32767"]),
    "integer": (lambda rng: number(rng, 9, 0), ["-2147483648"]),
    "bigint": (lambda rng: number(rng, 18, 0), ["-9223372036854775808", "9223372036854775807"]),
    "oid": (lambda rng: str(rng.randrange(2**32)), ["4294967295"]),
    "real": (lambda rng: number(rng, 3, 3), ["NaN", "-Infinity", "3.4028235e38", "1e-45", "-0"]),
    "double precision": (lambda rng: repr(rng.uniform(-1, 1) * 10 ** rng.randint(-9, 30)), ["NaN", "5e-324", "-0"]),
    "numeric": (lambda rng: number(rng, 12, 8), ["0.33333333333333333333", "1.10", "1e100", "NaN", "-Infinity"]),
    "numeric(20,2)": (lambda rng: number(rng, 18, 2), ["12345678901234567.89", "NaN"]),
    "numeric(50,2)": (lambda rng: number(rng, 48, 2), ["9" * 48 + ".99"]),
    "numeric(99,20)": (lambda rng: number(rng, 79, 20), []),
    "money": (lambda rng: number(rng, 9, 2), ["-92233720368547758.08"]),
    "text": (text, ["", "\\N", "\\.", "007"]),
    "varchar(12)": (text, [""]),
    "char(12)": (text, [""]),
    "bytea": (lambda rng: "\\x" + rng.randbytes(5).hex(), ["\\x", "\\x00"]),
    "date": (date, ["4713-01-01 BC", "5874897-12-31", "infinity", "-infinity"]),
    "time": (clock, ["00:00:00", "24:00:00"]),
    "timetz": (lambda rng: clock(rng) + "+05:30", []),
    "timestamp": (lambda rng: f"{date(rng)} {clock(rng)}", ["0001-01-01 00:00:00 BC", "294276-12-31", "infinity"]),
    "timestamptz": (lambda rng: f"{date(rng)} {clock(rng)}{rng.choice(['', '-03'])}", ["-infinity"]),
    "interval": (lambda rng: f"{number(rng, 4, 0)} mons {number(rng, 4, 0)} days {clock(rng)}", ["178000000 years"]),
    "uuid": (lambda rng: str(uuid.UUID(int=rng.getrandbits(128))).upper(), []),
    "json": (lambda rng: f'{{"b": {number(rng, 3, 2)},  "a": [null]}}', ["null", '"\\u00e9"']),
    "jsonb": (lambda rng: f'{{"b": {number(rng, 30, 2)}, "a": {{}}}}', ["null", "[]"]),
    "inet": (lambda rng: f"10.0.{rng.randrange(256)}.1{rng.choice(['', '/8'])}", ["::1", "::/0"]),
    "cidr": (lambda rng: f"10.{rng.randrange(256)}.0.0/16", ["10.0.0.1/32"]),
    "macaddr": (lambda rng: rng.randbytes(6).hex(":"), []),
    "bit(3)": (lambda rng: f"{rng.randrange(8):03b}", []),
    "mood": (lambda rng: rng.choice(["sad", "ok", "happy"]), []),
    "code": (lambda rng: rng.choice(["NO", "01"]), []),
    "score": (lambda rng: "1" + digits(rng, 3), []),
    "integer[]": (lambda rng: f"{{{number(rng, 5, 0)},NULL}}", ["{}", "{{1,2},{3,4}}", "[0:0]={1}"]),
    "text[]": (lambda rng: rng.choice(['{"a,b","\\\\"}', '{"",NULL,"NULL"}']), []),
    "numeric[]": (lambda rng: f"{{{number(rng, 5, 5)}}}", ["{NaN}"]),
    "mood[]": (lambda rng: rng.choice(["{sad,ok}", "{}"]), []),
    "int4range": (lambda rng: f"[{rng.randrange(9)},10)", ["empty"]),
    "pair": (lambda rng: f"({number(rng, 4, 1)},x)", ["(,)"]),
    "point": (lambda rng: f"({rng.random()},2)", []),
}


def csv(rows):
    return "".join(
        ",".join("" if it is None else '"' + it.replace('"', '""') + '"' for it in row) + "\n" for row in rows
    )


def contents(db, table="t"):
    return db.sql(f"set timezone = 'UTC'; copy (select * from {table} order by id) to stdout")


@pytest.mark.parametrize("seed", range(20 if IS_LONG else 2))
def test_values_of_every_type_arrive_as_psql_stores_them(q, db, other_db, seed):
    rng, has_extremes = random.Random(seed), seed % 2 == 0
    columns = [[make(rng) for _ in range(12)] + [None] + extremes * has_extremes for make, extremes in VALUES.values()]
    rows = [[str(row), *(own[row % len(own)] for own in columns)] for row in range(20)]
    write("all.csv", csv([["id", *(f"c{place}" for place in range(len(VALUES)))], *rows]))
    declared = ", ".join(f"c{place} {name}" for place, name in enumerate(VALUES))
    db.sql(f"alter database {db.name} set timezone = 'Europe/Oslo'; {TYPES}")
    db.sql(f"create table t (id int primary key, {declared}); create table u (like t); create table back (like t)")
    db.sql("\\copy t from all.csv csv header")

    assert not db.load("from 'all.csv?header=true'", "u") and contents(db, "u") == contents(db)

    other_db.sql("create type pair as (m numeric(5, 1), s text)")
    assert not other_db.load(f"from '{db.table()}'") and contents(other_db) == contents(db)
    assert other_db.sql("\\d t") == db.sql("\\d t")
    assert (
        other_db.sql("select pg_get_constraintdef(oid) from pg_constraint where conname = 't_pkey'")
        == "PRIMARY KEY (id)"
    )

    q.text(f"from '{db.table()}'", "--to", "out.arrow")
    assert not db.load("from 'out.arrow'", "back")
    # A decimal has as many places as its column's longest value.
    trimmed = "id, " + ", ".join(f"c{place}{'::float8[]' * (name == 'numeric[]')}" for place, name in enumerate(VALUES))
    trimmed = trimmed.replace("c7,", "trim_scale(c7),")
    assert contents(db, f"(select {trimmed} from back) own") == contents(db, f"(select {trimmed} from t) own")


REFUSED = [
    ("char(2)", "Norway"),
    ("code", "Norway"),
    ("code[]", "{Norway}"),
    ("varchar(2)[]", '{"NO "}'),
    ("varchar(2)", "NO "),
    ("name", "n" * 64),
    ('"char"', "ab"),
    ("bit(3)", "1010"),
    ("score", "-1"),
    ("smallint", "40000"),
    ("integer", "1.5"),
    ("real", "1e300"),
    ("real", "16777217"),
    ("double precision", "9007199254740993"),
    ("numeric(10,2)", "1.005"),
    ("numeric(50,2)", "1.005"),
    ("numeric(3,2)", "10"),
    ("numeric(10,2)[]", "{1,1.005}"),
    ("pair", "(1.25,x)"),
    ("money", "1.005"),
    ("date", "2024-01-01 10:00:00"),
    ("time(0)", "10:00:00.5"),
    ("time", "2024-01-01 10:00:00"),
    ("timestamp(0)", "2024-01-01 10:00:00.7"),
    ("timestamp", "2024-01-01 10:00:00.1234567"),
    ("timestamp", "2024-01-01 10:00:00+02"),
    ("timestamptz", "1704067200"),
    ("tsrange", '["2024-01-01 10:00+02",)'),
    ("interval(0)", "1.5 seconds"),
    ("interval day", "1 day 02:00:00"),
    ("mood", "angry"),
    ("uuid", "123"),
]


def test_a_value_that_would_not_read_back_is_refused_with_its_row_and_column(q, db):
    db.sql(TYPES)
    for name, value in REFUSED:
        db.sql(f"drop table if exists t; create table t (id int, x {name})")
        write("t.csv", csv([["id", "x"], ["1", None], ["2", value]]))
        error = db.load("from 't.csv?header=true'")
        assert re.search("row 2, column x", error) and value[:4] in error.replace("1e300", "1e30"), (name, value, error)
        assert db.sql("select count(*) from t") == "0"


def test_rounding_can_be_allowed(q, db):
    db.sql("create table t (m numeric(10, 2), at timestamp(0))")
    assert not db.load(f"""from '{write("t.csv", "m,at" + chr(10) + "1.005,2024-01-01 10:00:00.7")}'""", "t&round=true")
    assert db.sql("table t") == "1.01|2024-01-01 10:00:01"


SPELLED = "v,n,at,ok,day\n1.10,1.10,2024-06-01 10:00:00,TRUE,20240101\n1e3,2,2024-06-01T10:00:00,false,20241231\n"


@pytest.mark.parametrize(
    "query",
    [
        "from 't.csv'",
        "from 'db://t?header=true'",
        "select a.* from 't.csv' a join (select 1 k) b on v > k order by n",
        "from 't.csv' where v < 2 union all from 'db://t?header=true' where v > 2",
    ],
)
def test_the_target_is_asked_before_types_are_guessed(q, db, query):
    db.sql(f"alter database {db.name} set timezone = 'Europe/Oslo'")
    db.sql("create table t (v text, n numeric, at timestamptz, ok text, day date); create table u (like t)")
    db.sql(f"\\copy u from {write('t.csv', SPELLED)} csv header")
    sender = subprocess.Popen([PIPEGEN, "send", "t.csv", "db://t"]) if "db://" in query else None
    assert not db.load(query) and db.sql("table t order by v") == db.sql("table u order by v")
    assert sender is None or sender.wait() == 0


def test_what_only_our_reader_knows_still_arrives(q, db):
    db.sql("create table t (n numeric, day date, k int)")
    assert not db.load(
        f"""from '{write("t.csv", "n;day;k" + chr(10) + "1.234,5;31.01.2024;NA" + chr(10) + "2,25;01.02.2024;3")}'"""
    )
    assert db.sql("table t").split() == ["1234.5|2024-01-31|", "2.25|2024-02-01|3"]


def test_lists_and_structs_go_to_arrays_and_jsonb(q, db):
    write("t.jsonl", '{"tags": ["a\\"", null], "user": {"n": 1.10}, "grid": [[1], []]}\n{"user": {"s": "x"}}\n')
    assert not db.load("from 't.jsonl'")
    assert db.sql("table t").split("\n") == ['{"a\\"",NULL}|{"n": 1.10}|[[1], []]', '|{"s": "x"}|']
    assert db("select tags from t") == [(['a"', None],), (None,)]
    columns = {
        "u": pa.array([uuid.UUID(int=1).bytes], pa.uuid()),
        "d": pa.array([datetime.timedelta(days=-1, microseconds=1)]),
        "i": pa.array([(1, -2, 3000)], pa.month_day_nano_interval()),
        "t": pa.array([datetime.time(1, 2, 3)], pa.time32("s")),
        "w": pa.array([decimal.Decimal("1.5")], pa.decimal256(60, 3)),
        "s": pa.array([{"day": datetime.date(2024, 1, 31)}]),
    }
    with pa.ipc.new_file("u.arrow", pa.table(columns).schema) as file:
        file.write(pa.table(columns))
    assert not db.load("from 'u.arrow'", "u")
    stored = (
        f'{uuid.UUID(int=1)}|-23:59:59.999999|1 mon -2 days +00:00:00.000003|01:02:03|1.500|{{"day": "2024-01-31"}}'
    )
    assert db.sql("table u") == stored


ORDERED = {
    "score": ["9", "10", "100"],
    "numeric(50,2)": ["9", "10", "-100"],
    "numeric": ["9", "10.0", "10", "-1e-90", "-1e100", "-2e100", "NaN", "Infinity"],
    "mood": ["happy", "sad", "ok", "sad"],
    "interval": ["1 day", "24:00:00", "30 hours", "-1 mon", "9 min"],
    "inet": ["10.0.0.1", "9.0.0.1", "10.0.0.1/8", "::1"],
    "uuid": ["A0EEBC999C0B4EF8BB6D6BB9BD380A11", "00000000-0000-0000-0000-00000000000B"],
    "money": ["9", "10", "-3"],
    "date": ["2024-01-31", "infinity", "-infinity", "0044-03-15 BC", "12024-01-01"],
    "timestamptz": ["2024-01-31 10:00+00", "infinity", "2024-01-31 11:00+02"],
}


@pytest.mark.parametrize("name", ORDERED)
def test_values_compare_as_on_their_server(q, db, name):
    values = ORDERED[name]
    listed = ", ".join(f"({place}, '{value}')" for place, value in enumerate(values))
    db.sql(f"{TYPES} create table t (id int, x {name}); insert into t values {listed}, (99, null)")
    literal = f"'{values[0]}'" if name not in ("score", "numeric(50,2)", "money") else "9"
    queries = [
        "select id from t order by x nulls last, id",
        "select min(id) from t where x = (select max(x) from t) or x = (select min(x) from t) group by x order by 1",
        "select count(distinct x) from t",
        "select count(*) from (select distinct x from t) own",
        "select a.id * 100 + b.id from t a join t b using (x) order by 1",
        "select a.id * 100 + b.id from t a, t b where a.x < b.x order by 1",
        "select id from t a where not exists (select 1 from t b where b.x > a.x) order by 1",
        "select id from t where x in (select x from t where id < 1) order by 1",
        "select rank() over (order by x) from t order by id",
        *(f"select id from t where x {test} LITERAL order by 1" for test in ("=", "<>", ">=", "is distinct from")),
        "select id from t where x in (LITERAL) or upper(cast(id as text)) = 'X' order by 1",
    ]
    script = ";".join(queries).replace("LITERAL", literal)
    for query, table in zip(queries, q.tables(script, f"--table=t={db.table()}"), strict=True):
        # The server has no min and max of some of these types.
        query = query.replace("max(x) from t", "x from t where x is not null order by x desc limit 1")
        query = query.replace("min(x) from t", "x from t order by x limit 1")
        expected = db.sql(query.replace("LITERAL", f"'{values[0]}'")).split()
        assert [str(value) for value in table.column(0).to_pylist()] == expected, query


def test_an_order_that_only_the_server_knows_is_refused_here(q, db):
    db.sql("create table t as select '[2,3)'::int4range x, '10.0.0.1'::inet ip union select '[10,11)', '::1'")
    q.fails("select max(x) from t", f"--table=t={db.table()}", saying="int4range…query=")
    assert db("select ip from t where x < '[3,4)'") == [("10.0.0.1",)]
    assert db("select max(cast(x as text)) from t") == [("[2,3)",)]


def test_a_late_unusual_value_widens_its_column_or_is_named(q, db):
    db.sql("create table t as select i, 1.5 n, current_date d from generate_series(1, 1200000) i")
    db.sql("insert into t values (0, 1 / 3.0, 'infinity'); analyze t")
    assert q.text(f"select n from '{db.table()}'").endswith("\n0.33333333333333333333\n")
    q.text(f"from '{db.table()}'", "--to", "t.parquet")
    assert pyarrow.parquet.read_table("t.parquet")["d"][-1].as_py() == "infinity"
    done = q.run(f"select i, d, i::bigint a, i::double b from '{db.table()}'", "--output=arrow")
    assert done.returncode == 1 and b"column d has the value infinity" in done.stderr


LISTS = {
    "mood[]": ["{sad}", "{happy}", "{ok,sad}", "{}", "{ok}", "{ok,NULL}"],
    "interval[]": ['{"1 day"}', "{24:00:00}", "{9:00:00}"],
    "int[]": ["{1,NULL}", "{1,2}", "{10}", "{-1}", "{9}"],
}


@pytest.mark.parametrize("name", LISTS)
def test_arrays_compare_as_on_their_server(db, name):
    listed = ", ".join(f"({place}, '{value}')" for place, value in enumerate(LISTS[name]))
    db.sql(f"{TYPES} create table t (id int, x {name}); insert into t values {listed}")
    for query in [
        "select id from t order by x, id",
        "select count(distinct x) from t",
        "select min(id) from t group by x order by 1",
        "select a.id * 100 + b.id from t a, t b where a.x < b.x order by 1",
        "select a.id * 100 + b.id from t a join t b using (x) order by 1",
    ]:
        assert [str(value) for [value] in db(query)] == db.sql(query).split(), query


def test_equal_values_of_other_spellings_are_equal_or_refused(q, db):
    values = ['{"a": [1, 10]}', '{"a":[1.0,10.00]}', '{"a": [1, 1]}', '"\\"1.0"', '"\\"1"', "100.0", "1e2"]
    db.sql("create table t (j jsonb, r numrange);" + "".join(f"insert into t values ('{own}');" for own in values))
    assert db("select count(distinct j) from t") == db("select count(*) from (from t union from t)") == [(5,)]
    assert db("select count(*) from t where j = '100' or upper(cast(r as text)) = 'X'") == [(2,)]
    db.sql("update t set r = '[1.0,2)'")
    q.fails("select count(distinct r) from t", f"--table=t={db.table()}", saying="numrange…query=")


def test_a_collation_is_copied_and_one_that_ignores_case_is_not_passed_over(q, db):
    if db.sql("select count(*) from pg_collation where collprovider = 'i'") == "0":
        pytest.skip("the server was built without ICU")
    db.sql("""create collation ci (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        create table t (id int, v text collate ci); insert into t values (1, 'a'), (2, 'A'), (3, 'b')""")
    for query in ("select id from t where v = 'a'", "select count(distinct v) from t"):
        q.fails(query, f"--table=t={db.table()}", saying="collation…only on their server")
    assert db("select id from t where cast(v as text) = 'a'") == [(1,)]
    assert not db.load(f"from '{db.table()}'", "u")
    assert db.sql("select string_agg(v, '' order by id) from u where v = 'a'") == "aA"


def test_distinct_rows_and_groups_keep_their_spelling(db):
    Path("v.csv").write_text("code,n\n1.10,0.10\n1.1,0.10\n1.1,0.100\n")
    db.sql("create table t (code text, n numeric)")
    loads = {
        "select distinct * from 'v.csv'": "1.1|0.10 1.10|0.10",
        "from 'v.csv' union from 'v.csv'": "1.1|0.10 1.10|0.10",
        "select code, count(*) n from 'v.csv' group by code": "1.1|2 1.10|1",
        "select distinct on (n) * from (from 'v.csv' limit 1)": "1.10|0.10",
    }
    for query, stored in loads.items():
        assert not db.load(query, "t&mode=replace")
        assert db.sql("select * from t order by length(code)").split() == stored.split(), query


def test_a_json_string_does_not_become_another_value(db):
    db.sql("create table t (j jsonb)")
    Path("a.jsonl").write_text('{"j": {"a": 1}}\n{"j": "[1]"}\n')
    Path("b.jsonl").write_text('{"j": "123"}\n{"j": 123}\n')
    assert not db.load("from 'a.jsonl'")
    assert "`123` may be a JSON string" in db.load("from 'b.jsonl'")
    assert not db.load("from 'b.jsonl?types=j:text'")
    assert db.sql("table t").splitlines() == ['{"a": 1}', "[1]", "123", "123"]
