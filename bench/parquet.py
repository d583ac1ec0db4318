"""DuckDB out and in through Parquet, on the paper's schema."""

import sys

import duckdb

if sys.argv[1] == "export":
    rows = int(sys.argv[2])
    pairs = (f"(hash(k, {n}) % {rows})::BIGINT AS i{n}, hash(k, -{n}) / 9.3e18 - 1 AS f{n}" for n in (1, 2, 3))
    duckdb.execute(f"COPY (SELECT k, {', '.join(pairs)} FROM range({rows}) t(k)) TO 't.parquet'")
else:
    query = "SELECT count(*), bit_xor(hash(k, i1, f1, i2, f2, i3, f3)) FROM 't.parquet'"
    count, checksum = duckdb.execute(query).fetchall()[0]
    print(f"rows={count} checksum={checksum}")
