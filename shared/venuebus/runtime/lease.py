"""Leadership of a source, as one key in NATS KV.

No clocks are compared. A standby takes over once it has watched one revision stand for a whole `ttl` by its own
clock. The leader counts from before it sent each renewal, and stops acting at four fifths of `ttl`.
The leader's deputy need not wait as long for a leader that NATS says is gone: see `deputy.py`.
"""

import asyncio
import contextlib
import logging
import math
import socket
import time
from uuid import uuid4

from pydantic import ValidationError

from venuebus.bus import layout
from venuebus.bus.answers import STREAM_FULL
from venuebus.bus.store import Record, Store
from venuebus.bus.workers import first_of
from venuebus.contract.errors import LeaseLostError, NotSentError, StoreError, StoreRefusedError, WriteConflictError
from venuebus.contract.models import Message
from venuebus.contract.models.scalars import Int64
from venuebus.runtime import deputy
from venuebus.runtime.deadline import time_left
from venuebus.runtime.deputy import Deputies, Lookout, now

log = logging.getLogger(__name__)

SETTLE_SECONDS = 3
"""Time for a busy leader's renewal that is under way, and for the next, which dismisses its deputy."""
_POLL = 0.1
_SHORTEST_PAUSE = 0.005
_TRUSTED_SHARE = 0.8
_RENEWALS_PER_TTL = 6
_FULL_SECONDS = 30
"""How long one refusal shows the store to be full. In a cluster each costs its stream an election."""


class LeaseRecord(Message):
    format: int = layout.FORMAT
    holder: str | None = None
    """Absent once released."""
    epoch: Int64
    ttl: float
    deputy: str | None = None
    deputy_wait: float | None = None
    """What stands in for `ttl` for that one standby, once NATS says that the holder is gone."""


def parse_lease(record: Record | None) -> LeaseRecord | None:
    """None too for the empty marker that an operator's delete leaves, and for a stray message."""
    try:
        return LeaseRecord.model_validate_json(record.data) if record else None
    except ValidationError:
        return None


class Lease:
    """One term of leadership, from `acquire` until it is lost or released."""

    def __init__(self, store: Store, source: str, ttl: float) -> None:
        self._store = store
        self._source = source
        self._stream = layout.state(source).name
        self._subject = layout.state_key(source, "lease")
        self._ttl = ttl
        self._timeout = min(ttl / 3, 3)
        self._holder = f"{socket.gethostname()}/{uuid4().hex[:12]}"
        self._revision = 0
        self._good_until = 0.0
        self._renewed_at = -math.inf
        self.deputies = Deputies(store.bus, source, self._reconsider)
        self._sure_until = 0.0
        """Until when not even the deputy can have taken over."""
        self._renew_now = asyncio.Event()
        self._news = asyncio.Event()
        self.epoch = 0
        self.lost = False
        self.trouble = "no answer yet"
        """Why the latest renewal failed."""
        self.full: str | None = None
        """JetStream's words, while it has no room for a renewal. The lease stays valid, so that cancels go on."""
        self.lapses = 0
        """How often it has become valid after a time when it was not."""
        self.setbacks = 0
        """How often the bucket was found to have lost what it had stored."""
        self.overtaken = False
        """Whether it was lost in such a setback, to a process that cannot know of it."""

    @property
    def valid(self) -> bool:
        """Whether it is certain that no other process leads."""
        return not self.lost and now() < self._sure_until

    @property
    def unexpired(self) -> bool:
        """Enough for what two leaders could safely do. It outlasts a short stall, which `valid` may not."""
        return not self.lost and now() < self._good_until

    @property
    def lapsed_for(self) -> float:
        return max(0.0, now() - self._good_until)

    def require(self) -> None:
        """Call this with no `await` between it and a write to the venue."""
        if self.lost or now() >= self._sure_until:
            raise NotSentError(f"{self._source} cannot confirm with NATS that it still leads, so it sends nothing")

    async def confirm(self) -> None:
        """Wait out a short stall, if there is one, and `require`. Check afterwards whatever else may have changed."""
        if not self.valid:
            await self.settle()
            self.require()

    async def held(self) -> None:
        """Wait until the lease is valid, which is usually at once."""
        while not self.valid:
            if self.lost:
                raise LeaseLostError(f"another process leads {self._source}")
            await self._news.wait()

    async def settle(self) -> None:
        """The wait of `confirm`: a short stall is made good by the deputy's next call or a renewal."""
        if self.unexpired:
            with contextlib.suppress(TimeoutError, LeaseLostError):
                async with asyncio.timeout(min(time_left() / 2, SETTLE_SECONDS)):
                    await self.held()

    async def until_full(self) -> None:
        while self.full is None:
            await self._news.wait()

    async def until_setback(self, number: int) -> None:
        while self.setbacks < number:
            await self._news.wait()

    async def acquire(self) -> None:
        """Stand by until the lease is ours."""
        lookout = Lookout(self._store.bus, self._source)
        await first_of(self._stand_by(lookout), lookout.run())

    async def _stand_by(self, lookout: Lookout) -> None:
        watched, since, warned = -1, 0.0, set[int]()
        while True:
            try:
                record = await self._store.last(self._stream, self._subject, self._timeout)
                revision, held = record.position if record else 0, parse_lease(record)
                if revision != watched:
                    # A leader that renews in a bucket that went back has seen to that itself.
                    if revision > self._revision or (0 <= watched < revision and held and held.holder):
                        self._revision = revision
                    watched, since = revision, now()
                # After a setback the leader may be alive, and knows what the store has lost.
                wait = self._ttl if (record and not held) or revision < self._revision else 0.0
                if held and held.holder not in (None, self._holder):
                    wait = held.ttl
                    lookout.watch(held.epoch)
                    early = held.deputy_wait if held.deputy == lookout.name and revision >= self._revision else None
                    if early and lookout.missing_for >= early:
                        wait = min(wait, early)
                if now() - since >= wait:
                    # The write may land at any later time, so the leader must get no more proof from us.
                    lookout.watch(None)
                    # The clock keeps epochs growing even if the bucket has been lost.
                    self.epoch = max(held.epoch + 1 if held else 0, time.time_ns() // 10**6)
                    await self._write(self._holder, revision)
                    return
            except StoreError as error:
                if isinstance(error, WriteConflictError):
                    self.epoch = 0
                elif isinstance(error, StoreRefusedError) and error.code not in warned:
                    warned.add(error.code)
                    log.warning("cannot take the lease of %s, and will keep trying: %s", self._source, error)
                # The leader could not renew either, and deserves a whole ttl once NATS is back.
                watched = -1
            await asyncio.sleep(_POLL)

    async def keep(self) -> None:
        """Renew for ever. An outage only suspends the lease; it ends when someone else is seen to hold it."""
        failing = False
        async with self.deputies.answering(self.epoch):
            while not self.lost:
                await (asyncio.sleep(_POLL) if failing else self._until_renewal_is_due())
                try:
                    await self._renew()
                    failing = False
                except StoreError as error:
                    self.trouble = str(error)
                    if not failing:
                        log.warning("cannot renew the lease: %s", error)
                    failing = True
        raise self.give_up()

    async def release(self) -> None:
        """Let a standby take over at once."""
        self._good_until = self._sure_until = 0.0
        try:
            if self.epoch and not self.lost:
                await self._write_own(None)
        except (StoreError, LeaseLostError) as error:
            log.warning("could not release the lease, so it will expire: %s", error)
        self.give_up()

    def give_up(self) -> LeaseLostError:
        """End the term, and return the error for the caller to raise."""
        self.lost = True
        self._announce()
        return LeaseLostError(f"another process leads {self._source}")

    async def _until_renewal_is_due(self) -> None:
        deputies, regular = self.deputies, now() + self._ttl / _RENEWALS_PER_TTL
        while deputies.chosen == deputies.named:
            if (left := min(regular, self._proven_at + deputy.LATE_SECONDS) - now()) <= 0:
                return
            self._renew_now.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(left, _SHORTEST_PAUSE)):
                    await self._renew_now.wait()

    async def _renew(self) -> None:
        try:
            await self._write_own(self._holder)
        except StoreError as error:
            store = self._store
            if isinstance(error, StoreRefusedError) and error.code == STREAM_FULL:
                await self._hold_while_full(str(error))
            elif store.no_room and store.bus.connected and time.monotonic() - store.no_room[0] < _FULL_SECONDS:
                await self._hold_while_full(store.no_room[1])
            raise

    async def _hold_while_full(self, refusal: str) -> None:
        """No standby can write either, and only cancels are sent meanwhile, which two leaders could safely send."""
        self.full = refusal
        self._extend(now())
        with contextlib.suppress(StoreError):
            held = parse_lease(await self._store.last(self._stream, self._subject, self._timeout))
            if held and held.epoch > self.epoch:
                raise self.give_up()

    async def _write_own(self, holder: str | None) -> None:
        try:
            await self._write(holder, self._revision)
        except WriteConflictError:
            record = await self._store.last(self._stream, self._subject, self._timeout)
            revision, held = record.position if record else 0, parse_lease(record)
            went_back = revision <= self._revision
            # The other writer may be ourselves, in a renewal whose acknowledgement was lost.
            ours = held is not None and held.holder == self._holder
            if not ours and not (went_back and (held is None or held.epoch <= self.epoch)):
                self.overtaken = went_back
                raise self.give_up() from None
            await self._write(holder, revision)

    async def _write(self, holder: str | None, after: int) -> None:
        sent = now()
        named = self.deputies.nominate() if holder else None
        self._reconsider()
        wait = deputy.WAIT_SECONDS if named else None
        payload = LeaseRecord(holder=holder, epoch=self.epoch, ttl=self._ttl, deputy=named, deputy_wait=wait).encode()
        store, known = self._store, self._revision
        self._revision = await store.write(
            self._subject, payload, after=after, timeout=self._timeout, stream=self._stream
        )
        # Only now is it certain: a read may have come from a node that lags, but a write needs a majority.
        self.setbacks += after < known
        self.lapses += self.full is not None
        self.full = store.no_room = None
        self.deputies.confirm(named)
        if holder:
            self._renewed_at = sent
            self._extend(sent)

    def _extend(self, since: float) -> None:
        self.lapses += not self.unexpired
        self._good_until = since + self._ttl * _TRUSTED_SHARE
        self._reconsider()
        self._announce()

    @property
    def _proven_at(self) -> float:
        """The deputy's wait cannot have begun before this. In a full store it could not write the lease anyway."""
        return math.inf if self.full else max(self._renewed_at, self.deputies.heard_at)

    def _reconsider(self) -> None:
        was_valid = self.valid
        self._sure_until = min(self._good_until, self._proven_at + deputy.WAIT_SECONDS * _TRUSTED_SHARE)
        if self.valid and not was_valid:
            self._announce()
        if self.deputies.chosen != self.deputies.named:
            self._renew_now.set()

    def _announce(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()
