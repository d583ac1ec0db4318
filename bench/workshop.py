"""Builds the programs that the benchmark runs, all for release."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
WORK = TARGET / "bench"
SAMPLE_ROWS = 20_000
LINEITEM = "iiiiimmmttdddttt"


def quietly(*command: str | Path, folder: Path = ROOT, target: Path = WORK / "build") -> None:
    variables = os.environ | {"CARGO_TARGET_DIR": str(target), "CARGO_PROFILE_DEV_DEBUG": "0"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")


def build(folder: Path, program: str, name: str) -> str:
    print(f"Building {name}", file=sys.stderr)
    # An engine and its rewritten copies have the same outputs.
    (folder / "src/main.rs").touch()
    quietly("cargo", "build", "--release", folder=folder)
    (WORK / "bin").mkdir(exist_ok=True)
    return str(shutil.copy(WORK / "build/release" / program, WORK / "bin" / name))


@cache
def pipegen() -> str:
    quietly("cargo", "build", "--release", target=TARGET)
    return str(TARGET / "release/pipegen")


@cache
def yardstick() -> str:
    return build(ROOT / "bench/tools", "yardstick", "yardstick")


@cache
def engine(name: str, level: str = "") -> str:
    """The engine as its authors wrote it, or generated up to `level`."""
    source = ROOT / "fixtures/engines" / name
    if not level:
        return build(source, name, name)
    out = WORK / "engines" / f"{name}-{level}"
    program = WORK / "bin" / out.name
    sources = [Path(pipegen()), *source.glob("src/**/*.rs")]
    if program.exists() and all(
        path.stat().st_mtime < program.stat().st_mtime for path in sources if path.name != "main.rs"
    ):
        return str(program)
    quietly(pipegen(), "generate", source, "--out", out, "--max-level", level)
    return build(out, name, out.name)


def sample(schema: str, null_percent: int = 0) -> str:
    """A file of rows that the depot engine holds in memory, and exports over and over."""
    path = WORK / "samples" / f"{schema[:16]}-{len(schema)}-{null_percent}.tbl"
    if not path.exists():
        rows = str(SAMPLE_ROWS * 7 // max(7, len(schema)))
        table = ["lineitem", rows] if schema == LINEITEM else [schema, rows, str(null_percent)]
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(subprocess.check_output([yardstick(), "table", *table]))
    return str(path)
