"""Indexes, caches and statistics change where the data comes from, and never an answer."""

import json
import os
import random
import subprocess
import time
from pathlib import Path

import pytest
from harness import IS_LONG, PIPEGEN, assert_same, rows, write

WORDS = [
    "",
    "ash",
    "elm, red",
    'the "old" oak',
    "é",
    "two\nlines",
    "a sentence that is far too long to be cached whole",
]


def record(rng, key):
    own = {
        "k": key,
        "i": rng.choice([rng.randrange(1000), rng.randrange(1000), -(2**40), None]),
        "f": rng.choice([rng.uniform(-1, 1), round(rng.uniform(0, 100), 2), 0.0, None]),
        "s": rng.choice(WORDS),
        "t": f"{rng.choice(WORDS)} {rng.random()} and so on",
        "d": f"20{rng.randrange(10, 30)}-0{rng.randrange(1, 10)}-1{rng.randrange(10)}",
    }
    return own | {"o": {"x": rng.randrange(50), "l": list(range(rng.randrange(3)))}}


def csv_line(own):
    def field(name):
        value = own[name]
        return "" if value is None else '"' + value.replace('"', '""') + '"' if name in "st" else str(value)

    return ",".join(map(field, "kifstd")) + "\n"


def json_line(own):
    """Some lack a key, or have another order."""
    pairs = [pair for pair in own.items() if pair[1] is not None or own["k"] % 2]
    return json.dumps(dict(pairs[::-1] if own["k"] % 97 == 96 else pairs)) + "\n"


def save(records, keeps_time=False):
    for name, text in (("t.csv", ["k,i,f,s,t,d\n", *map(csv_line, records)]), ("t.jsonl", map(json_line, records))):
        old = keeps_time and os.stat(name)
        write(name, "".join(text))
        if old:
            os.utime(name, ns=(old.st_atime_ns, old.st_mtime_ns))


def edit(rng, records):
    place = rng.randrange(len(records))
    match rng.randrange(5):
        case 0:
            records += [record(rng, len(records) + more) for more in range(rng.randrange(1, 900))]
        case 1:
            del records[place]
        case 2:
            records[place]["i"] = 0.5
        case _:
            # The size stays.
            for own in records[place : place + 300]:
                own["i"] = 500 if own["i"] in range(100, 1000) else own["i"]
    save(records, keeps_time=True)


def statement(rng):
    is_json, low = rng.random() < 0.5, rng.randrange(480, 510)
    conditions = [
        *[f"i between {low} and {low + 12}", f"f >= {low / 1000} and f < {low / 1000 + 0.02}"] * 3,
        *[f"k < {rng.randrange(6000)}", "f = 0", "i is null", "d > date '2028-01-01'", "s = 'ash'", "t like '%oak%'"],
        *["upper(s) = 'É' and i > 5", "case when k > 9 then length(t) > 40 else f > 0 end", "true"],
    ]
    columns = ["i", "f", "s", "t", "d", "lower(t)", "i + 1", "date_part('year', d)", *["o.x", "o.l", "o"] * is_json]
    source, chosen = f"'t.{'jsonl' if is_json else 'csv'}'", ", ".join(rng.sample(columns, rng.randrange(1, 3)))
    condition = rng.choice(conditions)
    return rng.choice(
        [
            *[f"select k, {chosen} from {source} where {condition}"] * 2,
            f"select s, count(*), sum(f), min(i), max(upper(t)) from {source} where {condition} group by s",
            f"select k, f from {source} where {condition} order by k desc, f, i limit 7",
            f"select count(*), sum(b.f) from (from {source} where {condition}) a join 't.csv' b on a.k = b.i",
        ]
    )


@pytest.mark.parametrize("seed", range(20 if IS_LONG else 2))
def test_random_queries_across_edits(q, seed, monkeypatch):
    monkeypatch.setenv("PIPEGEN_LOAD_SHARE", "1/2")
    rng = random.Random(seed)
    records = [record(rng, key) for key in range(5000)]
    save(records)
    for _ in range(5):
        script = [statement(rng) for _ in range(25)]
        results = q.tables(";".join(script)), q.tables(";".join(script), "--no-store")
        for text, stored, raw in zip(script, *results, strict=True):
            assert stored.schema == raw.schema, text
            assert_same(rows(stored), rows(raw), text, is_ordered=text.startswith("select k"))
        edit(rng, records)


@pytest.fixture
def table(q):
    rng = random.Random(0)
    save([record(rng, key) for key in range(8000)])


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl"])
def test_the_file_then_the_index_then_the_cache(q, table, name):
    for column, way in (("i", "from the file\n"), ("f", "from the file by its index\n"), ("f", "from the cache\n")):
        assert q.explain(f"select sum({column}) from '{name}'").endswith(way)
    assert "computed" in q.explain(f"select max(upper(t)) from '{name}'")
    assert "computed" not in q.explain(f"select count(*) from '{name}' where upper(t) = 'A'")
    assert ", 0 skipped" in q.explain(f"select sum(i) from '{name}' where k < 10")
    assert ", 0 skipped" not in q.explain(f"select sum(i) from '{name}' where k < 10")


def test_a_filter_that_a_split_s_range_settles_reads_no_column(q):
    write("t.csv", "k,f,n\n0,-0.0,\n" + "1,2.5,1\n" * 9)
    counts = {"k >= 0": 10, "k > 0": 9, "k < 1": 1, "f >= 0": 10, "f > 0": 9, "f < 0": 0, "f <= 2.5": 10, "n = 1": 9}
    script = ";".join(f"select count(*) from 't.csv' where {condition}" for condition in counts)
    for flags in ([], [], ["--always-jit"]):
        assert [rows(own)[0][0] for own in q.tables(script, *flags)] == list(counts.values())
    assert "k as int64" not in q.explain("select count(*) from 't.csv' where k >= 0")


def test_no_store_leaves_none(q, table):
    assert q("select count(*) from 't.csv'", "--no-store") == [(8000,)] and not Path("store").exists()


def test_a_filtered_column_gets_sorted(q, table):
    query = "select k, f from 't.csv' where i between 500 and 510"
    expected, accounts = q(query, "--no-store"), q.explain(";".join([query] * 24)).split("DataSourceExec")
    assert "sorted" not in accounts[1] and "from the cache" not in accounts[-1] and "sorted cache" in accounts[-1]
    assert q(query) == expected


def test_a_damaged_or_full_store_costs_one_note(q, table, monkeypatch):
    query = "select sum(i), max(t), sum(o.x) from 't.jsonl'"
    expected = q(query)
    for path in Path("store").glob("table-*/*/*"):
        path.write_bytes(path.read_bytes()[:-40] + b"?" * 40)
    assert q(query) == expected and q.notes.count("\n") == 1 and "damaged" in q.notes
    monkeypatch.setenv("PIPEGEN_STORE", "small")
    monkeypatch.setenv("PIPEGEN_STORE_LIMIT", "20k")
    assert q(query) == expected and q.notes.count("\n") == 1


def test_killed_and_concurrent_queries_leave_a_sound_store(q, table):
    query, rng = "select s, sum(i), max(t) from 't.jsonl' group by s order by s", random.Random(0)
    expected = q(query, "--no-store")
    for _ in range(6):
        subprocess.run([PIPEGEN, "store", "clear"], check=True, capture_output=True)
        victim, other = (subprocess.Popen([PIPEGEN, "query", query], stdout=subprocess.DEVNULL) for _ in range(2))
        time.sleep(rng.uniform(0.05, 0.4))
        victim.kill()
        assert (q(query), q.notes, other.wait()) == (expected, "", 0)
    assert "t.jsonl" in subprocess.check_output([PIPEGEN, "store", "list"], text=True)
