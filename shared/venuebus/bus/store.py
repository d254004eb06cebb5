"""JetStream as a store: guarded writes, and reads that come from the stream's leader."""

import asyncio
import base64
import contextlib
import json
import logging
import re
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import msgspec

from venuebus.bus import inlet, layout, sizing
from venuebus.bus.answers import STORE_FULL, Receipt, Refusal, is_api_answer
from venuebus.bus.connection import Bus
from venuebus.bus.vetting import greeting
from venuebus.bus.workers import settle
from venuebus.bus.writing import EXPECTED_HEADER as EXPECTED_HEADER
from venuebus.bus.writing import Surprise, Then, Tip, announce, guard, write_openly, write_privately
from venuebus.contract.config import Config
from venuebus.contract.errors import (
    ConfigError,
    MissingStreamError,
    NoReplyError,
    NoRespondersError,
    NotPermittedError,
    NotPublishedError,
    StoreError,
    StoreRefusedError,
    WriteConflictError,
)

log = logging.getLogger(__name__)

API = "$JS.API"
TIMEOUT = 3.0
MEND_SECONDS = 0.25

_NO_MESSAGE = 10037
_NAME_IN_USE = 10058
_STREAM_NAME = re.compile(r"[^\s.*>]{1,255}")


class Record(NamedTuple):
    position: int
    """The message's sequence number in its stream."""
    subject: str
    data: bytes
    headers: dict[str, str]


class Store:
    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.inlets: set[str] = set()
        """The streams whose inlet is known to work."""
        self.no_room: tuple[float, str] | None = None
        """When a write was last refused because the whole store is full, and in what words."""
        self._kept: dict[str, tuple[layout.Stream, Config]] = {}
        self._doubted: set[str] = set()
        self._tips: dict[str, Tip] = {}

    @property
    def api(self) -> str:
        """The server's own domain needs no name, and under the shipped roles must have none."""
        domain = self.bus.settings.domain
        return API if domain is None or domain == greeting(self.bus).get("domain") else f"$JS.{domain}.API"

    @property
    def max_message(self) -> int:
        """The largest message to store. A read returns it in base64, and that must pass NATS's limit too."""
        return self.bus.max_payload * 3 // 4

    async def write(
        self,
        subject: str,
        payload: bytes,
        *,
        after: int | None,
        headers: dict[str, str] | None = None,
        timeout: float = TIMEOUT,
        stream: str | None = None,
        private: bool = False,
        begun: int | Surprise | None = None,
    ) -> int:
        """Store a message and return its position, but only if the subject's last message is at `after` (0: none).

        A write to a `stream` whose inlet is open takes one round trip, and unless it is `private`, subscribers get
        a copy. Any other is read back, since a subscriber may have answered in JetStream's place.
        With `begun`, this only finishes what `begin_write` has reported.
        """
        if begun is None and stream:
            heard: asyncio.Future[int | Surprise] = self.bus.alarms.loop.create_future()
            if self.begin_write(stream, subject, payload, after, headers, partial(settle, heard), timeout, private):
                begun = await heard
        if isinstance(begun, int):
            return begun
        bus, address, repeated = self.bus, subject, False
        check = partial(self._holds, stream, subject, payload, after or 0, timeout)
        try:
            if stream and (begun or stream in self.inlets):
                if begun:
                    if position := await self._tips[stream].judge(bus, subject, begun, check):
                        return position
                    repeated = True
                elif not private:
                    announce(bus, subject, payload, headers)
                guarded = guard(headers, after, subject)
                return await write_openly(bus, inlet.PREFIX + subject, payload, guarded, timeout, check)
            if subject.startswith("$KV.") and self.api != API:
                # These subjects do not cross from one domain to another.
                address = f"{self.api}.{subject}"
            return await write_openly(bus, address, payload, guard(headers, after), timeout, check)
        except WriteConflictError:
            if repeated and stream and (last := await self.last(stream, subject, timeout)) and last.data == payload:
                return last.position
            raise
        except StoreError as error:
            if isinstance(error, StoreRefusedError) and error.code in STORE_FULL:
                self.no_room = time.monotonic(), str(error)
            if stream:
                self._doubted.add(stream)
            if stream and isinstance(error, NoRespondersError | NotPermittedError):
                self.inlets.discard(stream)
            if isinstance(error, NoRespondersError):
                raise NoRespondersError(f"JetStream is off, or has no leader or no stream for {subject}") from None
            raise

    def begin_write(
        self,
        stream: str,
        subject: str,
        payload: bytes,
        after: int | None,
        headers: dict[str, str] | None,
        then: Then,
        timeout: float = TIMEOUT,
        private: bool = False,
    ) -> bool:
        """`write` without a task, as far as all goes well. False if nothing was written, and `then` will not hear."""
        bus = self.bus
        if stream not in self.inlets or bus.overheard:
            return False
        if not private:
            announce(bus, subject, payload, headers)
        try:
            self._tips[stream].send(bus, subject, payload, guard(headers, after, subject), timeout, then)
        except NotPublishedError:
            return False
        return True

    async def write_each(self, stream: str, messages: Sequence[tuple[str, bytes]]) -> Sequence[int]:
        """Store private messages that have no condition and do no harm if stored twice. Returns their positions."""
        if stream in self.inlets and not self.bus.overheard:
            # Whatever is unusual is left to `write`, which knows what to make of it.
            with contextlib.suppress(StoreError):
                if positions := await self._tips[stream].write_each(self.bus, messages, TIMEOUT):
                    return positions
        writes = (self.write(subject, data, after=None, stream=stream, private=True) for subject, data in messages)
        positions_in_turn = []
        for outcome in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
            positions_in_turn.append(outcome)
        return positions_in_turn

    async def open_inlet(self, stream: layout.Stream, settings: dict[str, Any], metadata: dict[str, str]) -> None:
        """Give the stream an inlet and more metadata, and use the inlet if it answers. Raises NotPermittedError."""
        wanted = inlet.added(settings, subject := stream.subjects[0])
        if metadata:
            wanted = wanted | {"metadata": settings.get("metadata", {}) | metadata}
        if wanted != settings:
            settings = (await self.call(f"STREAM.UPDATE.{stream.name}", wanted))["config"]
        if inlet.is_set_up(settings, subject):
            try:
                await write_privately(self.bus, f"{subject[:-1]}probe", b"", inlet.NOT_FOR_STORING, TIMEOUT)
            except StoreRefusedError as error:
                if error.code != inlet.WRONG_STREAM:
                    raise
                self.inlets.add(stream.name)
                self._tips[stream.name] = Tip(stream.name)

    async def last(self, stream: str, subject: str, timeout: float = TIMEOUT) -> Record | None:
        return await self._get(stream, {"last_by_subj": subject}, timeout)

    async def at(self, stream: str, position: int) -> Record | None:
        return await self._get(stream, {"seq": position})

    async def first(self, stream: str, subject: str, *, after: int = 0) -> Record | None:
        return await self._get(stream, {"seq": after + 1, "next_by_subj": subject})

    async def first_since(self, stream: str, subject: str, moment: str) -> Record | None:
        """The first message stored at or after an RFC 3339 time."""
        return await self._get(stream, {"start_time": moment, "next_by_subj": subject})

    async def info(self, stream: str, subjects: str | None = None) -> dict[str, Any]:
        """The stream's `config` and `state`; with a pattern, `state.subjects` counts the messages that match."""
        return await self.call(f"STREAM.INFO.{stream}", {"subjects_filter": subjects} if subjects else None)

    async def purge(self, stream: str, *, before: int, subject: str | None = None) -> None:
        await self.call(f"STREAM.PURGE.{stream}", {"seq": before} | ({"filter": subject} if subject else {}))

    async def ensure(self, stream: layout.Stream, config: Config) -> dict[str, Any]:
        """Create the stream if it is missing, and return its settings. Of those, it changes only the byte limit."""
        try:
            info = await self.info(stream.name)
        except MissingStreamError:
            try:
                info = await sizing.create(self.call, stream, config, stream.definition(config))
            except StoreRefusedError as error:
                if error.code != _NAME_IN_USE:
                    raise
                info = await self.info(stream.name)
        stored = info["config"].get("metadata", {}).get(layout.FORMAT_KEY, str(layout.FORMAT))
        if stored != str(layout.FORMAT):
            raise ConfigError(f"stream {stream.name} has format {stored}, this release reads {layout.FORMAT}: upgrade")
        settings: dict[str, Any] = (await sizing.settle(self.call, stream, config, info))["config"]
        return settings

    async def ensure_all(self, streams: list[layout.Stream], config: Config, *, keep: bool = False) -> None:
        """With `keep`, `keep_streams` makes them again if they are deleted."""
        for stream in streams:
            await self.ensure(stream, config)
            if keep:
                self._kept[stream.name] = stream, config

    async def keep_streams(self) -> None:
        """For ever: look for each kept stream that has failed a request, and create it if it is gone."""
        while True:
            await asyncio.sleep(MEND_SECONDS)
            names, self._doubted = self._doubted & self._kept.keys(), set()
            await asyncio.gather(*map(self._mend, names))

    async def call(self, endpoint: str, body: dict[str, Any] | None = None, timeout: float = TIMEOUT) -> dict[str, Any]:
        """One request to the JetStream API."""
        subject, payload = f"{self.api}.{endpoint}", json.dumps(body).encode() if body else b""
        try:
            reply = await self.bus.request(subject, payload, timeout, accept=is_api_answer)
            answer: dict[str, Any] = msgspec.json.decode(reply.data)
        except NoRespondersError:
            raise NoRespondersError(f"JetStream is off, or not there for {subject}{self._domain_advice()}") from None
        except NoReplyError as error:
            raise NoReplyError(f"{error}{self._domain_advice()}") from None
        except msgspec.DecodeError:
            raise NoReplyError(f"the answer on {subject} is not JetStream's") from None
        if said := answer.get("error"):
            refusal = Refusal(said.get("err_code", 0), said.get("description", "")).error(subject)
            if isinstance(refusal, MissingStreamError):
                self._doubted.update(self._kept.keys() & endpoint.split("."))
            raise refusal
        return answer

    def _domain_advice(self) -> str:
        server, domain = greeting(self.bus), self.bus.settings.domain
        if domain:
            return f"; check nats.domain, which is {domain}"
        elsewhere = server.get("domain") or not server.get("jetstream")
        return "; if JetStream is behind a leaf node, set nats.domain" if elsewhere else ""

    async def _holds(
        self, stream: str | None, subject: str, payload: bytes, after: int, timeout: float, claim: Receipt
    ) -> bool:
        if claim.seq <= after or stream not in (None, claim.stream) or not _STREAM_NAME.fullmatch(claim.stream):
            return False
        try:
            record = await self._get(claim.stream, {"seq": claim.seq}, timeout)
        except MissingStreamError:
            return False
        except StoreError as error:
            raise NoReplyError(f"the write to {subject} cannot be confirmed: {error}") from None
        return record is not None and (record.subject, record.data) == (subject, payload)

    async def _mend(self, name: str) -> None:
        stream, config = self._kept[name]
        with contextlib.suppress(StoreError):
            try:
                await self.call(f"STREAM.INFO.{name}", timeout=1)
            except MissingStreamError:
                await self.ensure(stream, config)
                log.warning("stream %s was gone, and has been made again", name)

    async def _get(self, stream: str, query: dict[str, Any], timeout: float = TIMEOUT) -> Record | None:
        try:
            message = (await self.call(f"STREAM.MSG.GET.{stream}", query, timeout))["message"]
        except StoreRefusedError as error:
            if error.code == _NO_MESSAGE:
                return None
            raise
        lines = base64.b64decode(message.get("hdrs", "")).decode(errors="replace").split("\r\n")[1:]
        headers = {name: value.strip() for name, _, value in (line.partition(":") for line in lines if line)}
        return Record(message["seq"], message["subject"], base64.b64decode(message.get("data", "")), headers)
