"""Compiled pipelines give what the general operators give."""

import datetime
import decimal
import json
import random
import re
import time

import duckdb
import pyarrow as pa
import pyarrow.parquet
import pytest
from harness import IS_LONG, assert_same, rows, write

BATCH = 30


def record(rng, key):
    """`w` and `z` have the corner cases. The doubles of `f` add up exactly in any order."""

    def perhaps(value):
        return None if rng.random() < 0.1 else value

    return {
        "k": key,
        "g": rng.randrange(4),
        "i": perhaps(rng.randrange(-300, 300)),
        "w": rng.choice([2**63 - 1, -(2**63), -1, 3 << 40, rng.randrange(1, 2**33)]),
        "f": perhaps(rng.randrange(-4000, 4000) / 8),
        "z": rng.choice([0.0, -0.0, 1.5, -2.25, float("inf"), float("nan") if key > 1400 else 4.0]),
        "d": perhaps(datetime.date(2020, 1, 1) + datetime.timedelta(rng.randrange(40))),
        "s": perhaps(rng.choice(["ash", "Elm", "é", "a word of more than twelve bytes"])),
        "b": perhaps(rng.random() < 0.5),
        "m": perhaps(decimal.Decimal(rng.randrange(-99999, 99999)) / 100),
        "l": perhaps([{"x": perhaps(rng.randrange(9)), "y": rng.randrange(99) / 4} for _ in range(rng.randrange(4))]),
    }


@pytest.fixture
def tables(q):
    rng = random.Random(0)
    records = [record(rng, key) for key in range(1500)]
    schema = pa.Table.from_pylist(records).schema
    schema = schema.set(schema.get_field_index("m"), pa.field("m", pa.decimal128(12, 2)))
    pyarrow.parquet.write_table(pa.Table.from_pylist(records, schema), "t.parquet", row_group_size=600)
    plain = [
        own | {"d": own["d"] and str(own["d"]), "m": None if own["m"] is None else int(own["m"])} for own in records
    ]
    write("t.jsonl", "".join(json.dumps(own) + "\n" for own in plain))
    lines = (",".join("" if value is None else str(value) for value in list(own.values())[:-1]) for own in plain)
    write("t.csv", "\n".join(["k,g,i,w,f,z,d,s,b,m", *lines]))
    keys = [(rng.choice(["", key % 150, key]), rng.choice([key % 4, 3 << 40]), key % 7, key) for key in range(200)]
    write("u.csv", "uk,uw,ui,un,us\n" + "".join(f"{','.join(map(str, own))},n{own[2]}\n" for own in keys))
    # A script keeps columns in memory only of files that have settled.
    time.sleep(2.1)


class Maker:
    def __init__(self, rng):
        self.rng, self.integers, self.floats = rng, ["k", "g", "i", "i"], ["f"]

    def pick(self, depth, leaves, *branches):
        return self.rng.choice(leaves) if depth == 0 or self.rng.random() < 0.25 else self.rng.choice(branches)()

    def case(self, kind, depth):
        last = self.rng.choice(["", f"else {kind(depth - 1)}"])
        return f"case when {self.truth(depth - 1)} then {kind(depth - 1)} {last} end"

    def integer(self, depth):
        return self.pick(
            depth,
            [*self.integers, self.rng.choice(["w", "w / 4096", "w % 7"]), str(self.rng.randrange(1, 200))],
            *[lambda: f"({self.integer(depth - 1)} {self.rng.choice('+-*')} {self.integer(depth - 1)})"] * 3,
            lambda: f"({self.integer(depth - 1)} {self.rng.choice('/%')} {self.rng.choice(['7', '-3', '(g + 1)'])})",
            lambda: f"case when g <> 0 then {self.integer(depth - 1)} / g end",
            lambda: f"(- {self.rng.choice(self.integers)})",
            lambda: self.case(self.integer, depth),
            lambda: "cast(length(s) as bigint)",
        )

    def real(self, depth):
        return self.pick(
            depth,
            [*self.floats, *self.floats, "0.5", "cast(g as double)"],
            *[lambda: f"({self.real(depth - 1)} {self.rng.choice('+-*')} {self.real(depth - 1)})"] * 3,
            lambda: f"({self.real(depth - 1)} / {self.rng.choice(['4.0', '4.0', 'z', 'g'])})",
            lambda: f"({self.real(depth - 1)} * i)",
            lambda: f"(- {self.rng.choice(self.floats)})",
            lambda: self.case(self.real, depth),
        )

    def money(self, depth):
        return self.rng.choice(["m", "m * m", "m * (1 - m)", "m + i", "m * w", "cast(m as decimal(15, 4))"])

    def truth(self, depth):
        def comparison(kind):
            return lambda: f"{kind(depth - 1)} {self.rng.choice(['=', '<>', '<', '<=', '>', '>='])} {kind(depth - 1)}"

        texts = ["s = 'ash'", "s < 'b'", "s like '%e%'", "s in ('é', 'Elm')", "s is null"]
        others = ["b", "d >= date '2020-01-20'", "z = 0", "z > 1", "g in (1, 3)", "i not in (0, 5)", "m < 5", "k < 900"]
        return self.pick(
            depth,
            texts + others,
            *[comparison(self.integer), comparison(self.real)] * 2,
            *[lambda: f"({self.truth(depth - 1)} {self.rng.choice(['and', 'or'])} {self.truth(depth - 1)})"] * 2,
            lambda: f"(not {self.truth(depth - 1)})",
            lambda: f"(({self.truth(depth - 1)}) is {self.rng.choice(['true', 'null'])})",
            lambda: f"({self.integer(depth - 1)} is not null)",
        )

    def aggregate(self):
        rng = self.rng
        call = rng.choice(
            [
                *[f"{rng.choice(['sum', 'min', 'max', 'count'])}({self.integer(2)})"] * 3,
                *[f"{rng.choice(['sum', 'avg', 'min', 'max'])}({self.real(2)})"] * 3,
                f"{rng.choice(['sum', 'avg', 'min', 'max'])}({self.money(1)})",
                rng.choice(["count(*)", "count(s)", "avg(i)", "min(d)", "max(z)", "min(z)"]),
            ]
        )
        return f"{call} filter (where {self.truth(1)})" if rng.random() < 0.1 else call

    def query(self):
        rng, keys = self.rng, ["g", "i", "s", "d", "b", "k % 5", "upper(s)", "m"]
        source = rng.choice(["'t.csv'", "'t.jsonl'", "'t.parquet'"])
        if source != "'t.csv'" and rng.random() < 0.25:
            source = f"(select *, unnest(l) as item from {source})"
            self.integers += ["item.x"] * 3
            self.floats += ["item.y"]
        if rng.random() < 0.25:
            condition = rng.choice(["i = uk", "k = un", "w = uw", "g = ui and i = uk", "g = uw and i > un"])
            source, keys = f"{source} join 'u.csv' on {condition}", [*keys, "us", "ui"]
            self.integers += ["ui", "uk"]
        keys = rng.sample(keys, rng.choice([0, 0, 0, 1, 1, 2]))
        results = [f"{own} as r{place}" for place, own in enumerate(keys + [self.aggregate() for _ in range(3)])]
        condition = rng.choice(["true", self.truth(1), self.truth(2), self.truth(3), "i in (select uk from 'u.csv')"])
        return f"select {', '.join(results)} from {source} where {condition}" + " group by all" * bool(keys)


def outcomes(q, script, *flags):
    """Each statement's rows, or its error."""
    found = []
    while len(found) < len(script):
        tables, error = q.until_an_error(";".join(script[len(found) :]), *flags)
        found += [rows(table) for table in tables] + [error] * bool(error)
    return found


def check(q, script, *flags):
    results = outcomes(q, script, "--always-jit", *flags), outcomes(q, script, "--no-jit", *flags)
    for text, compiled, general in zip(script, *results, strict=True):
        if isinstance(general, str):
            # Either partition may be the first to fail.
            assert re.sub(r"[\d.]+", "", str(compiled)) == re.sub(r"[\d.]+", "", general), text
        else:
            assert not isinstance(compiled, str), f"{compiled} in {text}"
            assert_same(compiled, general, text, is_ordered=False)
    return results[0]


@pytest.mark.parametrize("flags", [[], ["--no-store"]])
def test_random_queries(q, tables, flags):
    for seed in range(50 if IS_LONG else 4):
        rng = random.Random(f"{seed} {flags}")
        script = [Maker(rng).query() for _ in range(BATCH)]
        assert sum(isinstance(own, str) for own in check(q, script, *flags)) < BATCH / 4


def test_most_random_queries_are_compiled(q, tables):
    rng = random.Random(1)
    runs = (q.run(Maker(rng).query(), "--always-jit", "--explain") for _ in range(BATCH))
    lines = [line for run in runs for line in run.stdout.decode().splitlines()]
    assert sum("Pipeline" in line and "took over" not in line and "d 0 f" not in line for line in lines) > BATCH / 2


def test_the_errors_are_those_of_the_general_operators(q, tables):
    calls = ["sum(k / g)", "sum(k % g)", "max(w / (0 * g - 1))", "sum(cast(m * m as decimal(5, 2)))"]
    script = [f"select {call} from '{name}'" for call in calls for name in ("t.csv", "t.parquet")]
    assert all(isinstance(own, str) for own in check(q, script) + check(q, script, "--no-store"))


def test_a_join_that_only_extremes_read_is_compiled(q, tables):
    joins = [f"'u.csv' join 't.csv' on {condition}" for condition in ("i = uk", "g = ui and i > un", "w = uw")]
    script = [f"select {keys} max(un), min(uk) from {join} group by all" for join in joins for keys in ("", "us,")]
    check(q, script)
    assert "LeftSemi" in q.explain(script[0], "--no-jit") and "probe" in q.explain(script[0], "--always-jit")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_ranges_that_statistics_settle_in_part(q, name):
    rng, oracle = random.Random(2), duckdb.connect()
    oracle.execute(f"""copy (
        select range as k, (range // 900)::int as i, (range / 8)::decimal(12, 2) as m, range / 4 - 9000 as f,
            case when range % 70001 > 0 then range end as n, 'w' || range % 3 as s, hash(range) % 99 as x
        from range(260000)) to '{name}'""")
    oracle.execute(f"create table t as from '{name}'")
    time.sleep(2.1)

    def comparison():
        row = rng.choice([-1, 32768, 65535, 260000, *rng.sample(range(260000), 3)])
        values = {"k": row, "i": row // 900, "m": row // 8, "f": row / 4 - 9000, "n": row, "s": "'w1'", "x": row % 99}
        column = rng.choice([*values, "k", "m"])
        return f"{column} {rng.choice(['<', '<=', '>', '>=', '<', '>', '='])} {values[column]}"

    results = ["count(*)", "count(n), min(m), max(x)", "s, count(*), max(f)"]
    conditions = [" and ".join(comparison() for _ in range(rng.randint(1, 3))) for _ in range(BATCH)]
    script = [f"select {rng.choice(results)} from t where {own} group by all" for own in conditions]
    for text, found in zip(script, check(q, script, f"--table=t={name}"), strict=True):
        assert_same(found, oracle.execute(text).fetchall(), text, is_ordered=False)


def test_too_many_groups_go_to_the_general_operators(q):
    write("t.csv", "k\n" + "".join(f"{key}\n" for key in range(120_000)))
    query = "select count(*), sum(n) from (select k % 50000 as g, sum(k) as n from 't.csv' group by g)"
    assert q(query, "--always-jit") == [(50_000, sum(range(120_000)))] and "took over" in q.explain(
        query, "--always-jit"
    )


def test_a_late_fault_counts_no_row_twice(q):
    write("t.csv", "k,f\n" + "1,0.5\n" * 1_300_000 + "1,nan\n")
    for _ in range(2):
        assert q("select sum(k) from 't.csv' where f > 0") == [(1_300_001,)]


def test_text_that_does_not_fit_widens_its_column(q):
    write("t.csv", "k,v\n" + "".join(f"{key},1\n" for key in range(120_000)) + "-1,0.5\n")
    assert repr(q("select sum(v) from 't.csv' where k > 9", "--no-store", "--always-jit")) == "[(119990.0,)]"


def test_each_way_to_the_data_has_its_own_code_and_the_same_sum(q, monkeypatch):
    rng = random.Random(0)
    write("t.csv", "f,k\n" + "".join(f"{rng.random():.12f},{rng.randrange(10, 99)}\n" for _ in range(120_000)))
    query = "select sum(f * 3 + 1) from 't.csv' where f > 0.25"
    assert "Pipeline" not in q.explain(query, "--no-jit", "--no-store")
    assert "Pipeline" not in q.explain("select sum(a * 2) from (values (1), (2)) t(a)")
    assert "on text" in q.explain(query, "--no-store")
    q("select count(*) from 't.csv'")
    monkeypatch.setenv("PIPEGEN_LOAD_SHARE", "0")
    assert "on text of fixed width" in q.explain(query)
    indexed = q(query)
    monkeypatch.delenv("PIPEGEN_LOAD_SHARE")
    assert q(query, "--no-store") == indexed == q(query) == q(query)
    assert "on columns, with vectors" in q.explain(query)
