import os

import duckdb
import pytest
import tpch
from harness import IS_LONG, Cluster, Database, Querier
from servers import servers


@pytest.fixture
def q(tmp_path, monkeypatch):
    """The command, in a folder and with a store of its own."""
    monkeypatch.chdir(tmp_path)
    for name, folder in (("STORE", "store"), ("DIRECTORY", "directory"), ("SPOOL", "")):
        monkeypatch.setitem(os.environ, f"PIPEGEN_{name}", str(tmp_path / folder))
    monkeypatch.setitem(os.environ, "PIPEGEN_TIMEOUT", "60")
    return Querier()


@pytest.fixture(scope="session")
def tpch_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tpch")
    tpch.write(folder, 0.1 if IS_LONG else 0.01)
    return folder


@pytest.fixture(scope="session")
def tpch_answers(tpch_files):
    oracle = duckdb.connect()
    for name in tpch.TABLES:
        oracle.execute(f"create table {name} as from '{tpch_files}/{name}.parquet'")
    return {number: oracle.execute(tpch.query(number)).fetchall() for number in range(1, 23)}


@pytest.fixture(scope="session")
def all_servers():
    with servers(4) as started:
        yield started


@pytest.fixture
def db(q, all_servers):
    return Database(q, all_servers[0])


@pytest.fixture
def other_db(q, all_servers):
    return Database(q, all_servers[1])


@pytest.fixture
def cluster(q, all_servers):
    return lambda count, tables, **more: Cluster(q, all_servers[:count], tables, **more)
