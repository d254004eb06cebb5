"""What the desk stands on, in memory: the journal, the state bucket and the rest of an adapter's context."""

import asyncio
import contextlib
from collections import defaultdict
from types import SimpleNamespace
from unittest import mock

from venuebus.bus.alarms import Alarms
from venuebus.bus.store import EXPECTED_HEADER, Record
from venuebus.config import Config
from venuebus.errors import WriteConflictError
from venuebus.runtime.orders import blotter, bookkeeper, tally
from venuebus.runtime.orders.history import StoredOrder
from venuebus.runtime.orders.keys import identifiers
from venuebus.runtime.status import StatusBoard

SOURCE = "model"
RECENT_FINISHED = 15
"""Few, so that orders leave memory and must be found again."""


class Disk:
    """All that outlives a leader."""

    def __init__(self, random):
        self.random = random
        self.events = defaultdict(list)
        self.position = 0
        self.log = []
        """Every event, with the position of the one before it on its order."""
        self.live = set()
        self.since_checkpoint = set()
        self.index = {}
        self.state = {}
        self.epoch = 0

    def order(self, name):
        return self.events[name][-1].order if name in self.events else None

    async def load(self, key, _):
        return self.state.get(key)

    async def save(self, key, value, **_):
        self.state[key] = value


class Journal:
    """Also its own history and warden."""

    def __init__(self, context, *_):
        self.disk, self.history, self._epoch = context.state, self, context.lease.epoch
        self.audit = SimpleNamespace(damage=None, ever_damaged=False)
        self.checkpoint_due = asyncio.Event()
        self.store, self.stream, self.subject, self.position = self.disk, "", "*", 0

    async def load(self):
        self.position = self.disk.position
        names = self.disk.live | self.disk.since_checkpoint
        return sorted((self.disk.events[name][-1] for name in names), key=lambda stored: stored.position)

    async def append(self, order, *, after, **_):
        if delay := self._delay():
            await asyncio.sleep(delay)
        return self._store(order, after)

    def begin_append(self, order, after, then):
        def land():
            if self.disk.epoch == self._epoch:
                try:
                    position = self._store(order, after)
                except WriteConflictError as conflict:
                    then((conflict,))
                else:
                    then(position)

        if begun := bool(after) and self.disk.random.random() < 0.9:
            asyncio.get_running_loop().call_later(self._delay(), land)
        return begun

    def _delay(self):
        return self.disk.random.random() / 5 if self.disk.random.random() < 0.02 else 0

    def _store(self, order, after):
        disk, name = self.disk, order.client_order_id
        events = disk.events[name]
        if after != (events[-1].position if events else 0):
            raise WriteConflictError(name)
        disk.position += 1
        events.append(StoredOrder(disk.position, order))
        disk.log.append((events[-1], after))
        (disk.live.add if order.state.live else disk.live.discard)(name)
        disk.since_checkpoint.add(name)
        return disk.position

    async def get(self, name):
        return self.disk.events[name][-1] if name in self.disk.events else None

    async def at(self, position):
        return self.disk.log[position - 1][0]

    async def bounds(self):
        return 1, self.disk.position

    async def look_up(self, key):
        return await self.get(self.disk.index.get(key))

    def awaits_index(self, name):
        return name in self.disk.since_checkpoint

    async def checkpoint(self):
        disk, self.position = self.disk, self.disk.position
        ended = sorted(disk.events[name][-1] for name in disk.since_checkpoint - disk.live)
        disk.index |= {key: order.client_order_id for _, order in ended for key in identifiers(order)}
        disk.since_checkpoint.clear()

    async def _nothing(self, *_, **__):
        return []

    run = catch_up = prune = _nothing


class OrderlyAlarms(Alarms):
    """Each has a timer of its own, so that those which fall together ring in the same order on every run."""

    def after(self, delay, alarm):
        slot = {alarm}
        asyncio.get_running_loop().call_later(delay, lambda: slot and alarm())
        return slot


class Inert:
    """Stands in for a part that the model does not need."""

    def __init__(self, *_):
        pass

    def __getattr__(self, _):
        return lambda *_, **__: None


class Requests(Inert):
    def __init__(self):
        self.handlers = {}

    def serve(self, operation, handler, **_):
        self.handlers[operation] = handler

    def handler(self, operation):
        return self.handlers[operation]


def context(disk):
    """For a new leader."""
    disk.epoch += 1

    async def held():
        pass

    return SimpleNamespace(
        source=SOURCE,
        config=Config(),
        store=SimpleNamespace(bus=SimpleNamespace(alarms=OrderlyAlarms())),
        lease=SimpleNamespace(epoch=disk.epoch, valid=True, full=None, held=held, confirm=held, require=lambda: None),
        state=disk,
        status=StatusBoard(None, SOURCE, disk.epoch, SOURCE, 5),
        faults=Inert(),
        market=Inert(),
        requests=Requests(),
    )


async def _events(books, entry):
    stored = books.journal.disk.events.get(entry.order.client_order_id, ())
    return [order for _, order in (*stored, *entry.unstored)]


async def _scan(disk, _, subject, *, after=0, until):
    for (position, order), follows in disk.log[after:until]:
        if subject in ("*", order.client_order_id):
            yield Record(position, order.client_order_id, order.encode(), {EXPECTED_HEADER: str(follows)})


@contextlib.contextmanager
def in_memory():
    with (
        mock.patch.object(bookkeeper, "Journal", Journal),
        mock.patch.object(bookkeeper, "Warden", lambda _, journal, *__: journal),
        mock.patch.object(bookkeeper.Bookkeeper, "events", _events),
        mock.patch.object(tally, "scan", _scan),
        mock.patch.object(blotter, "RECENT_FINISHED", RECENT_FINISHED),
    ):
        yield
