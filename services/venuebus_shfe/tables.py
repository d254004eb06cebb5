"""What the readers of DBF and TXT files have in common."""

from typing import NamedTuple

from venuebus.errors import VenuebusError
from venuebus.models.replication import Cell

BATCH_BYTES = 128 * 1024
"""About this much of a file is in memory at a time."""


class ParseError(VenuebusError):
    """A file's content cannot be read as rows."""


class Batch(NamedTuple):
    """Some rows of a table. Every table gives at least one batch, so that an empty one still has its columns."""

    columns: list[str]
    rows: list[list[Cell]]
