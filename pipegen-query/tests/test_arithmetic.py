"""Arithmetic is right or an error, in the general operators and in generated code."""

import datetime
import math
import random
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet
import pytest
from harness import IS_LONG, assert_same, rows, write

either_way = pytest.mark.parametrize("flag", ["--always-jit", "--no-jit"])


def save(**columns):
    pyarrow.parquet.write_table(pa.table(columns), "t.parquet")


@either_way
@pytest.mark.parametrize(
    "call", ["max(n * n)", "max(w + 1)", "min(-2 - w)", "sum(w)", "max(cast(w as int))", "min(- m)"]
)
def test_an_integer_never_wraps(q, flag, call):
    save(n=pa.array([60_000, 1], pa.int32()), w=[2**63 - 1, 5], m=[-(2**63), 0])
    tables, error = q.until_an_error(f"select {call} from 't.parquet'", flag)
    right = {"max(n * n)": 3_600_000_000, "sum(w)": 2**63 + 4}
    assert error or rows(tables[0]) == [(right.get(call),)]


@either_way
def test_a_sum_of_doubles_is_compensated(q, flag):
    write("t.csv", "g,x\n" + "1,0.10\n2,0.70\n" * 150_000)
    assert q("select sum(x) from 't.csv'", flag) == [(120_000,)]
    assert q("select sum(x) from 't.csv' group by g order by g", flag) == [(15_000,), (105_000,)]
    assert q("select avg(x), avg(g) from 't.csv' where x < 1", flag) == [(0.4, 1.5)]
    assert q("select avg(x) from 't.csv' group by g order by g", flag) == [(0.1,), (0.7,)]


@either_way
def test_an_average_of_long_integers_divides_their_exact_sum(q, flag):
    save(
        g=[1, 1, 2, 2, 2], n=[2**53 + 1, -(2**53), 2**63 - 1, 2**63 - 1, None], u=pa.array([2**64 - 1] * 5, pa.uint64())
    )
    for call in ["avg(n)", "avg(distinct n)"]:
        assert q(f"select {call}, avg(u), count(*) from 't.parquet' where g = 1", flag) == [(0.5, 2.0**64, 2)]
        assert q(f"select {call} from 't.parquet' group by g order by g", flag) == [(0.5,), (2.0**63,)]
    assert q("select avg(n) over (partition by g) from 't.parquet' order by g limit 1", flag) == [(0.5,)]


@pytest.mark.parametrize("call", ["median(n)", "stddev(n)", "corr(g, n)", "var_pop(n) over ()"])
def test_a_statistic_refuses_an_integer_that_no_double_holds(q, call):
    save(g=[1, 2], n=[2**53 + 1, -(2**53)])
    assert "cannot hold 9007199254740993" in q.until_an_error(f"select {call} from 't.parquet'")[1]
    assert q("select median(g), median(n::double) from 't.parquet'") == [(1.5, 0)]


@either_way
@pytest.mark.parametrize("call", ["sum(x)", "avg(x)", "sum(distinct x)", "avg(distinct x)"])
def test_a_sum_of_doubles_that_overflows_is_an_error_and_one_of_infinities_is_not(q, flag, call):
    save(g=[1, 1, 1, 2, 2], x=[1.7e308, 1.6e308, 1.5e308, math.inf, 1.0])
    assert "overflows Float64" in q.until_an_error(f"select {call} from 't.parquet' group by g", flag)[1]
    assert q(f"select {call} from 't.parquet' where g = 2", flag) == [(math.inf,)]


def test_a_variance_keeps_small_differences_and_forgets_what_has_left_its_window(q):
    save(k=range(7), x=[1, 1e9, math.nan, 1, 2, 3, 4], n=[2**53 - 2, 2**53 - 1] * 3 + [None])
    window = "over (order by k rows 2 preceding)"
    assert q(f"select stddev(x) {window}, covar_samp(x, k) {window} from 't.parquet' order by k")[-2:] == [(1, 1)] * 2
    assert q("select var_pop(n), stddev_pop(n) from 't.parquet'") == [pytest.approx((0.25, 0.5))]
    assert "overflows" in q.until_an_error("select stddev(k * 1e307) from 't.parquet'")[1]


def test_the_statistics_are_those_of_duckdb(q):
    rng = random.Random(4)
    column = lambda: [rng.choice([None, rng.random(), rng.randrange(9)]) for _ in range(30_000)]  # noqa: E731
    save(g=[rng.randrange(5) for _ in range(30_000)], x=column(), y=column())
    calls = [f"{name}(x)" for name in "var_samp var_pop stddev stddev_samp stddev_pop".split()]
    pairs = ["covar_samp", "covar_pop", "corr", *(f"regr_{it}" for it in "sxy avgx avgy slope intercept r2".split())]
    query = f"select {', '.join(calls + [f'{name}(y, x)' for name in pairs])} from 't.parquet' group by g order by g"
    assert q(query) == [pytest.approx(row) for row in duckdb.sql(query).fetchall()]


def test_a_sliding_average_forgets_what_has_left_it(q):
    save(k=[0, 1, 2, 3], x=[1e30, 1.0, None, 2.0])
    window = "avg(x) over (order by k rows 2 preceding)"
    assert q(f"select {window} from 't.parquet' order by k")[-1] == (1.5,)


LONG_OR_FAR = {
    "w >> 62, n << 3, -8 >> n, floor(n), trunc(n)": (1, 24, -1, 3.0, 3.0),
    "extract(year from d), date_trunc('day', d)": (9999, datetime.datetime(9999, 12, 31)),
    "coalesce(cast(d as timestamp), now()) > now()": (True,),
    "w << 1": "overflows Int64",
    "n << 64": "by 64 bits",
    "n >> -n": "by -3 bits",
    "trunc(w)": "cannot hold 9223372036854775807",
    "floor(w)": "cannot hold 9223372036854775807",
    "extract(year from far)": "beyond the year",
}


@pytest.mark.parametrize(("results", "expected"), LONG_OR_FAR.items())
def test_functions_of_long_integers_and_far_times_are_right_or_fail(q, results, expected):
    save(w=[2**63 - 1], n=[3], d=[datetime.date(9999, 12, 31)], far=pa.array([2**63 - 1], pa.timestamp("us")))
    tables, error = q.until_an_error(f"select {results} from 't.parquet'")
    assert expected in error if isinstance(expected, str) else rows(tables[0]) == [expected]


@either_way
def test_each_nan_is_the_greatest_number(q, flag):
    save(x=[1.0, 0.0, -2.0], y=[1.0, 0.0, 1.0])
    assert repr(q("select min(x / y), max(x / y) from 't.parquet'", flag)) == "[(-2.0, nan)]"
    assert q("select count(*) from 't.parquet' where x / y > 100", flag) == [(1,)]
    assert q("select x from 't.parquet' order by x / y", flag) == [(-2.0,), (1.0,), (0.0,)]


MET = {
    "p = 98765.43": [1],
    "p >= 98765.43 and p between 0.07 and 98765.43": [1],
    "p in (0.07, 98765.43, 1234567890123456.79)": [0, 1, 2],
    "p = 1234567890123456.8 or p = 0.07000000000000000001": [],
    "p = d": [0, 1],
    "p in (select d from 't.parquet') and k < 2": [0, 1],
    "d in (select p from 't.parquet') and k < 2": [0, 1],
    "d > cast(0 as decimal(5, 2))": [0, 1, 2],
    "d = 0.070000000000000007": [0],
    "coalesce(nullif(p, 0.07), 98765.43) = p + 98765.36::decimal(30, 20)": [0],
    "case p when 98765.43 then true end": [1],
    "id = 89014103211118510721": [0],
    "id in (-89014103211118510721, 5)": [2],
    "n = 9007199254740993.0": [1],
    "n = 9007199254740992.0": [0],
    "abs(k / 3.14159265358979323846 - 0.3183098861837907) < 1e-15": [1],
    "t = '9999-12-31' and t > date '9999-12-30' and t <> '9999-12-31 00:00:00.000001'": [2],
    "try_cast(t as timestamp) = cast(t as timestamp)": [0, 1, 2],
}


@either_way
def test_values_of_different_types_are_compared_with_all_their_digits(q, flag):
    save(
        k=[0, 1, 2],
        p=[Decimal("0.07"), Decimal("98765.43"), Decimal("1234567890123456.79")],
        d=[0.07, 98765.43, 1e-16],
        id=[Decimal(89014103211118510721), Decimal(89014103211118510722), Decimal(-89014103211118510721)],
        n=[2**53, 2**53 + 1, 0],
        t=[datetime.datetime(year, 12, 31) for year in (1500, 2024, 9999)],
    )
    found = {it: [k for (k,) in q(f"select k from 't.parquet' where {it} order by k", flag)] for it in MET}
    assert found == MET
    assert q("select p from 't.parquet' where k = 1 union select 98765.43", flag) == [(Decimal("98765.43"),)]
    assert q("select 12345678901234567.89, cast(1.005 as decimal(5, 2))") == [
        (Decimal("12345678901234567.89"), Decimal("1.01"))
    ]


def extremes(bits):
    return [2 ** (bits - 1) - 1, -(2 ** (bits - 1)), 2 ** (bits // 2), -1, 0, 1, 3, None]


@either_way
def test_random_queries_over_extreme_values_agree_with_duckdb_or_fail(q, flag):
    rng, answered = random.Random(0), 0
    types = {"a": pa.int8(), "b": pa.int16(), "c": pa.int32(), "d": pa.int64()}
    columns = {name: pa.array(rng.choices(extremes(own.bit_width), k=90), own) for name, own in types.items()}
    doubles = rng.choices([math.inf, math.nan, -1e300, 0.0, 0.5, None], k=90)
    save(k=list(range(90)), x=pa.array(doubles, pa.float64()), **columns)
    oracle = duckdb.connect()
    # With room to spare, DuckDB gives the true value where it would itself overflow.
    oracle.execute(f"create table t as select k, x, {', '.join(f'{n}::hugeint {n}' for n in types)} from 't.parquet'")

    def term(depth):
        if depth == 0:
            return rng.choice([*types, "2"])
        left, right = term(depth - 1), term(rng.randrange(depth))
        return rng.choice([f"({left} {sign} {right})" for sign in "+-*"] + [f"(- {left})", f"abs({left})"])

    for _ in range(count := 1000 if IS_LONG else 40):
        value = rng.choice([term(1), term(2), f"cast({term(1)} as int)", "x", "(x - x)", "(- x)"])
        first, test = rng.randrange(90), rng.choice(["true", "x > 0", "x - x < 1", f"{term(1)} > 0"])
        call = rng.choice(["sum", "min", "max"])
        text = f"select {call}({value}) from t where k between {first} and {first + rng.choice([1, 3, 40])} and {test}"
        tables, error = q.until_an_error(text, "--table=t=t.parquet", flag)
        if error:
            assert "overflow" in error.lower() or "cast" in error.lower(), f"{error} in {text}"
            continue
        assert_same(rows(tables[0]), oracle.execute(text).fetchall(), text, within=0)
        answered += 1
    assert answered > count / 3
