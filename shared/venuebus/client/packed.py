"""A stored batch, with each row left as its JSON until somebody asks for its cells.

Cells take five times the memory, and making them all is slower than the writer.
"""

import re
import secrets
from operator import itemgetter
from typing import Any, NamedTuple, Self

import msgspec

from venuebus.bus.store import Record
from venuebus.bus.strays import parse_event
from venuebus.contract.compiled import compiled
from venuebus.contract.models import ReplicationBatch, TableRows
from venuebus.contract.models.replication import Cell

QUICK_FROM_BYTES = 1024
"""For a smaller batch, pydantic alone is as quick."""
_ROWS = b'"rows":'
_MARK = secrets.randbits(62)
"""Unknown to any writer, so that none can write what would be taken for a stand-in."""

fast = compiled("venuebus.client._packed")


def _mirror(model: type[ReplicationBatch | TableRows], **types: Any) -> Any:
    fields = [(name, types.get(name, Any), msgspec.UNSET) for name in model.model_fields]
    return msgspec.defstruct(model.__name__, fields, forbid_unknown_fields=True)


_Table = _mirror(TableRows, rows=msgspec.Raw)
_outline = msgspec.json.Decoder(_mirror(ReplicationBatch, tables=list[_Table])).decode  # type: ignore[valid-type]
_checked = msgspec.json.Decoder(list[list[Cell]]).decode
_apart = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode = msgspec.json.Decoder().decode
_encode = msgspec.json.Encoder().encode
_is_number = re.compile("[1-9][0-9]{0,17}").fullmatch


def place_of(key: Cell) -> Cell:
    """What a row is filed under: one for each key, and a number wherever the key spells one.

    Ids mostly count up. As numbers they fill a dictionary in order, where as strings each would miss the cache.
    """
    if not isinstance(key, str):
        return key and 2 * key
    return 2 * int(key) + 1 if _is_number(key) else key


class Packed:
    """The rows of one table in one batch."""

    def __init__(self, texts: list[bytes], cells: list[list[Cell]] | None) -> None:
        self.texts = texts
        self._cells = cells

    @classmethod
    def from_cells(cls, cells: list[list[Cell]]) -> Self:
        return cls(list(map(bytes, _apart(_encode(cells)))), cells)

    @classmethod
    def from_json(cls, rows: bytes) -> Self:
        """Raises ValueError unless it is a list of rows of cells."""
        return cls(list(map(bytes, _apart(rows))), _checked(rows))

    def column(self, index: int) -> list[Cell]:
        if self._cells is None:
            found: list[Cell] = fast.column(self.texts, index, _decode)
        else:
            # Copies. A key that stayed among cells that are about to be freed would leave the heap full of holes.
            found = _decode(_encode(list(map(itemgetter(index), self._cells))))
        return found

    def places(self, index: int) -> list[Cell]:
        """`place_of` each cell in a column."""
        if self._cells is None:
            found: list[Cell] = fast.column(self.texts, index, _decode, place_of)
            return found
        return list(map(place_of, self.column(index)))

    def cells(self) -> list[list[Cell]]:
        return fast.cells(self.texts, _decode) if self._cells is None else self._cells


class Part(NamedTuple):
    batch: ReplicationBatch
    """Its tables may lack their rows."""
    rows: list[Packed]
    """For each of its tables."""

    def whole(self) -> ReplicationBatch:
        for table, rows in zip(self.batch.tables, self.rows, strict=True):
            table.rows[:] = rows.cells()
        return self.batch


def parse_part(record: Record) -> Part | None:
    """None for a stray. `parse_event` has the last word on anything unusual."""
    if len(record.data) >= QUICK_FROM_BYTES:
        try:
            return _parse_quickly(record.data)
        except (ValueError, RecursionError):
            pass
    if (batch := parse_event(ReplicationBatch, record)) is None:
        return None
    return Part(batch, [Packed.from_cells(table.rows) for table in batch.tables])


def _parse_quickly(data: bytes) -> Part:
    if not data.isascii():
        # msgspec does not check the encoding of what it passes over.
        data.decode()
    rest, lifted = _lift_rows(data)
    found, rows = _outline(rest), []
    for table in found.tables or ():
        text = bytes(table.rows or b"[]")
        rows.append(lifted.get(text) or Packed.from_json(text))
        table.rows = []
    return Part(ReplicationBatch.model_validate_json(_encode(found)), rows)


def _lift_rows(data: bytes) -> tuple[bytes, dict[bytes, Packed]]:
    """The batch with a short stand-in for each list of plain rows, so that they are read only once; and those rows."""
    pieces: list[bytes] = []
    lifted, end = {}, 0
    while fast and (key := data.find(_ROWS, end)) >= 0 and (found := fast.split(data, start := key + len(_ROWS))):
        stand_in = b"[[%d]]" % (_MARK + start)
        pieces += data[end:start], stand_in
        texts, end = found
        lifted[stand_in] = Packed(texts, None)
    return b"".join([*pieces, data[end:]]), lifted
