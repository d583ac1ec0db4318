"""All 22 queries give DuckDB's answers."""

import pytest
import tpch
from harness import IS_LONG, assert_same, rows

MIX = dict(zip(tpch.TABLES, ["jsonl", "csv", "parquet", "jsonl", "parquet", "csv", "csv", "jsonl"], strict=True))


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet", "mix"])
def test_cold_half_cached_and_warm(q, form, tpch_files, tpch_answers, monkeypatch):
    tables = [f"--table={name}={tpch_files}/{name}.{MIX[name] if form == 'mix' else form}" for name in tpch.TABLES]

    def check(numbers, *flags):
        results = q.tables(";".join(map(tpch.query, numbers)), *tables, *flags)
        for number, result in zip(numbers, results, strict=True):
            # The average of decimals has six places here.
            assert_same(rows(result), tpch_answers[number], f"in query {number}", within=1e-6)

    if form == "parquet":
        return check(range(1, 23))
    for number in range(1, 23):
        monkeypatch.setenv("PIPEGEN_STORE", f"store-{number}")
        check([number])
    # That store has what the last query used, and fills up from here on.
    check(range(1, 23))
    check(range(1, 23))
    assert "from the file" not in q.explain(tpch.query(1), *tables)


def test_the_answers_are_not_empty(tpch_answers):
    assert sum(answer not in ([], [(None,)]) for answer in tpch_answers.values()) >= (22 if IS_LONG else 21)
