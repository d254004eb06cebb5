"""What one open p2repl or p2ordbook listener is sent. A ValueError refuses the listener."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from venuebus_sim.cgate import wire
from venuebus_sim.cgate.connection import Link
from venuebus_sim.cgate.layout import Layout
from venuebus_sim.cgate.partitions import Part
from venuebus_sim.cgate.streams import Stream, Transaction

MAX_SUBSCRIBERS = 20
SNAPSHOT_TRANSACTION = 1000
_FRAME = 48 << 10


class View(NamedTuple):
    """A table as one client sees it."""

    place: int
    layout: Layout
    convert: Callable[[bytes], bytes] | None


def views(stream: Stream, wanted: Sequence[Layout], first: int = 0) -> dict[str, View]:
    seen = {}
    for place, layout in enumerate(wanted, first):
        served = table_layout(stream, layout.name)
        ours, theirs = ([field[:2] for field in each.fields] for each in (served, layout))
        if missing := [name for name, kind in theirs if (name, kind) not in ours]:
            raise ValueError(f"{stream.name}.{layout.name} has no {', '.join(missing)} of the client's type")
        seen[layout.name] = View(place, layout, None if ours == theirs else layout.converter(served))
    return seen


def table_layout(stream: Stream, name: str) -> Layout:
    if name not in stream.tables:
        raise ValueError(f"{stream.name} has no table {name!r}; it has {', '.join(stream.tables)}")
    return stream.tables[name].layout


class Subscription:
    def __init__(self, link: Link, channel: int, part: Part, wanted: Sequence[Layout]) -> None:
        self.name, stream, self._part = part.name, part.stream, part
        if len(stream.subscribers) >= MAX_SUBSCRIBERS:
            raise ValueError(f"{stream.name} has {MAX_SUBSCRIBERS} subscribers already")
        self._link, self._channel, self._stream = link, channel, stream
        self._views = views(stream, wanted)
        self._mode = "snapshot+online"
        self._held: list[Iterable[bytes]] = []

    def open(self, settings: Mapping[str, str]) -> None:
        self._mode = settings.get("mode", self._mode)
        if self._mode not in ("snapshot", "online", "snapshot+online"):
            raise ValueError(f"there is no mode {self._mode!r}")
        life, revisions = _resume_point(settings)
        if life > self._stream.life:
            raise ValueError(f"the life number {life} is above the server's")
        if life != self._stream.life:
            revisions = {}
            self._announce_life()
        layouts = [view.layout for view in self._views.values()]
        self._send(wire.opened(self._channel, layouts, self._stream.life, revisions))
        self._catch_up(revisions)
        if self._mode == "snapshot":
            self._send(wire.frame(wire.CLOSED, self._channel, wire.REASON_SNAPSHOT_DONE))
        else:
            self._stream.subscribers.append(self)

    def close(self) -> None:
        if self in self._stream.subscribers:
            self._stream.subscribers.remove(self)
        self._link.forget(self._channel)

    def fail(self) -> None:
        self.close()
        self._link.send(self._channel, [wire.frame(wire.CLOSED, self._channel, wire.REASON_ERROR)])

    def release(self) -> None:
        held, self._held = self._held, []
        for chunks in held:
            self._link.send(self._channel, chunks)

    def transaction(self, runs: Transaction) -> None:
        wanted = [(name, self._part.select(name, records)) for name, records in runs if name in self._views]
        if seen := [(self._views[name], records) for name, records in wanted if records]:
            self._emit(self._frames(seen))

    def transactions(self, table: str, records: Sequence[bytes], size: int) -> None:
        if view := self._views.get(table):
            self._backlog(view, self._part.select(table, records), size)

    def cleared(self, table: str, below: int) -> None:
        if view := self._views.get(table):
            self._send(wire.cleared(self._channel, view.place, below))

    def reborn(self) -> None:
        self._announce_life()
        self._catch_up({})

    def garble(self) -> None:
        """A transaction whose one row is shorter than its table's."""
        place, layout, _ = next(iter(self._views.values()))
        row = wire.rows(self._channel, place, 5, [b"\xff" * 5 + bytes(len(layout.fields) + 9)])
        self._send(self._event(wire.TN_BEGIN) + row + self._event(wire.TN_COMMIT))

    def _catch_up(self, revisions: Mapping[str, int]) -> None:
        if self._mode != "online":
            starts = {}
            for name in self._views:
                table, start = self._stream.tables[name], revisions.get(name, 0)
                starts[name] = start if table.reused_up_to < start <= table.rev else 0
                self.cleared(name, max(table.cleared_below, 1) if starts[name] else wire.MAX_REVISION)
            for name, start in starts.items():
                self._backlog(self._views[name], self._part.select(name, self._stream.tables[name].after(start)))
        if self._mode != "snapshot":
            self._send(self._event(wire.ONLINE))

    def _backlog(self, view: View, records: Sequence[bytes], size: int = SNAPSHOT_TRANSACTION) -> None:
        if records:
            self._emit(self._frames([(view, records)], size))

    def _frames(self, runs: Sequence[tuple[View, Sequence[bytes]]], size: int | None = None) -> Iterator[bytes]:
        """One transaction, or one for each `size` rows."""
        begin, commit = self._event(wire.TN_BEGIN), self._event(wire.TN_COMMIT)
        yield begin
        for (place, layout, convert), records in runs:
            step, count = max(1, _FRAME // len(records[0])), len(records)
            for first in range(0, count, size or count):
                if first:
                    yield commit + begin
                end = first + (size or count)
                for at in range(first, min(end, count), step):
                    part = records[at : min(at + step, end)]
                    yield wire.rows(self._channel, place, layout.size, map(convert, part) if convert else part)
        yield commit

    def _announce_life(self) -> None:
        self._send(self._event(wire.LIFENUM, self._stream.life, 0))

    def _event(self, *numbers: int) -> bytes:
        return wire.frame(wire.EVENT, self._channel, *numbers)

    def _send(self, frames: bytes) -> None:
        self._emit([frames])

    def _emit(self, chunks: Iterable[bytes]) -> None:
        if self._stream.lagging and self._mode != "snapshot":
            self._held.append(chunks)
        else:
            self._link.send(self._channel, chunks)


class BookSubscription(Subscription):
    """The last published snapshot of live orders, then the order log from where that snapshot was taken."""

    def stitch(self, part: Part, wanted: Sequence[Layout], options: Mapping[str, str]) -> None:
        snapshot = part.stream
        self._log = options.get("online.data", "orders_log")
        self._orders = options.get("snapshot.data", "orders")
        self._info, _, self._bind = options.get("snapshot.bind", "info.trades_rev").partition(".")
        self._snapshot, self._snapshot_views = part, views(snapshot, wanted)
        merged = views(self._stream, [view.layout for view in self._views.values()], len(wanted))
        if self._log not in merged or not {self._orders, self._info} <= set(self._snapshot_views):
            raise ValueError(f"the schemes must hold {self._log}, {self._orders} and {self._info}")
        if self._bind not in table_layout(snapshot, self._info).places:
            raise ValueError(f"{snapshot.name}.{self._info} has no field {self._bind!r}")
        self._views = {self._log: merged[self._log]}
        self._announce_life()
        self._send(wire.opened(self._channel, [*wanted, *(view.layout for view in merged.values())]))
        self._catch_up({})
        self._stream.subscribers.append(self)

    def _catch_up(self, revisions: Mapping[str, int]) -> None:
        snapshot, log = self._snapshot.stream, self._log
        for name in (self._orders, self._info):
            records = list(snapshot.tables[name].live().values())
            self._backlog(self._snapshot_views[name], self._snapshot.select(name, records))
        self._send(self._event(wire.ONLINE))
        self._backlog(self._views[log], self._part.select(log, self._stream.tables[log].after(snapshot.bounds[log])))


def _resume_point(settings: Mapping[str, str]) -> tuple[int, dict[str, int]]:
    if state := settings.get("replstate"):
        life, *tables = state.split(",")
        return int(life), {name: int(rev) for name, _, rev in (table.partition(":") for table in tables)}
    revisions = {key.removeprefix("rev."): int(value) for key, value in settings.items() if key.startswith("rev.")}
    return int(settings.get("lifenum", 0)), revisions
