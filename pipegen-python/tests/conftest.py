import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
PIPEGEN = os.environ.get("PIPEGEN", str(TARGET / "debug/pipegen"))


@pytest.fixture(scope="session", autouse=True)
def directory(tmp_path_factory):
    os.environ.update(PIPEGEN_DIRECTORY=str(tmp_path_factory.mktemp("directory")), PIPEGEN_TIMEOUT="60")


@pytest.fixture(scope="session")
def command():
    return PIPEGEN


@pytest.fixture(scope="session")
def shoal_program(tmp_path_factory):
    out = tmp_path_factory.mktemp("shoal")
    variables = os.environ | {"CARGO_TARGET_DIR": str(TARGET / "tmp/build"), "CARGO_PROFILE_DEV_DEBUG": "0"}
    subprocess.run([PIPEGEN, "generate", ROOT / "fixtures/engines/shoal", "--out", out], env=variables, check=True)
    subprocess.run(["cargo", "build", "--quiet"], cwd=out, env=variables, check=True)
    return shutil.copy(TARGET / "tmp/build/debug/shoal", out / "program")


@pytest.fixture(scope="session")
def shoal(shoal_program):
    """Starts the generated parallel engine."""
    return lambda *words: subprocess.Popen([shoal_program, *map(str, words)], stdout=subprocess.PIPE, text=True)


@pytest.fixture(scope="session")
def reference(shoal, tmp_path_factory):
    """A file of the engine's rows, and what it prints when it imports that."""
    path = tmp_path_factory.mktemp("reference") / "t.csv"
    assert shoal("export", 50_000, path, "--header").wait() == 0
    return path, shoal("import", path, "--header").communicate()[0]
