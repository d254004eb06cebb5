"""Reads a stream in order, at the reader's own pace, and picks up where it was after any interruption."""

import asyncio
import contextlib
import json
import logging
import secrets
from collections.abc import AsyncGenerator, Callable

import nats.errors
from nats.aio.msg import Msg

from venuebus.bus.answers import is_no_responders
from venuebus.bus.quorum import confirmed_info
from venuebus.bus.store import Record, Store
from venuebus.contract.errors import MissingStreamError, NotPermittedError, StoreError, StoreRefusedError

log = logging.getLogger(__name__)

BATCH_MESSAGES = 500
BATCH_BYTES = 8 * 1024 * 1024
_PULL_SECONDS = 2
_IDLE_SECONDS = 30
_SCAN_ATTEMPTS = 3
_UNHEARD_PULLS = 6
_TOO_MANY_CONSUMERS = 10026


class HistoryGoneError(StoreError):
    """Retention has dropped messages that the reader has not seen."""


class StreamReplacedError(HistoryGoneError):
    """The stream went back or was made anew, so the reader's position means nothing in it."""


async def require_same(store: Store, stream: str, position: int, seen: Record | None) -> dict[str, int]:
    """The stream's state, provided that it still reaches a position, and has there what was `seen`, or nothing."""
    state: dict[str, int] = (await store.info(stream))["state"]
    if position > state["last_seq"]:
        state = (await confirmed_info(store, stream))["state"]
    if position > state["last_seq"]:
        raise StreamReplacedError(f"{stream} ends at {state['last_seq']}, before position {position}; read it anew")
    if seen and (now := await store.at(stream, position)) and (now.subject, now.data) != (seen.subject, seen.data):
        raise StreamReplacedError(f"{stream} went back or was replaced: position {position} has changed; read it anew")
    return state


async def scan(
    store: Store, stream: str, subject: str, *, after: int = 0, until: int | None = None
) -> AsyncGenerator[Record, None]:
    """The stored messages after one position, up to another or to the last one there is now."""
    last = await store.last(stream, subject)
    end = min(last.position, last.position if until is None else until) if last else 0
    failures = 0
    while after < end:
        try:
            async with contextlib.aclosing(_consume(store, stream, subject, after)) as records:
                async for record in records:
                    if record is None:
                        # A consumer may sit on a replica that lags. Only the leader can say that nothing is left.
                        following = await store.first(stream, subject, after=after)
                        if following is None or following.position > end:
                            return
                        # That replica may need many seconds to catch up. NATS puts each new consumer on any of them.
                        break
                    if record.position > end:
                        return
                    after, failures = record.position, 0
                    yield record
                    if after == end:
                        return
        except StoreError:
            failures += 1
            if failures == _SCAN_ATTEMPTS:
                raise


async def last_valid(store: Store, stream: str, subject: str, valid: Callable[[Record], object]) -> Record | None:
    """The subject's last message that is not a stray."""
    last = await store.last(stream, subject)
    if last is None or valid(last):
        return last
    found, top, width = None, last.position - 1, 16
    while top > 0 and found is None:
        async with contextlib.aclosing(scan(store, stream, subject, after=max(0, top - width), until=top)) as records:
            async for record in records:
                found = record if valid(record) else found
        top, width = top - width, width * 8
    return found


async def follow(
    store: Store, stream: str, subject: str, *, after: int = 0, whole: bool = False, seen: Record | None = None
) -> AsyncGenerator[Record, None]:
    """The messages after a position, for ever. `seen` is the one at that position, if the caller has kept it.

    Raises StreamReplacedError, and with `whole` HistoryGoneError at a hole left by retention.
    """
    started = warned = False
    while True:
        try:
            # A consumer does not outlive its stream or its server, so every setback leads through here.
            state = await require_same(store, stream, after, seen)
            if whole and after and state["first_seq"] > after + 1:
                raise HistoryGoneError(f"{stream} now starts at {state['first_seq']}, past position {after}")
            if after and seen is None:
                seen = await store.at(stream, after)
            started = True
            async with contextlib.aclosing(_consume(store, stream, subject, after)) as records:
                async for record in records:
                    warned = False
                    if record is not None:
                        if whole and after and record.position > after + 1 and subject.endswith((".*", ".>")):
                            await _require_kept(store, stream, after)
                        after, seen = record.position, record
                        yield record
        except (HistoryGoneError, MissingStreamError, NotPermittedError):
            raise
        except StoreError as error:
            lasting = isinstance(error, StoreRefusedError) and error.code == _TOO_MANY_CONSUMERS
            if lasting or not started or store.bus.closed.is_set():
                raise
            if not warned and store.bus.connected:
                log.info("cannot follow %s, and will keep trying: %s", stream, error)
                warned = True
            await asyncio.sleep(0.25)


async def _require_kept(store: Store, stream: str, after: int) -> None:
    first = (await store.info(stream))["state"]["first_seq"]
    if first > after + 1:
        raise HistoryGoneError(f"{stream} now starts at {first}, past position {after}")


async def _consume(store: Store, stream: str, subject: str, after: int) -> AsyncGenerator[Record | None, None]:
    """One throw-away consumer. Yields None when idle; raises StoreError when a message may have been missed."""
    name = secrets.token_hex(8)
    config = {
        "name": name,
        "filter_subject": subject,
        "deliver_policy": "by_start_sequence",
        "opt_start_seq": after + 1,
        "ack_policy": "none",
        "inactive_threshold": _IDLE_SECONDS * 10**9,
        "num_replicas": 1,
        "mem_storage": True,
    }
    made = await store.call(f"CONSUMER.CREATE.{stream}.{name}.{subject}", {"stream_name": stream, "config": config})
    # A server that caps pulls writes its cap into each consumer's settings.
    batch = min(BATCH_MESSAGES, made["config"].get("max_batch") or BATCH_MESSAGES)
    bus = store.bus
    # One pull is outstanding at a time, so this holds at most one batch.
    arrived: asyncio.Queue[Msg] = asyncio.Queue(batch + 1)
    inbox = bus.nats.new_inbox()

    async def receive(message: Msg) -> None:
        # Anything else is the answer of a stranger who heard the pull.
        if message.reply.startswith("$JS.ACK.") or "Status" in (message.headers or ()):
            await arrived.put(message)

    try:
        subscription = await bus.nats.subscribe(inbox, cb=receive)
    except nats.errors.Error as error:
        raise StoreError(f"cannot read {stream}: {error}") from None
    pull = json.dumps({"batch": batch, "max_bytes": BATCH_BYTES, "expires": int(_PULL_SECONDS * 1e9)}).encode()
    delivered = unheard = 0
    try:
        while True:
            await bus.publish(f"{store.api}.CONSUMER.MSG.NEXT.{stream}.{name}", pull, reply=inbox)
            for _ in range(batch):
                message = await _next(arrived, stream)
                if not message.reply:
                    status = message.headers or {}
                    if status.get("Description") == "Batch Completed":
                        # Follows a batch that filled up by count, and so belongs to the previous pull.
                        message = await _next(arrived, stream)
                        status = message.headers or {}
                if not message.reply:
                    if status.get("Status") == "408":
                        yield None
                    elif is_no_responders(message):
                        # In a cluster, our node hears of a new consumer a moment after it has been made.
                        unheard += 1
                        if delivered or unheard > _UNHEARD_PULLS:
                            raise StoreError(f"reading {stream} was interrupted: its consumer is gone")
                        await asyncio.sleep(0.05)
                    elif "MaxBytes" not in status.get("Description", ""):
                        raise StoreError(
                            f"reading {stream} was interrupted: {status.get('Description', 'no consumer')}"
                        )
                    break
                sequence = message.metadata.sequence
                delivered += 1
                if sequence.consumer != delivered:
                    raise StoreError(f"a message from {stream} was lost on the way")
                yield Record(sequence.stream, message.subject, message.data, message.headers or {})
    finally:
        with contextlib.suppress(nats.errors.Error, StoreError):
            await subscription.unsubscribe()
            await bus.publish(f"{store.api}.CONSUMER.DELETE.{stream}.{name}", b"", reply=inbox)


async def _next(arrived: asyncio.Queue[Msg], stream: str) -> Msg:
    if not arrived.empty():
        return arrived.get_nowait()
    try:
        async with asyncio.timeout(_PULL_SECONDS + 2):
            return await arrived.get()
    except TimeoutError:
        raise StoreError(f"reading {stream} timed out") from None
