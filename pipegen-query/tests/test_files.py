"""Files as people save them."""

import datetime
import decimal
import gzip
import json
from pathlib import Path

import pyarrow as pa
import pytest
from harness import write

PLAIN = "id,name,price,day,zip\n1,Zoë,1234.5,2024-01-31,0870\n2,Müller,0.25,2024-02-01,10115\n"
ROWS = [(1, "Zoë", 1234.5, datetime.date(2024, 1, 31), "0870"), (2, "Müller", 0.25, datetime.date(2024, 2, 1), "10115")]
RECORDS = [dict(zip(["id", "name", "price", "day", "zip"], row, strict=True)) for row in ROWS]
LINES = "".join(json.dumps(record, default=str) + "\n" for record in RECORDS)


def dated(first, second):
    return PLAIN.replace("2024-01-31", first).replace("2024-02-01", second)


SAVED = {
    "plain": PLAIN,
    "bom and crlf": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "lone returns": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "padded": PLAIN.replace(",", ", "),
    "padded, but not before quotes": PLAIN.replace(",", ", ").replace(" Müller", '"Müller"'),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "stated separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles": "Orders of 2024\nExported on Monday,,,,\n\n" + PLAIN,
    "blank lines": PLAIN.replace("0870\n", "0870\n\n") + "\n\n",
    "latin-1": PLAIN.encode("latin-1"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "day first": dated("31/01/2024", "01/02/2024"),
    "month first": dated("1/31/2024", "2/1/2024"),
    "dots": dated("31.01.2024", "01.02.2024"),
    "month names": dated("31-Jan-2024", '"Feb 1, 2024"'),
    "json lines": LINES,
    "json with bom and crlf": "\ufeff" + LINES.replace("\n", "\r\n\r\n"),
    "json array": json.dumps(RECORDS, default=str),
    "json pretty": json.dumps(RECORDS, default=str, indent=2, ensure_ascii=False),
    "json keys in any order": LINES.splitlines()[0] + "\n" + json.dumps(RECORDS[1], default=str, sort_keys=True),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_to_save_gives_the_same_table(q, name):
    write("t", SAVED[name])
    cold, warm = q.tables("from 't'; from 't'")
    assert cold.to_pylist() == warm.to_pylist() == RECORDS


REFUSED = {
    "a,b\n1,2\n3\n": "t, line 3…1 field…ragged=true",
    "a,b\n1,2\n3,4,5\n6,7\n": "t, line 3…3 fields…rejects=",
    'a,b\n1,"open\n2,x\n': "t, line 2…never closes…quote=",
    "a,b\n1,01/02/2024\n": "t, line 2…column b…dates=dmy",
    "a\tb\nx\t1,234\n": "t, line 2…decimal=point",
    '{"a": 1}\n{"a": }\n': "t, line 2…not JSON",
    '{"a": 1}\n{"a": 1, "a": 2}\n': "t, line 2…twice",
    '[{"a": 1},\n{"a": 2},': "t, line 2…cut short",
    "PK\x03\x04": "workbook",
}


@pytest.mark.parametrize("content", REFUSED)
def test_what_is_ambiguous_or_malformed_is_an_error(q, content):
    write("t", content)
    q.fails("select * from 't'", saying=REFUSED[content])


def test_options_settle_it(q):
    write("t", "a\tb\tc\n1,234\t01/02/2024\t-\n5,678\t03/04/2024\n")
    got = q("from 't?decimal=comma&dates=mdy&null=-&ragged=true'")
    assert got == [(1.234, datetime.date(2024, 1, 2), None), (5.678, datetime.date(2024, 3, 4), None)]
    write("u", "0870,1.10\n")
    assert q("select zip, price from 'u?types=zip:int32,price:decimal(5,2)'") == [(870, decimal.Decimal("1.10"))]
    q.fails("from 'u?colour=red'", saying="colour=red…The options are", code=2)


def test_rejected_records_are_collected_and_counted(q):
    write("t.csv", "a,b\n1,2\n3\nx,4\n5,6\n")
    assert q("from 't.csv?types=a:int64&rejects=bad.csv'") == [(1, 2), (5, 6)]
    assert "2 records rejected" in q.notes and Path("bad.csv").read_text() == "3\nx,4\n"


def test_null_is_no_empty_string_and_no_digit_is_lost(q):
    write("t.csv", f'k,s,n\n1,,{2**64}\n2,"",1\n3,NULL,\n4,"a\n""b""",2\n')
    assert q("from 't.csv'") == [(1, None, 2**64), (2, "", 1), (3, "NULL", None), (4, 'a\n"b"', 2)]


@pytest.mark.parametrize(("late", "first"), [("2.5", 0.0), ("0870", "0"), (str(2**70), decimal.Decimal(0))])
def test_a_late_value_widens_its_column_whatever_the_filter(q, late, first):
    write("t.csv", "k,v\n" + "".join(f"{k},{k}\n" for k in range(40_000)) + f"-1,{late}\n")
    for _ in range(2):
        assert repr(q("select v from 't.csv' where k = 0")) == repr([(first,)])


@pytest.mark.parametrize("text", ["a,b,c", "a,b,c\n\n", "a,b,c\n1,2,\n"])
def test_a_column_with_no_values_has_no_sum(q, text):
    assert q(f"select sum(c), avg(c), count(c) from '{write('t.csv', text)}'") == [(None, None, 0)]


def test_a_late_key_is_a_column(q):
    write("t.jsonl", '{"a": 1, "o": {"x": 1}}\n' * 20_000 + '{"b": "late", "o": {"y": true}}\n')
    assert q("select b, o.y from 't.jsonl' where a is null") == [("late", True)]
    assert q("select * from 't.jsonl' where a is null") == [(None, {"x": None, "y": True}, "late")]


def test_a_late_fault_leaves_no_output(q):
    write("t.csv", "a,b\n" + "1,2\n" * 100_000 + "3\n")
    q.fails("from 't.csv'", saying="line 100002")
    q.fails("from 't.csv'", "--to", "out.csv", saying="line 100002")
    assert not list(Path().glob("*out*")) + list(Path().glob(".pipegen-*"))
