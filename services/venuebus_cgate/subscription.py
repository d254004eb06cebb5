"""Replication listeners: the C callback on one side, and a bounded queue to the event loop on the other."""

import asyncio
import contextlib
import struct
import threading
import time
from collections import deque
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from venuebus.errors import VenueError, describe
from venuebus_cgate import abi, codec
from venuebus_cgate.abi import ObjectState
from venuebus_cgate.binding import CallError, Connection, Listener, body
from venuebus_cgate.blocks import Block
from venuebus_cgate.codec import Layout, SchemeError
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.connection import CHECK_SECONDS, Link
from venuebus_cgate.stream_items import Clear, Ended, Item, Life, Online, Opened, RefusedStreamError, Slice, StreamError
from venuebus_cgate.tray import new_tray

SLICE_ROWS = 256
"""Rows go over in slices of at most this many, each a fraction of a millisecond's work for the event loop."""
STORED_SLICE_ROWS = 4096
"""The same for rows that are only stored, and that the thread has encoded."""
TURN_ROWS = 32
"""Once so many rows have been taken, other tasks have a turn."""
SLICE_BYTES = 224 * 1024
BURST = 2048
"""So many messages that are waiting are taken before the whole transactions among them go over."""
ROOM_SECONDS = 2.0
"""How long the thread waits at a full queue. Without the wait, a transaction larger than the queue would never pass."""
BYTES_PER_ROW = 512
"""In a full queue, on average. Wider rows count as several."""
IDLE_MILLISECONDS = 20


class Needs(NamedTuple):
    """What will be done with the rows."""

    tables: Collection[str] | None = None
    """The rows of any other are dropped in the callback."""
    stored: bool = False
    """Their JSON will be asked for."""
    read: bool = True
    """The event loop will look at each."""


class Subscription:
    """One opening of one listener. Its last item is an Ended."""

    def __init__(self, link: Link, url: str, opening: str, needs: Needs) -> None:
        self.wanted = True
        self._link = link
        self._url = url
        self._opening = opening
        self._needs = needs
        self._items: deque[tuple[Item, int]] = deque()
        self._put_weight = self._taken_weight = 0
        self._turn_ends = TURN_ROWS
        self._arrived = asyncio.Event()
        self._asleep = False
        self._room = threading.Event()
        # The rest is the thread's.
        self._listener: Listener | None = None
        self._deadline: float | None = None
        self._encodes = needs.stored and bool(codec.fast)
        rows = STORED_SLICE_ROWS if self._encodes and not needs.read else SLICE_ROWS
        self._tray = new_tray(min(rows, max(SLICE_ROWS, link.settings.queue_rows // 4)), SLICE_BYTES)
        self._tables: list[Layout] = []
        self._weight = 1
        self._skipped: set[int] = set()
        self._over = False

    def take(self) -> Item | None:
        if not self._items:
            return None
        item, weight = self._items.popleft()
        self._taken_weight += weight
        if not self._room.is_set():
            self._room.set()
        return item

    async def give_way(self) -> None:
        """Call after each item. Small ones share a turn, since a busy loop's turn is long enough for many to come."""
        if self._items and self._taken_weight >= self._turn_ends:
            self._turn_ends = self._taken_weight + TURN_ROWS
            await asyncio.sleep(0)

    async def arrival(self) -> None:
        """It always lets other tasks run."""
        self._arrived.clear()
        self._turn_ends = self._taken_weight + TURN_ROWS
        self._asleep = True
        await (asyncio.sleep(0) if self._items else self._arrived.wait())

    def wake(self) -> None:
        """End an `arrival` early."""
        self._arrived.set()

    def cancel(self) -> None:
        self.wanted = False
        self._room.set()

    def open(self, connection: Connection) -> None:
        self._deadline = time.monotonic() + self._link.settings.connect_timeout
        try:
            self._listener = Listener(connection, self._url, self.on_message, self._tray.intercept)
            self._listener.open(self._opening)
        except CallError as error:
            self._end(RefusedStreamError(f"the stream was refused: {error}"))

    def on_message(self, _connection: Any, _listener: Any, message: Any, _user: Any) -> int:
        if message.type != abi.MSG_STREAM_DATA:
            self._on_event(message)
        elif (index := message.msg_index) not in self._skipped:
            self._on_row(index, message)
        return 0

    def flush(self) -> None:
        """Between two calls of the library: pass on the transactions that are whole."""
        if self._tray.committed:
            self._hand_over(everything=False)

    def alive(self) -> bool:
        listener = self._listener
        if listener is None or self._over or not self.wanted:
            return False
        state = listener.state
        if listener.failure:
            self._end(listener.failure)
        elif state in (ObjectState.ERROR, ObjectState.CLOSED):
            self._end(self._closed())
        elif self._deadline and time.monotonic() > self._deadline:
            self._end(RefusedStreamError(f"the stream did not open within {self._link.settings.connect_timeout:g} s"))
        return not self._over

    def destroy(self) -> None:
        self._over = True
        if self._listener:
            self._listener.destroy()
            self._listener = None

    def _on_row(self, index: int, message: Any) -> None:
        tray, data = self._tray, message.data
        if complaint := _unfit(self._tables, index, message.data_size if data else None):
            self.flush()
            self._end(SchemeError(complaint))
            return
        table, nulls = self._tables[index], message.nulls
        width = len(table.columns)
        flags = abi.unpack(nulls, min(message.num_nulls, width)) if nulls else b""
        tray.add(index, abi.unpack(data, table.size) + flags.ljust(width, b"\0"))
        while tray.full:
            self._hand_over(everything=not tray.committed)

    def _on_event(self, message: Any) -> None:
        kind, tray = message.type, self._tray
        if kind == abi.MSG_COMMIT:
            tray.in_transaction, tray.committed = False, tray.count
            if tray.unfinished:
                self._hand_over(everything=True, commit=True)
        elif kind == abi.MSG_BEGIN:
            tray.in_transaction = True
        elif self._listener is not None and not self._over:
            self.flush()
            try:
                self._on_rare_event(self._listener, kind, message)
            except (VenueError, struct.error) as error:
                self._end(error if isinstance(error, VenueError) else SchemeError(f"event {kind:#x} is too short"))

    def _on_rare_event(self, listener: Listener, kind: int, message: Any) -> None:
        tray = self._tray
        if kind == abi.MSG_OPEN:
            tables, only, self._deadline = listener.scheme(), self._needs.tables, None
            wanted = [only is None or table.name in only for table in tables]
            self._tables, self._skipped = tables, {index for index, kept in enumerate(wanted) if not kept}
            tray.arrange([(table.size, len(table.columns), kept) for table, kept in zip(tables, wanted, strict=True)])
            self._weight = 1 + max((table.size for table in tables), default=0) // BYTES_PER_ROW
            self._put(Opened(tables))
        elif kind == abi.MSG_LIFE:
            tray.clear()
            tray.unfinished = False
            self._put(Life(*struct.unpack_from("<I", body(message))))
        elif kind == abi.MSG_CLEAR_DELETED:
            table, revision = struct.unpack_from("<Iq", body(message))
            if tray.count:
                self._hand_over(everything=True)
            tray.unfinished |= tray.in_transaction
            self._put(Clear(table, None if revision == abi.MAX_REVISION else revision, not tray.unfinished))
        elif kind == abi.MSG_ONLINE:
            self._put(Online())
        elif kind == abi.MSG_CLOSE:
            done = int.from_bytes(body(message)[:4], "little") in (abi.REASON_DONE, abi.REASON_SNAPSHOT_DONE)
            self._end(listener.failure or (None if done else self._closed()))
        elif kind == abi.MSG_ROLLBACK:
            raise StreamError("the library rolled a transaction back")
        elif kind == abi.MSG_PARSE_ERROR:
            raise SchemeError("the library could not parse a message")

    def _closed(self) -> StreamError:
        if self._deadline:
            return RefusedStreamError("the stream was refused: check its name, its tables and the login's rights")
        return StreamError("the stream was closed from the other side")

    def _hand_over(self, *, everything: bool, commit: bool = False) -> None:
        tray = self._tray
        count = tray.count if everything else tray.committed
        commit, ts_recv = commit or not everything, time.time_ns()
        blocks = [Block(self._tables[index], records) for index, records in tray.take(count)]
        tray.unfinished = not commit
        for block in blocks if self._encodes else ():
            # Here it runs beside the event loop, since compiled code needs no interpreter lock.
            block.json()
        self._put(Slice(blocks, commit, ts_recv), count * self._weight)

    def _put(self, item: Item, weight: int = 1) -> None:
        limit = self._link.settings.queue_rows
        while self._put_weight - self._taken_weight >= limit and not self._over:
            self._room.clear()
            if not self.wanted:
                self._over = True
            elif self._put_weight - self._taken_weight >= limit and not self._room.wait(ROOM_SECONDS):
                self._end(StreamError(f"its queue of {limit} rows is full, since NATS is not keeping up"))
        if not self._over:
            self._append(item, weight)

    def _end(self, error: BaseException | None) -> None:
        if not self._over:
            self._over = True
            if error and not isinstance(error, VenueError):
                error = SchemeError(f"a message could not be read: {describe(error)}")
            self._append(Ended(error), 0)

    def _append(self, item: Item, weight: int) -> None:
        self._put_weight += weight
        self._items.append((item, weight))
        if self._asleep:
            self._asleep = False
            self._link.tell(self._arrived.set)


def _unfit(tables: list[Layout], index: int, size: int | None) -> str | None:
    if not tables:
        return "the library gave data before the scheme"
    if index >= len(tables):
        return f"a message names table {index}, and the scheme has {len(tables)}"
    table = tables[index]
    return (
        None if size == table.size else f"a row of {table.name} has {size or 0} bytes, and its scheme says {table.size}"
    )


class StreamLink(Link):
    """A connection that carries replication listeners."""

    def __init__(self, settings: CgateSettings, name: str) -> None:
        super().__init__(settings, name)
        self._requested: deque[Subscription] = deque()

    @contextlib.contextmanager
    def subscribe(self, url: str, opening: str, needs: Needs) -> Iterator[Subscription]:
        subscription = Subscription(self, url, opening, needs)
        self._requested.append(subscription)
        try:
            yield subscription
        finally:
            subscription.cancel()

    def _serve(self, connection: Connection) -> None:
        self.tell(self.ready.set)
        serving: list[Subscription] = []
        checked = 0.0
        try:
            while not self._stopping.is_set():
                if self._requested or time.monotonic() - checked > CHECK_SECONDS:
                    checked = time.monotonic()
                    self._require_router(connection)
                    for ended in [subscription for subscription in serving if not subscription.alive()]:
                        serving.remove(ended)
                        ended.destroy()
                    while self._requested:
                        serving.append(self._requested.popleft())
                        serving[-1].open(connection)
                connection.process(IDLE_MILLISECONDS, BURST)
                for subscription in serving:
                    subscription.flush()
        finally:
            for subscription in serving:
                subscription.destroy()
