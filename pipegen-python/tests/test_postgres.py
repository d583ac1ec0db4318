import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def psql():
    """The words that run psql on a server of the test's own, which listens only in its folder."""
    programs, folder = max(Path("/usr/lib/postgresql").glob("*/bin")), tempfile.mkdtemp()
    owner = {"user": "postgres", "cwd": "/"} if os.geteuid() == 0 else {}
    if owner:
        shutil.chown(folder, "postgres")
    subprocess.run([programs / "initdb", "--no-sync", "-A", "trust", "-U", "test", folder], check=True, **owner)
    control = [programs / "pg_ctl", "-D", folder, "-l", f"{folder}/log"]
    subprocess.run([*control, "-o", f"-k {folder} -h ''", "start"], check=True, **owner)
    yield ["psql", "-XqAt", "-h", folder, "-U", "test", "postgres", "-c"]
    subprocess.run([*control, "-m", "immediate", "stop"], check=True, **owner)
    shutil.rmtree(folder)


def create(psql, table):
    columns = "k int8, a int8, x float8, b int8, y float8, c int8, z float8"
    subprocess.run([*psql, f"create table {table} ({columns})"], check=True)


def test_rows_go_into_postgres_and_back(command, psql, shoal, reference):
    create(psql, "t")
    exporter = shoal("export", 50_000, "db://in")
    subprocess.run([command, "exec", "--", *psql, r"\copy t from 'db://in' csv"], check=True)
    assert exporter.wait() == 0

    importer = shoal("import", "db://out")
    subprocess.run([command, "exec", "--", *psql, r"\copy (select * from t order by k) to 'db://out' csv"], check=True)
    assert importer.communicate()[0] == reference[1]


def test_a_killed_exporter_leaves_the_table_empty(command, psql, shoal):
    create(psql, "cut")
    exporter = shoal("export", 10**9, "db://cut")
    loader = subprocess.Popen([command, "exec", "--", *psql, r"\copy cut from 'db://cut' csv"])
    while subprocess.check_output([*psql, "select pg_relation_size('cut')"]) == b"0\n":
        assert loader.poll() is None
        time.sleep(0.1)
    exporter.kill()
    assert loader.wait() == 1
    assert subprocess.check_output([*psql, "select count(*) from cut"]) == b"0\n"
