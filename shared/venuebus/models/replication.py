"""Replicated tables."""

from enum import StrEnum

from venuebus.models.base import Event, Message
from venuebus.models.scalars import Int64

Cell = str | int | None
"""Decimals, times and 64-bit integers are strings; narrower integers are numbers."""


class BatchKind(StrEnum):
    DATA = "data"
    ONLINE = "online"
    RESET = "reset"
    CLEAR = "clear"


class TableRows(Message):
    """Rows of one table, each in the order of `columns`."""

    name: str
    columns: list[str] = []
    rows: list[list[Cell]] = []


class ReplicationBatch(Event):
    """One step of a replication stream."""

    stream: str
    kind: BatchKind
    life: Int64 | None = None
    tables: list[TableRows] = []
    commit: bool = True
    """True on a transaction's last part."""
