"""Replicated tables as the server keeps them: the latest record of each row, in order of revision."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

from venuebus_sim.cgate.layout import Layout, revision
from venuebus_sim.cgate.runs import Run
from venuebus_sim.cgate.wire import MAX_REVISION

Transaction = Sequence[tuple[str, Sequence[bytes]]]
"""Runs of records, each with its table's name."""
FIRST_LIFE = 7


class Subscriber(Protocol):
    name: str
    """As the client asked for the stream, with any partition."""

    def transaction(self, runs: Transaction) -> None: ...
    def transactions(self, table: str, records: Sequence[bytes], size: int) -> None: ...
    def cleared(self, table: str, below: int) -> None: ...
    def reborn(self) -> None: ...
    def garble(self) -> None: ...
    def fail(self) -> None: ...
    def release(self) -> None: ...


class Table:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rev = 0
        self.cleared_below = 0
        self.reused_up_to = 0
        """Revisions up to this one have been issued twice in this life, so nobody can resume from them."""
        self._ids: dict[Hashable, int] = {}
        self._last_id = 0
        self._records: dict[int, bytes] = {}
        self._unfiled: list[tuple[Sequence[int], Sequence[bytes]]] = []

    @property
    def records(self) -> dict[int, bytes]:
        for rows, records in self._unfiled:
            if len(rows) == 1:
                self._records.pop(rows[0], None)
            self._records.update(zip(rows, records, strict=True))
        self._unfiled.clear()
        return self._records

    @records.setter
    def records(self, records: dict[int, bytes]) -> None:
        self._records, self._unfiled = records, []

    def add(self, rows: Sequence[int], records: Sequence[bytes]) -> None:
        """One row, or several new ones.

        A load is filed only when the table is read. Growing a dictionary of a million rows would stop the whole
        simulator, its replies to orders included, for tens of milliseconds.
        """
        self.rev += len(records)
        if len(rows) > 1 or self._unfiled:
            self._unfiled.append((rows, records))
        else:
            self._records.pop(rows[0], None)
            self._records[rows[0]] = records[0]

    def take_ids(self, count: int) -> range:
        self._last_id += count
        return range(self._last_id - count + 1, self._last_id + 1)

    def id_of(self, key: Hashable) -> int:
        if key not in self._ids:
            self._ids[key] = self.take_ids(1)[0]
        return self._ids[key]

    def after(self, rev: int) -> list[bytes]:
        if not rev:
            return list(self.records.values())
        return list(itertools.takewhile(lambda record: revision(record) > rev, reversed(self.records.values())))[::-1]

    def live(self) -> dict[int, bytes]:
        return {row: record for row, record in self.records.items() if not any(record[16:24])}


class Stream:
    def __init__(self, name: str, layouts: Iterable[Layout]) -> None:
        self.name = name
        self.tables = {layout.name: Table(layout) for layout in layouts}
        self.life = FIRST_LIFE
        self.refused: set[str] = set()
        """The names under which it cannot be opened."""
        self.lagging = False
        self.bounds: dict[str, int] = {}
        """Of a snapshot of orders: the revision of each log from which it goes on."""
        self.subscribers: list[Subscriber] = []
        self._staged: list[tuple[str, list[bytes]]] = []

    def put(self, name: str, values: Mapping[str, Any], key: Hashable = None) -> None:
        """Add a row to the open transaction: a new one, or the one that was put under `key` before."""
        table = self.tables[name]
        row = table.take_ids(1)[0] if key is None else table.id_of(key)
        self._store(table, row, values)

    def delete(self, name: str, row: int) -> None:
        table = self.tables[name]
        self._store(table, row, dict.fromkeys(table.layout.places) | {"replAct": row})

    def append(self, name: str, rows: range, records: Run, size: int) -> None:
        """Commit new rows that were packed beforehand, in transactions of this size."""
        table = self.tables[name]
        if revision(records[0]) != table.rev + 1:
            records = records.restamped(table.rev + 1)
        table.add(rows, records)
        self.commit()
        for subscriber in self.subscribers:
            subscriber.transactions(name, records, size)

    def commit(self) -> None:
        if self._staged:
            runs, self._staged = self._staged, []
            for subscriber in self.subscribers:
                subscriber.transaction(runs)

    def clear(self, name: str, below: int) -> None:
        table = self.tables[name]
        table.records = {row: record for row, record in table.records.items() if revision(record) >= below}
        if below == MAX_REVISION:
            table.reused_up_to = max(table.reused_up_to, table.rev)
            table.rev = table.cleared_below = 0
        else:
            table.cleared_below = max(table.cleared_below, below)
        for subscriber in self.subscribers:
            subscriber.cleared(name, below)

    def begin_life(self, keep_rows: bool) -> None:
        self.life += 1
        for table in self.tables.values():
            kept = table.live() if keep_rows else {}
            table.records = dict(zip(kept, Run.of([*kept.values()]).restamped(1), strict=True)) if kept else {}
            table.rev, table.cleared_below, table.reused_up_to = len(kept), 0, 0

    def reshape(self, layout: Layout) -> None:
        self.drop_subscribers()
        table = self.tables[layout.name]
        convert = layout.converter(table.layout)
        table.records = {row: convert(record) for row, record in table.records.items()}
        table.layout = layout

    def drop_subscribers(self, name: str | None = None) -> None:
        for subscriber in list(self.subscribers):
            if name in (None, self.name, subscriber.name):
                subscriber.fail()

    def end_lag(self) -> None:
        self.lagging = False
        for subscriber in self.subscribers:
            subscriber.release()

    def _store(self, table: Table, row: int, values: Mapping[str, Any]) -> None:
        record = table.layout.record({**values, "replID": row, "replRev": table.rev + 1}, table.rev + 1)
        table.add([row], [record])
        if not self._staged or self._staged[-1][0] != table.layout.name:
            self._staged.append((table.layout.name, []))
        self._staged[-1][1].append(record)
