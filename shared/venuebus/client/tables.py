"""A copy of a stream's tables, changed only by whole transactions. No I/O."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec

from venuebus.client.packed import Packed, Part, place_of
from venuebus.contract.errors import VenuebusError
from venuebus.contract.models import BatchKind, TableRows
from venuebus.contract.models.replication import Cell

MAX_ROWS = 20_000_000

_Kept = bytes | tuple[Sequence[str], bytes]
"""A row as JSON, with its columns unless they are the table's first."""
_NOT_DELETED = {0, "0", None}
_decode = msgspec.json.Decoder().decode


class ReplicaError(VenuebusError):
    """A whole copy cannot be had."""


class Table:
    """Iterates over its rows as dictionaries, in the order in which they first came."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.columns: list[str] = []
        """Every column seen since the last reset."""
        self._rows: dict[Cell, _Kept] = {}
        """By `place_of` their keys."""
        self._usual: list[str] = []
        self._added = 0

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Cell]]:
        # A list, so that a reader who awaits between rows still sees one moment.
        return map(self._named, list(self._rows.values()))

    def get(self, key: Cell) -> dict[str, Cell] | None:
        """The row with this key, or with this number from 0 in a table that has no key."""
        found = self._rows.get(place_of(key))
        return self._named(found) if found else None

    def change(self, change: TableRows, packed: Packed | None = None) -> None:
        """`packed` has the rows, if the change comes without them."""
        columns, rows, packed = change.columns, self._rows, packed or Packed.from_cells(change.rows)
        self.columns += [column for column in columns if column not in self.columns]
        self._usual = self._usual or list(columns)
        usual = columns and columns == self._usual
        kept: Sequence[_Kept] = packed.texts if usual else [(columns, text) for text in packed.texts]
        if change.key is None:
            # The places of their numbers.
            rows.update(zip(itertools.count(2 * self._added, 2), kept, strict=False))
            self._added += len(kept)
            return
        keys = packed.places(columns.index(change.key))
        flags = packed.column(columns.index(change.deleted)) if change.deleted else []
        if _NOT_DELETED.issuperset(flags):
            rows.update(zip(keys, kept, strict=True))
            return
        for key, row, flag in zip(keys, kept, flags, strict=True):
            if flag in _NOT_DELETED:
                rows[key] = row
            else:
                rows.pop(key, None)

    def clear(self, revision: str | None, below: int | None) -> None:
        if revision is None or below is None:
            self._rows = {}
            return
        self._rows = {key: row for key, row in self._rows.items() if self._revision(row, revision) >= below}

    def _revision(self, row: _Kept, column: str) -> int:
        columns, text = (self._usual, row) if isinstance(row, bytes) else row
        return int(_reader_up_to(columns.index(column))(text).last or 0)

    def _named(self, row: _Kept) -> dict[str, Cell]:
        columns, text = (self._usual, row) if isinstance(row, bytes) else row
        return dict(zip(columns, _decode(text), strict=True))


@functools.lru_cache(64)
def _reader_up_to(index: int) -> Callable[[bytes], Any]:
    """Passes over a row's later cells."""
    fields = [*(f"cell_{number}" for number in range(index)), "last"]
    return msgspec.json.Decoder(msgspec.defstruct("Start", fields, array_like=True, gc=False)).decode


class Copy:
    def __init__(self, max_rows: int = MAX_ROWS) -> None:
        self.tables: dict[str, Table] = {}
        self.life: int | None = None
        self.online = False
        """Whether the snapshot since the last reset is complete."""
        self.partial = False
        """Whether the stream has changes only, with no snapshot under them."""
        self.started = False
        """Whether a reset has been applied."""
        self._max_rows = max_rows
        self._held: list[Part] = []
        self._held_rows = 0

    def receive(self, part: Part) -> list[Part]:
        """Hold a part. If it commits, apply its transaction and return the parts."""
        batch = part.batch
        if batch.part == 0:
            self._held, self._held_rows = [], 0
        if batch.part != len(self._held):
            if not batch.commit:
                # An abandoned transaction is removed part by part. Only a commit would make the hole matter.
                return []
            raise ReplicaError(f"part {len(self._held)} of a transaction of {batch.stream} is missing")
        self._held.append(part)
        self._held_rows += sum(len(rows.texts) for rows in part.rows)
        if max(self._held_rows, sum(map(len, self.tables.values()))) > self._max_rows:
            raise ReplicaError(f"{batch.stream} has more than {self._max_rows} rows; raise max_rows to copy it")
        if not batch.commit:
            return []
        parts, self._held = self._held, []
        for each in parts:
            self._apply(each)
        return parts

    def _apply(self, part: Part) -> None:
        batch = part.batch
        if batch.kind is BatchKind.RESET:
            self.tables, self.online, self.partial, self.started = {}, False, bool(batch.partial), True
        if batch.life is not None:
            self.life = batch.life
        self.online |= batch.kind is BatchKind.ONLINE
        for change, rows in zip(batch.tables, part.rows, strict=True):
            if batch.kind is not BatchKind.CLEAR:
                if change.name not in self.tables:
                    self.tables[change.name] = Table(change.name)
                self.tables[change.name].change(change, rows)
            elif change.name in self.tables:
                self.tables[change.name].clear(change.revision, change.below)
