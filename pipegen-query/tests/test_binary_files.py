"""Parquet and Arrow files."""

import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from harness import write

LAST_MOMENT = datetime.datetime(9999, 12, 31, 23, 59, 59)


def test_statistics_that_leave_out_nan_neither_replace_nor_hide_it(q):
    pyarrow.parquet.write_table(pa.table({"x": [7.0, float("nan"), 7.0]}), "t.parquet")
    assert repr(q("from 't.parquet'")) == "[(7.0,), (nan,), (7.0,)]"
    assert q("select count(*) from 't.parquet' where x > 8") == q("select count(*) from 't.parquet' where x <> 7")
    assert repr(q("select max(x), count(*) from 't.parquet' where x > 8")) == "[(nan, 1)]"


def test_int96_and_literals_reach_the_year_9999(q):
    table = pa.table({"until": [LAST_MOMENT, datetime.datetime(1500, 1, 1)]})
    pyarrow.parquet.write_table(table, "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert q("from 't.parquet' where until = timestamp '9999-12-31 23:59:59'") == [(LAST_MOMENT,)]


def test_times_beyond_the_year_262142_are_written_as_nearer_ones_are(q):
    day, cycle = 86_400_000_000, 146_097
    times = [(720 * cycle + 59) * day + 5, -720 * cycle * day, -5 * cycle * day - 1, 0, None]
    for zone, ending in [(None, ""), ("Asia/Tokyo", "Z")]:
        pyarrow.parquet.write_table(pa.table({"k": range(5), "t": pa.array(times, pa.timestamp("us", zone))}), "t.pq")
        far = q.text("from 't.pq'").split()
        assert far[1:3] == [f"0,+289970-03-01T00:00:00.000005{ending}", f"1,-286030-01-01T00:00:00{ending}"]
        assert far[3:] == q.text("from 't.pq' where k > 1").split()[1:]


def test_a_footer_with_a_list_in_place_of_the_bloom_filters_length_is_read(q):
    pyarrow.parquet.write_table(pa.table({"k": [4, 5]}), "t.parquet", use_dictionary=False)
    whole = Path("t.parquet").read_bytes()
    footer = whole[-8 - int.from_bytes(whole[-8:-4], "little") : -8]
    # In Thrift's compact form: the counts of pages by encoding, which are field 13, and the start of field 16.
    encodings, sizes = bytes.fromhex("1c 15 00 15 00 15 02 00"), bytes.fromhex("3c")
    foreign = bytes.fromhex("29 1c 1c 15 00 15 c8 01 00 16 2c 00")
    odd = footer.replace(encodings + sizes, encodings + foreign + bytes.fromhex("1c"))
    assert odd != footer
    write("odd.parquet", whole + odd + len(odd).to_bytes(4, "little") + b"PAR1")
    assert pyarrow.parquet.read_table("odd.parquet")["k"].to_pylist() == [4, 5]
    assert q("from 'odd.parquet'") == [(4,), (5,)]


def test_a_stream_that_is_cut_between_batches_is_refused(q):
    batch, sink = pa.record_batch({"k": [1, 2]}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write(batch)
    whole = sink.getvalue().to_pybytes()
    assert q(f"from '{write('whole.arrows', whole)}'") == [(1,), (2,)]
    q.fails(f"from '{write('cut.arrows', whole[:-8])}'", saying="cut.arrows…end")
    q.fails(f"from '{write('two.arrows', whole + whole)}'", saying="two.arrows…more follows")


def test_parts_whose_integers_differ_in_width_are_widened(q):
    Path("p").mkdir()
    pyarrow.parquet.write_table(pa.table({"k": pa.array([5], pa.int16())}), "p/1.parquet")
    pyarrow.parquet.write_table(pa.table({"k": [2**40]}), "p/2.parquet")
    assert q("from 'p/*.parquet' order by k") == [(5,), (2**40,)]


def test_seconds_reach_parquet_as_a_timestamp(q):
    q.text("select from_unixtime(86400) as at", "--to", "t.parquet")
    assert pyarrow.parquet.read_table("t.parquet").to_pylist() == [{"at": datetime.datetime(1970, 1, 2)}]


def test_a_column_with_several_dictionaries_reaches_an_arrow_file(q):
    words = pa.chunked_array([pa.array(own).dictionary_encode() for own in (["ash", "elm"], ["oak"])])
    with pa.ipc.new_stream("t.arrows", pa.schema({"s": words.type})) as writer:
        writer.write_table(pa.table({"s": words}))
    q.text("from 't.arrows'", "--to", "t.arrow")
    assert sorted(pa.ipc.open_file("t.arrow").read_all()["s"].to_pylist()) == ["ash", "elm", "oak"]
