"""TPC-H's tables and queries, from the tpchgen project, with the parameters of the benchmark's validation run."""

import json
import re
import subprocess
from functools import cache
from pathlib import Path

import duckdb

TABLES = ["customer", "lineitem", "nation", "orders", "part", "partsupp", "region", "supplier"]
PARAMETERS = [
    "90",
    "15;BRASS;EUROPE",
    "BUILDING;1995-03-15",
    "1993-07-01",
    "ASIA;1994-01-01",
    "1994-01-01;0.06;24",
    "FRANCE;GERMANY",
    "BRAZIL;AMERICA;ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY;0.0001",
    "MAIL;SHIP;1994-01-01",
    "special;requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45;MEDIUM POLISHED;49;14;23;45;19;3;36;9",
    "Brand#23;MED BOX",
    "300",
    "Brand#12;Brand#23;Brand#34;1;10;20",
    "forest;1994-01-01;CANADA",
    "SAUDI ARABIA",
    "13;31;23;29;30;18;17",
]


@cache
def templates() -> list[str]:
    command = ["cargo", "metadata", "--locked", "--format-version", "1"]
    packages = json.loads(subprocess.check_output(command, cwd=Path(__file__).parent / "tools"))["packages"]
    crate = next(Path(package["manifest_path"]).parent for package in packages if package["name"] == "tpchgen")
    return re.findall(r'pub const Q\d+: &str = r#"(.*?)"#', (crate / "src/q_and_a/queries.rs").read_text(), re.DOTALL)


def query(number: int) -> str:
    values, text = PARAMETERS[number - 1].split(";"), templates()[number - 1]
    text = text.replace("day (3)", "day").replace(":s", "").replace("drop view revenue;", "")
    return re.sub(r":(\d+)", lambda found: values[int(found.group(1)) - 1], text)


def write(folder: Path, scale: float) -> None:
    """Each table as Parquet, CSV and JSON Lines."""
    for form in ("parquet", "csv"):
        subprocess.run(["tpchgen-cli", form, "-s", str(scale), "--output-dir", folder], check=True)
    for table in TABLES:
        duckdb.execute(f"copy '{folder}/{table}.parquet' to '{folder}/{table}.jsonl' (format json)")


#: Parents come first. The small tables are on every node.
SHARDING = {
    "customer": 'hash = "c_custkey"',
    "orders": 'hash = "o_orderkey"',
    "lineitem": 'hash = "l_orderkey"',
    "part": 'hash = "p_partkey"',
    "partsupp": 'reference = "ps_partkey"\nparent = "part.p_partkey"',
    "supplier": "",
    "nation": "",
    "region": "",
}
