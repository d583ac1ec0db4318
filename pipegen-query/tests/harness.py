import datetime
import decimal
import io
import math
import os
import secrets
import subprocess
from pathlib import Path

import pyarrow as pa
from servers import shard_file

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
PIPEGEN = os.environ.get("PIPEGEN", str(TARGET / "debug/pipegen"))
IS_LONG = "PIPEGEN_TEST_SEEDS" in os.environ


class Querier:
    def run(self, *words, stdin=b""):
        return subprocess.run([PIPEGEN, "query", *words], input=stdin, capture_output=True, timeout=600)

    def until_an_error(self, *words, stdin=b""):
        """The result of each statement, and the error that ended them."""
        done = self.run(*words, "--output", "arrow", stdin=stdin)
        assert done.returncode in (0, 1), f"{done.stderr.decode()} in {words}"
        self.notes, stream, tables = done.stderr.decode(), io.BytesIO(done.stdout), []
        while stream.tell() < len(done.stdout):
            tables.append(pa.ipc.open_stream(stream).read_all())
        return tables, self.notes * done.returncode

    def tables(self, *words, stdin=b""):
        tables, error = self.until_an_error(*words, stdin=stdin)
        assert not error, f"after {len(tables)} statements: {error}"
        return tables

    def __call__(self, *words, stdin=b""):
        return rows(self.tables(*words, stdin=stdin)[-1])

    def text(self, *words, stdin=b""):
        done = self.run(*words, stdin=stdin)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    def explain(self, *words):
        return self.text(*words, "--explain")

    def fails(self, *words, saying, code=1, stdin=b""):
        done = self.run(*words, stdin=stdin)
        assert (done.returncode, done.stdout) == (code, b""), done.stderr.decode()
        assert all(part in done.stderr.decode() for part in saying.split("…")), done.stderr.decode()


class Database:
    """A new database on one server."""

    def __init__(self, q, server, creation=""):
        self.q, self.server, self.name = q, server, "d" + secrets.token_hex(4)
        server.sql(f"create database {self.name} {creation}")
        self.url = server.url(self.name)

    def sql(self, text):
        return self.server.sql(text, self.name)

    def table(self, name="t"):
        return f"{self.url}?table={name}"

    def __call__(self, query):
        """Runs a query in which `t` and `u` are its tables."""
        return self.q(query, *(f"--table={name}={self.table(name)}" for name in "tu"))

    def load(self, query, table="t"):
        """Returns the error, if any."""
        done = self.q.run(query, "--to", self.table(table))
        assert done.returncode in (0, 1), done.stderr.decode()
        return done.stderr.decode() * done.returncode

    def user(self, rights=""):
        """The URL of a new user, for whom `USER` stands in the statements."""
        name = "u" + secrets.token_hex(4)
        self.sql(f"create user {name} password 'secret'; {rights.replace('USER', name)}")
        return f"postgres://{name}:secret@127.0.0.1:{self.server.port}/{self.name}"


class Cluster:
    """A new database on each server, and the flag that names them."""

    def __init__(self, q, servers, tables, copies=1, creation=""):
        self.q, self.servers, self.database = q, servers, "d" + secrets.token_hex(4)
        for server in servers:
            server.sql(f"create database {self.database} {creation}")
        self.urls, self.tables, self.copies = [server.url(self.database) for server in servers], tables, copies
        self.flag = self.flag_for(self.urls)

    def flag_for(self, urls):
        return "--shards=" + shard_file(Path(secrets.token_hex(4) + ".toml"), urls, self.tables, self.copies)

    def distribute(self, table, source, *flags):
        return subprocess.run([PIPEGEN, "distribute", self.flag, table, source, *flags], capture_output=True, text=True)

    def load(self, table, source, *flags):
        done = self.distribute(table, source, *flags)
        assert done.returncode == 0, done.stderr

    def sql(self, text):
        return [server.sql(text, self.database) for server in self.servers]

    def stored(self, kind):
        """How many tables of a kind the nodes have."""
        return sum(map(int, self.sql(f"select count(*) from pg_tables where tablename like '{kind}\\_%'")))


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def rows(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def is_close(one, other, within):
    if isinstance(one, float | decimal.Decimal) and isinstance(other, float | decimal.Decimal | int):
        return math.isclose(one, other, rel_tol=within, abs_tol=within) or one != one and other != other
    if isinstance(one, datetime.date) and isinstance(other, datetime.date):
        return str(one).removesuffix(" 00:00:00") == str(other).removesuffix(" 00:00:00")
    return one == other


def assert_same(got, expected, why="", within=1e-9, is_ordered=True):
    """Sums of doubles may differ in their last digits."""
    if not is_ordered:
        got, expected = (sorted(own, key=rough) for own in (got, expected))
    assert len(got) == len(expected), why
    for one, other in zip(got, expected, strict=True):
        assert all(is_close(*pair, within) for pair in zip(one, other, strict=True)), f"{one} != {other} {why}"


def rough(row):
    return [f"{value + 0:.5e}" if isinstance(value, float | decimal.Decimal) else repr(value) for value in row]
