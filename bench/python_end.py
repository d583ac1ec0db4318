"""A Python process that moves a table by a pipe, a FIFO or Flight. It answers each command with a line."""

import sys

import pipegen
import pyarrow as pa
import pyarrow.parquet
from pyarrow import flight

table = pa.table({})


class Server(flight.FlightServerBase):  # type: ignore[misc]
    def do_get(self, context: object, ticket: object) -> object:
        return flight.RecordBatchStream(table)


def save(place: str) -> None:
    """Flight's server is already running, and sends when it is asked."""
    if place.startswith("db://"):
        pipegen.write(place, table)
    elif not place.startswith("grpc://"):
        with open(place, "wb") as fifo, pa.ipc.new_stream(fifo, table.schema) as writer:
            writer.write_table(table)


def load(place: str) -> pa.Table:
    if place.startswith("db://"):
        # `pa.table` would first import pandas, which takes as long as the transfer.
        return pa.RecordBatchReader.from_stream(pipegen.read(place)).read_all()
    if place.startswith("grpc://"):
        return flight.connect(place).do_get(flight.Ticket(b"t")).read_all()
    with open(place, "rb") as fifo:
        return pa.ipc.open_stream(fifo).read_all()


for line in sys.stdin:
    verb, _, place = line.strip().partition(" ")
    answer: object = "ok"
    if verb == "open":
        table = pyarrow.parquet.read_table(place)
    elif verb == "serve":
        server = Server("grpc://127.0.0.1:0")
        answer = f"grpc://127.0.0.1:{server.port}"
    elif verb == "save":
        save(place)
    elif verb == "load":
        table = load(place)
    elif verb == "equals":
        answer = table.equals(pyarrow.parquet.read_table(place))
    print(answer, flush=True)
