from typing import Literal, Protocol, final

class _HasSchema(Protocol):
    def __arrow_c_schema__(self) -> object: ...

class _HasStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...

class TransferError(OSError):
    """A transfer failed, or its data is not the table that was asked for."""

@final
class Schema:
    def __arrow_c_schema__(self) -> object: ...

@final
class Stream:
    """A pipe's rows. They can be read once, and whoever reads them raises its own error if the transfer is cut."""

    def __arrow_c_schema__(self) -> object: ...
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...

def read(name: str, schema: _HasSchema | str | None = None) -> Stream:
    """Imports a pipe as a table, and waits for its schema. `schema` gives the types of any of its columns."""

def write(name: str, data: _HasStream, format: Literal["csv", "jsonl"] | None = None) -> int:
    """Exports a table, and returns its count of rows once the importer has had them all.

    `format` is that of the text for an importer that takes no tables.
    """

def describe(name: str) -> Schema:
    """The schema of a waiting export. It takes none of the rows."""

def spent_at(name: str) -> int | None: ...
