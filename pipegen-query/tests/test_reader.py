"""The reader of text guesses little, and gives a pipe the table that it gives a file."""

import datetime
import json
import random
import subprocess
from decimal import Decimal

import pytest
from harness import IS_LONG, PIPEGEN, rows, write


def by_file(q, name, options=""):
    tables, error = q.until_an_error(f"from '{name}?{options}'" if options else f"from '{name}'")
    return error or tables[0]


def by_pipe(q, name, options=""):
    sender = subprocess.Popen([PIPEGEN, "send", name, "db://t"], stderr=subprocess.DEVNULL)
    outcome = by_file(q, "db://t", options)
    sender.wait()
    return outcome


both_ways = pytest.mark.parametrize("read", [by_file, by_pipe])

READ = {
    "lists of two keys": ('n,tags\n1,"3,10"\n2,"3,1"\n3,7\n', ["n", "tags"], [(1, "3,10"), (2, "3,1"), (3, "7")]),
    "decimal commas in quotes": ('n,kg\n1,"3,5"\n2,"12,05"\n', ["n", "kg"], [(1, 3.5), (2, 12.05)]),
    "lists of keys": ('n,tags\n1,"204,205"\n2,"310,311,999"\n', ["n", "tags"], [(1, "204,205"), (2, "310,311,999")]),
    "codes with an E": ("n,seat\n1,14E2\n2,7E10\n", ["n", "seat"], [(1, "14E2"), (2, "7E10")]),
    "exponents": ("n,x\n1,1.5E3\n2,2e-2\n", ["n", "x"], [(1, 1500.0), (2, 0.02)]),
    "long amounts": (
        "n,due\n1,98765432109876543.21\n2,0.5\n",
        ["n", "due"],
        [(1, Decimal("98765432109876543.21")), (2, Decimal("0.5"))],
    ),
    "a key that no double holds": (f"x\n{2**53 + 1}\n0.5\n", ["x"], [(Decimal(2**53 + 1),), (Decimal("0.5"),)]),
    "versions in JSON": ('{"v": "2023.4.2"}\n{"v": "2023.5.1"}\n', ["v"], [("2023.4.2",), ("2023.5.1",)]),
    "years as names": (
        "shop,2019,2020\nnorth,5,7\nsouth,6,1\n",
        ["shop", "2019", "2020"],
        [("north", 5, 7), ("south", 6, 1)],
    ),
    "comments": ("# made by hand, in May\n# unit: mm\nat,depth\n1,2\n3,4\n", ["at", "depth"], [(1, 2), (3, 4)]),
    "a sign at each line's end": ("note\nstir;\nbake;\ncool;\n", ["note"], [("stir;",), ("bake;",), ("cool;",)]),
    "a row of NULLs": ("a,b\n1,2\n,\n3,4\n", ["a", "b"], [(1, 2), (None, None), (3, 4)]),
    "an order of dates for each column": (
        "us,uk\n01/31/2024,31/01/2024\n02/03/2024,02/03/2024\n",
        ["us", "uk"],
        [(datetime.date(2024, 1, 31),) * 2, (datetime.date(2024, 2, 3), datetime.date(2024, 3, 2))],
    ),
    "a total that is none": (
        "item,n\npens,2\ninks,3\nTotal,9\n",
        ["item", "n"],
        [("pens", 2), ("inks", 3), ("Total", 9)],
    ),
    "bars within a field": ("1,red|blue\n2,tan|jade\n", ["column0", "column1"], [(1, "red|blue"), (2, "tan|jade")]),
    "a NULL in the first row": ("ann,N/A\nb7,1\nc8,2\n", ["column0", "column1"], [("ann", None), ("b7", 1), ("c8", 2)]),
    "only a header": ("id,amount\n", ["id", "amount"], []),
    "backslashes": ('n,s\n1,"D:\\temp"\n2,"a \\"b\\""\n', ["n", "s"], [(1, "D:\\temp"), (2, 'a "b"')]),
    "windows-1252": ("n,name\n1,Käse für 5 €\n".encode("cp1252"), ["n", "name"], [(1, "Käse für 5 €")]),
}


@both_ways
@pytest.mark.parametrize("name", READ)
def test_what_has_one_meaning_is_read(q, read, name):
    content, columns, expected = READ[name]
    table = read(q, write("t", content))
    assert not isinstance(table, str), table
    assert (table.column_names, rows(table)) == (columns, expected)


REFUSED = {
    "a short row": ("a,b\n1,2\n3\n4,5\n", "line 3…ragged=true"),
    "a long row": ("a,b\n1,2\n3,4,5\n6,7\n", "line 3…3 fields"),
    "quotes that join lines of tabs": ('n\tsize\n1\t"5\n2\t6\n3\t7"\n4\t8\n', "line 2…quote="),
    "dates that only another column settles": ("us,other\n01/31/2024,02/03/2024\n", "other…dates="),
    "points beside what may be lists": ('kg,parts\n1.750,"4,5"\n2.500,"6,7"\n', "line 2…decimal="),
    "commas with no quotes": ("name\nBerg, A\nLund, A\nHolm, A\n", "line 2…2 fields"),
    "a total": ("item,n\npens,2\ninks,3\nTotal,5\n", "line 4…totals=skip"),
    "UTF-16 with no mark": ("a,b\n1,2\n".encode("utf-16-le"), "encoding=utf-16le"),
    "a stray byte in UTF-8": ("n,s\n1,é\n2,".encode() + b"\xe9\n", "line 3"),
    "too many columns": (",".join(f"c{place}" for place in range(20_500)) + "\n", "20000 columns"),
    "ever new keys": ("".join(f'{{"k{row}": 1}}\n' for row in range(5000)), "new keys…2000"),
}


@both_ways
@pytest.mark.parametrize("name", REFUSED)
def test_what_is_in_doubt_is_refused_with_its_cause(q, read, name):
    content, saying = REFUSED[name]
    error = read(q, write("t", content))
    assert isinstance(error, str) and all(part in error for part in saying.split("…")), error


@both_ways
def test_options_settle_it_and_none_is_ignored(q, read):
    write("t", "item,n\npens,2\ninks\ncaps,3\nTotal,5\n")
    assert rows(read(q, "t", "ragged=true&totals=skip")) == [("pens", 2), ("inks", None), ("caps", 3)]
    assert str(read(q, "t", "ragged=true&totals=keep&types=n:smallint").schema.field("n").type) == "int16"
    assert "does not apply to JSON" in read(q, write("j", '{"a": 1}\n'), "ragged=true")


@both_ways
def test_a_first_line_of_words_is_refused_unless_it_looks_like_names(q, read):
    write("t.csv", "Alva,Lund\nBo,Visby\nCleo,Kalmar\n")
    assert "header=" in read(q, "t.csv")
    assert read(q, "t.csv", "header=false").num_rows == 3
    empty = read(q, write("t.csv", "id,name,ordered,active\n"))
    assert (empty.column_names, empty.num_rows) == (["id", "name", "ordered", "active"], 0)


TOLD = [
    ("header=false", "", "Alva,Lund\nBo,Visby\n", [("Alva", "Lund"), ("Bo", "Visby")]),
    ("", "", "Alva,Lund\nBo,Lund\n", [("Alva", "Lund"), ("Bo", "Lund")]),
    ("header=true", "", "Alva,Lund\nBo,Visby\n", [("Bo", "Visby")]),
    ("header=false", "", "n,v\n1,2\n", [("n", "v"), ("1", "2")]),
    ("delimiter=,", "", "1;2\n3;4\n", [("1;2",), ("3;4",)]),
    ("delimiter=;", "", "a,b,c;1\nd,e,f;2\n", [("a,b,c", 1), ("d,e,f", 2)]),
    ("null=-", "", "1\t-\n2\tx\n", [(1, None), (2, "x")]),
    ("quote=none", "", '1,"a"\n2,"b"\n', [(1, '"a"'), (2, '"b"')]),
    ("delimiter=|&header=false", "null=-", "1;2;3|x\n4;5;6|\n", [("1;2;3", "x"), ("4;5;6", None)]),
]


@pytest.mark.parametrize(("exporters", "importers", "text", "expected"), TOLD)
def test_what_an_exporter_states_holds_for_its_importer(q, exporters, importers, text, expected):
    with open(write("t", text)) as output:
        sender = subprocess.Popen([PIPEGEN, "send", "-", f"db://t?{exporters}"], stdin=output)
    assert (rows(by_file(q, "db://t", importers)), sender.wait()) == (expected, 0)


@pytest.mark.parametrize("text", ["Vorname,Ort\nBo,Visby\n", "Alva,Lund\nBo,Visby\n", "a,b\nc,d\n"])
def test_a_programs_first_line_of_words_is_refused_unless_an_end_says_what_it_is(q, text):
    with open(write("t", text)) as output:
        sender = subprocess.Popen([PIPEGEN, "send", "-", "db://t"], stdin=output, stderr=subprocess.DEVNULL)
    assert "State header=true or header=false" in by_file(q, "db://t", "")
    assert sender.wait() != 0


MERGED = [
    (b"1,2\n", b"3,4\n", "", [(1, 2), (3, 4)]),
    (b"amt,qty\n1,2\n", b"amt,qty\n3,4\n", "", "header="),
    (b"a,b\n1,2\n", b"b,a\n3,4\n", "", "header="),
    (b"amt,qty\n1,2\n", b"amt,qty\n3,4\n", "header=true", [(1, 2), (3, 4)]),
    (b"# rain\nday,mm\n1,2\n", b"# rain\nday,mm\n3,4\n", "header=true", "above the table"),
    (b"1,\xe9\n", "3,é\n".encode(), "", "encoding="),
    (b"1,\xe9\n", b"3,\xe8\n", "encoding=latin1", [(1, "é"), (3, "è")]),
]


@pytest.mark.parametrize(("one", "other", "options", "expected"), MERGED)
def test_the_files_of_several_exporters_give_their_rows_or_an_error(q, one, other, options, expected):
    files = write("one", one), write("other", other)
    senders = [subprocess.Popen([PIPEGEN, "send", it, "db://t?workers=2"], stderr=subprocess.DEVNULL) for it in files]
    outcome = by_file(q, "db://t", options)
    assert expected in outcome if isinstance(expected, str) else sorted(rows(outcome)) == expected
    for sender in senders:
        sender.wait()


def test_the_parts_of_a_glob_agree_on_a_header(q):
    write("p/1.csv", "fig,red\nfig,green\n"), write("p/2.csv", "nut,brown\noat,white\n")
    assert q("select count(*), count(column1) from 'p/*.csv'") == [(4, 4)]


def test_a_limit_changes_no_computed_value(q):
    write("t.csv", "k,v\n" + "".join(f"{k},7\n" for k in range(200_000)) + "-1,0.5\n")
    assert q("select v / 2 from 't.csv' limit 1", "--no-store") == [(3.5,)]


def test_a_stray_word_is_named(q):
    write("t.csv", "k,v\n" + "1,2\n" * 30 + "2,pending\n")
    q.fails("select sum(v) from 't.csv'", saying="t.csv…line 32…pending")


CELLS = [
    lambda rng: rng.randrange(-99, 10 ** rng.choice([2, 9, 17, 22])),
    lambda rng: round(rng.uniform(-9, 9), rng.randrange(1, 17)),
    lambda rng: rng.choice([True, False]),
    lambda rng: f"2024-0{rng.randrange(1, 10)}-1{rng.randrange(10)}" + rng.choice(["", " 10:30:00"]),
    lambda rng: f"{rng.randrange(1, 14)}/{rng.randrange(1, 13)}/2024",
    lambda rng: rng.choice(["ash", "é", "a, b", 'say "so"', "two\nlines", "007", "1,234", "NA", " "]),
]


def random_text(rng):
    """Columns are of one kind, with now and then a NULL, a cell of another kind or a broken row."""
    kinds, is_json, delimiter = rng.choices(CELLS, k=rng.randrange(2, 5)), rng.random() < 0.3, rng.choice(",;\t")
    count = rng.choice([1, 5, 200, 30_000])

    def cell(kind):
        return None if rng.random() < 0.05 else (rng.choice(CELLS) if rng.random() < 0.3 / count else kind)(rng)

    def field(value):
        text = "" if value is None else str(value)
        return '"' + text.replace('"', '""') + '"' if set(text) & {delimiter, '"', "\n"} else text

    names, table = [f"col_{place}" for place in range(len(kinds))], [list(map(cell, kinds)) for _ in range(count)]
    if rng.random() < 0.1:
        rng.choice(table).pop()
    if is_json:
        return "".join(json.dumps(dict(zip(names, row, strict=False))) + "\n" for row in table)
    header = rng.choice([[names], [names], [rng.sample(["name", "kept", "Lund", "2023", "x"], len(kinds))], []])
    return "".join(delimiter.join(map(field, row)) + "\n" for row in header + table)


def test_random_text_gives_the_same_table_or_error_from_a_file_and_a_pipe(q):
    tables = 0
    for seed in range(seeds := 600 if IS_LONG else 30):
        name = write(f"t{seed}", random_text(random.Random(seed)))
        file, pipe = by_file(q, name), by_pipe(q, name)
        if isinstance(file, str):
            assert str(pipe).replace("db://t", name) == file, f"seed {seed}"
        else:
            assert not isinstance(pipe, str), f"seed {seed}: {pipe}"
            assert file.schema.types == pipe.schema.types and file.to_pydict() == pipe.to_pydict(), f"seed {seed}"
            tables += 1
    assert tables > seeds / 2
