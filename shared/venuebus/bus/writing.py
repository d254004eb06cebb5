"""Makes one durable write, and believes it only on JetStream's own word."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from nats.aio.msg import Msg

from venuebus.bus import inlet
from venuebus.bus.answers import Receipt, receipt
from venuebus.bus.connection import Bus
from venuebus.contract.errors import NotPublishedError, StoreError

EXPECTED_HEADER = "Nats-Expected-Last-Subject-Sequence"
SECOND_OPINION_SECONDS = 0.1
"""A refusal cannot be checked, so it stands only if no receipt that can be follows within this time."""
_MAX_RECEIPTS = 256

Check = Callable[[Receipt], Awaitable[bool]]
"""Whether the stream really holds the message where a receipt says."""


async def write_openly(
    bus: Bus, address: str, payload: bytes, headers: dict[str, str] | None, timeout: float, check: Check
) -> int:
    """Strangers may hear this write and answer it, so each receipt is only a claim."""
    heard: asyncio.Queue[Receipt | None] = asyncio.Queue()

    def collect(message: Msg) -> bool:
        if (claim := receipt(message)) and heard.qsize() < _MAX_RECEIPTS:
            heard.put_nowait(claim)
        return False

    asking = asyncio.ensure_future(bus.request(address, payload, timeout, headers, accept=collect))
    asking.add_done_callback(lambda _: heard.put_nowait(None))
    refusal = None
    try:
        while claim := await _next(heard, SECOND_OPINION_SECONDS if refusal else None):
            if claim.error:
                refusal = claim.error
            elif await check(claim):
                return claim.seq
        if refusal:
            raise refusal.error(address.removeprefix(inlet.PREFIX))
        raise asking.exception() or AssertionError("no answer is ever accepted")
    finally:
        if not asking.cancel():
            asking.exception()


class Surprise(NamedTuple):
    """Any end to a write through an inlet but the receipt that was due."""

    answer: Receipt | StoreError
    began_at: float


Then = Callable[[int | Surprise], object]
"""Gets the position of a message that was stored as expected."""


class Tip:
    """Where a stream with one writer ends, which says what the next receipt from its inlet must look like."""

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._end = -math.inf
        self._in_flight = 0

    def send(
        self, bus: Bus, subject: str, payload: bytes, headers: dict[str, str] | None, timeout: float, then: Then
    ) -> None:
        bus.ask(inlet.PREFIX + subject, payload, timeout, headers, receipt, partial(self._heard, self._end, then))
        self._in_flight += 1

    def _heard(self, began_at: float, then: Then, answer: Receipt | StoreError) -> None:
        last_due = self._end + self._in_flight
        self._in_flight -= 1
        if (
            type(answer) is Receipt
            and not answer.error
            and answer.stream == self._stream
            and self._end < answer.seq <= last_due
        ):
            self._end = answer.seq
            then(answer.seq)
        else:
            then(Surprise(answer, began_at))

    async def judge(self, bus: Bus, subject: str, surprise: Surprise, check: Check) -> int | None:
        """The position, if the receipt holds. None if it was a stranger's, so that the write's fate is not known."""
        claim, began_at = surprise
        if isinstance(claim, StoreError):
            raise claim
        if claim.error:
            raise claim.error.error(subject)
        self._in_flight += 1
        try:
            if not await check(claim):
                bus.replies.overheard_at = time.monotonic()
                return None
        finally:
            self._in_flight -= 1
        went_back = claim.seq <= began_at
        self._end = claim.seq if went_back else max(self._end, claim.seq)
        return claim.seq

    async def write_each(self, bus: Bus, messages: Sequence[tuple[str, bytes]], timeout: float) -> range | None:
        """Their positions, if the first and the last land where they must. Otherwise any of them may be stored."""
        if self._in_flight or self._end < 0 or not messages:
            return None
        due = range(int(self._end) + 1, int(self._end) + 1 + len(messages))
        for position, (subject, payload) in zip(due, messages, strict=True):
            # Without the first receipt, an earlier write that went unheard could make up for one that is refused.
            if due[0] < position < due[-1]:
                bus.send(inlet.PREFIX + subject, payload)
            elif await write_privately(bus, subject, payload, None, timeout) != Receipt(self._stream, position):
                return None
        self._end = max(self._end, due.stop - 1)
        return due


async def write_privately(
    bus: Bus, subject: str, payload: bytes, headers: dict[str, str] | None, timeout: float
) -> Receipt:
    """Through the stream's inlet, which only JetStream hears, and a subscriber to everything."""
    answer = receipt(await bus.request(inlet.PREFIX + subject, payload, timeout, headers, accept=receipt))
    assert answer is not None
    if answer.error:
        raise answer.error.error(subject)
    return answer


def guard(headers: dict[str, str] | None, after: int | None, subject: str | None = None) -> dict[str, str] | None:
    """The headers with a write's condition. Through an inlet it has to name its `subject`."""
    if after is None:
        return headers
    condition = {EXPECTED_HEADER: str(after)}
    if subject:
        condition[inlet.GUARDED_SUBJECT_HEADER] = subject
    return headers | condition if headers else condition


def announce(bus: Bus, subject: str, payload: bytes, headers: dict[str, str] | None) -> None:
    """The subscribers' copy of a write through the inlet. If it cannot be sent, neither can the write."""
    try:
        bus.send(subject, payload, headers | inlet.NOT_FOR_STORING if headers else inlet.NOT_FOR_STORING, followed=True)
    except NotPublishedError:
        return


async def _next(heard: asyncio.Queue[Receipt | None], patience: float | None) -> Receipt | None:
    try:
        async with asyncio.timeout(patience):
            return await heard.get()
    except TimeoutError:
        return None if heard.empty() else heard.get_nowait()
