"""Arrow streams in and out of PipeGen's pipes, which are named db://NAME."""

from pipegen._native import Schema, Stream, TransferError, describe, read, write

__all__ = ["Schema", "Stream", "TransferError", "describe", "read", "write"]
