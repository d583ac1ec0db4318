"""Pipes as sources and as targets."""

import gzip
import subprocess
from pathlib import Path

import pytest
from harness import PIPEGEN, write

TEXT = "k,v\n" + "".join(f"{k},{k / 4}\n" for k in range(50_000))


def start(*words):
    return subprocess.Popen([PIPEGEN, *words], stdin=subprocess.PIPE, stderr=subprocess.PIPE)


def test_a_pipe_that_is_scanned_twice_is_spooled(q):
    sender = start("send", write("t.csv", TEXT), "db://t?header=true")
    assert q("select count(*) from t where v > (select avg(v) from t)", "--table=t=db://t?header=true") == [(25_000,)]
    assert sender.wait() == 0


@pytest.mark.parametrize("name", ["t.parquet", "t.arrow", "t.arrows", "t.csv.gz"])
def test_a_file_that_is_not_plain_text_gives_its_table_when_it_is_sent(q, name):
    write("t.csv", TEXT + "late,0.25\n")
    if name.endswith(".gz"):
        write(name, gzip.compress(Path("t.csv").read_bytes()))
    else:
        q.text("from 't.csv'", "--to", name)
    sender = start("send", name, "db://t")
    assert q("select count(*), max(k), sum(v) from 'db://t'") == [(50_001, "late", 312_493_750.25)]
    assert sender.wait() == 0
    sender = start("send", write("cut", Path(name).read_bytes()[:-8]), "db://t")
    q.fails("select sum(v) from 'db://t'", saying="db://t")
    assert sender.wait() == 1
    sender, receiver = start("send", name, "db://t"), start("recv", "db://t", "out.arrows", "--as", "arrow")
    assert (receiver.wait(), sender.wait(), b"the data is" in receiver.stderr.read()) == (1, 1, True)


def test_a_limit_does_not_fail_the_exporter(q):
    sender = start("send", write("t.csv", TEXT), "db://t?header=true")
    assert (q("select k from 'db://t?header=true' limit 2"), sender.wait()) == ([(0,), (1,)], 0)


def test_a_killed_exporter_fails_the_query_and_its_importer(q):
    sender, receiver = start("send", "-", "db://t"), start("recv", "db://out", "out.csv")
    query = start("query", "from 'db://t'", "--to", "db://out")
    sender.stdin.write(b"1,2.5\n" * 3_000_000)
    sender.kill()
    assert (query.wait(), receiver.wait(), Path("out.csv").exists()) == (1, 1, False)


def test_a_failed_query_fails_the_exporter(q):
    sender = start("send", write("t.csv", TEXT), "db://t?header=true")
    q.fails("select sum(1 / (k - 49999)) from 'db://t?header=true'", saying="zero")
    assert sender.wait() == 1


def test_a_file_widens_before_the_pipe_is_read(q):
    write("late.csv", TEXT + "7,late\n")
    sender = start("send", write("t.csv", "k\n7\n"), "db://t?header=true")
    assert q("select v from 'db://t?header=true' join 'late.csv' using (k) order by v") == [("1.75",), ("late",)]
    assert sender.wait() == 0


def test_a_query_that_cannot_start_fails_its_importer(q):
    receiver = start("recv", "db://out", "out.csv")
    while "db://out" not in subprocess.check_output([PIPEGEN, "status"], text=True):
        pass
    q.fails("from 'missing.csv'", "--to", "db://out", saying="missing.csv")
    assert receiver.wait(30) == 1
