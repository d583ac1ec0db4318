"""A Spark data source and sink named `pipegen`, with one partition for each worker."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from threading import Thread
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import SparkSession
from pyspark.sql.datasource import (
    DataSource,
    DataSourceArrowWriter,
    DataSourceReader,
    InputPartition,
    WriterCommitMessage,
)
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from pipegen import _native
from pipegen._native import TransferError

__all__ = ["register"]


def register(spark: SparkSession) -> None:
    """Makes `spark.read.format("pipegen")` and `frame.write.format("pipegen")` work."""
    spark.dataSource.register(_Source)
    Thread(target=_start_planners, args=(spark,), daemon=True).start()


def _start_planners(spark: SparkSession) -> None:
    """Spark plans a read in two Python processes, which take seconds to start. Planning with a schema opens no pipe."""
    # Whatever fails here fails again in a real read, where it can be seen.
    with suppress(Exception):
        spark.read.format("pipegen").schema("unread int").load("db://unread").rdd.getNumPartitions()


def _refuse_a_retry(name: str) -> None:
    task = TaskContext.get()
    if task and task.attemptNumber() > 0:
        raise TransferError(
            f"{name}: Spark is running a task again, and a pipe cannot be replayed. "
            "The first attempt's error says why. Mend that, turn off spark.speculation, and run the transfer again."
        )


_WIDER = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64(), pa.uint64(): pa.decimal128(20, 0)}
_PLAINER = {
    pa.float16(): pa.float32(),
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
    pa.date64(): pa.date32(),
    pa.null(): pa.string(),
}


def _as_spark_has_it(kind: pa.DataType) -> pa.DataType:
    """The nearest of Spark's types that holds every value of `kind`."""
    types = pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return _as_spark_has_it(kind.storage_type)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _as_spark_has_it(kind.value_type)
    if types.is_time(kind) or (types.is_timestamp(kind) and kind.unit == "ns"):
        return pa.string()
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if 0 <= kind.scale <= kind.precision <= 38 else pa.string()
    if types.is_fixed_size_binary(kind):
        return pa.binary()
    if types.is_map(kind):
        return pa.map_(_as_spark_has_it(kind.key_type), _as_spark_has_it(kind.item_type))
    if types.is_struct(kind):
        return pa.struct([(field.name, _as_spark_has_it(field.type)) for field in kind])
    if types.is_nested(kind) and not types.is_union(kind):
        return pa.list_(_as_spark_has_it(kind.value_type))
    return (_WIDER | _PLAINER).get(kind, kind)


def _arrow_schema(schema: StructType) -> pa.Schema:
    return to_arrow_schema(schema, timezone="UTC")


class _Source(DataSource):
    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(options)
        own = {key.lower(): value for key, value in options.items()}
        path, _, query = own.pop("path", "").partition("?")
        self.format = own.pop("format", None)
        pairs = dict(option.partition("=")[::2] for option in query.split("&") if option) | own
        self.workers = int(pairs.get("workers", 1))
        self.pipe = path + "?" + "&".join(f"{key}={value}" for key, value in pairs.items())
        self.spent_before = _native.spent_at(self.pipe)

    @classmethod
    def name(cls) -> str:
        return "pipegen"

    def schema(self) -> StructType:
        found = pa.schema(_native.describe(self.pipe))
        if not found.names:
            raise TransferError(f"{self.pipe}: the exporter that was asked has no rows. Give a schema.")
        fields = [(field.name, _as_spark_has_it(field.type)) for field in found]
        return from_arrow_schema(pa.schema(fields), prefer_timestamp_ntz=True)

    def reader(self, schema: StructType) -> DataSourceReader:
        return _Reader(self.pipe, self.workers, self.spent_before, _arrow_schema(schema))

    def writer(self, schema: StructType, overwrite: bool) -> DataSourceArrowWriter:
        pipe = f"{self.pipe}&workers={self.workers + 1}"
        return _Writer(pipe, self.workers, self.spent_before, self.format, _arrow_schema(schema))


@dataclass
class _Reader(DataSourceReader):
    pipe: str
    workers: int
    spent_before: int | None
    columns: pa.Schema

    def partitions(self) -> list[InputPartition]:
        return [InputPartition(worker) for worker in range(self.workers)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        _refuse_a_retry(self.pipe)
        if _native.spent_at(self.pipe) not in (None, self.spent_before):
            raise TransferError(
                f"{self.pipe}: its transfer has ended, and a pipe cannot be replayed for a second action. "
                "Call localCheckpoint() on the frame before anything else."
            )
        stream = _native.read(self.pipe, self.columns)
        for batch in pa.RecordBatchReader.from_stream(stream):
            yield batch.select(self.columns.names)


@dataclass
class _Writer(DataSourceArrowWriter):
    """The driver is one more exporter, with no rows. So the importers reach their end only once Spark commits."""

    pipe: str
    workers: int
    spent_before: int | None
    format: Any
    columns: pa.Schema

    def _export(self, batches: Iterable[pa.RecordBatch]) -> None:
        _native.write(self.pipe, pa.RecordBatchReader.from_batches(self.columns, batches), self.format)

    def _miscount(self) -> TransferError:
        return TransferError(
            f"{self.pipe}: each partition is a worker, and the frame has more than {self.workers}. "
            f"Call repartition({self.workers}), or give the count with workers=."
        )

    def write(self, iterator: Iterator[pa.RecordBatch]) -> WriterCommitMessage:
        _refuse_a_retry(self.pipe)
        task = TaskContext.get()
        if task and task.partitionId() >= self.workers:
            raise self._miscount()
        self._export(batch.cast(self.columns) for batch in iterator)
        return WriterCommitMessage()

    def commit(self, messages: list[WriterCommitMessage | None]) -> None:
        # The workers that Spark had no partition for are exporters with no rows too.
        absent = self.workers - len(messages)
        with ThreadPoolExecutor(absent + 1) as pool:
            list(pool.map(self._export, [[]] * (absent + 1)))

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        def failure() -> Iterator[pa.RecordBatch]:
            yield from ()
            raise TransferError("the Spark job failed")

        if _native.spent_at(self.pipe) in (None, self.spent_before):
            with suppress(TransferError):
                self._export(failure())
