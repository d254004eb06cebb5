"""One connection to a venue: runs the session over it, and pairs answers with the questions asked."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass

from venuebus.contract.errors import NotSentError, RequestError, VenueError, describe
from venuebus.contract.models import ErrorCode
from venuebus.runtime.dialling import Stream
from venuebus.runtime.faults import FaultReporter
from venuebus.runtime.fix.codec import Decoder, Fields, Garbled, Message
from venuebus.runtime.fix.dialect import Dialect
from venuebus.runtime.fix.dictionary import MsgType, Tag
from venuebus.runtime.fix.flaws import REJECTS, Flaw
from venuebus.runtime.fix.logon import SequenceError
from venuebus.runtime.fix.outbox import Now
from venuebus.runtime.fix.sequence import SequenceNumbers
from venuebus.runtime.fix.session import Event, Notice, Session, Skipped
from venuebus.runtime.fix.values import MalformedError

CHUNK_BYTES = 64 * 1024
MAX_UNSENT_BYTES = 4 * 1024 * 1024
"""A venue that leaves this much unread is disconnected."""
TICK_SECONDS = 0.25
BURST_SECONDS = 0.001
"""A message that follows a write this closely waits for the end of the event loop's turn, to share the next."""
GOODBYE_SECONDS = 0.4
MAX_REMEMBERED = 10_000
"""The latest messages that a Reject can be traced to."""

Handler = Callable[["Connection", Message], Awaitable[None]]
"""MalformedError from it becomes a fault, and the session goes on."""
Tap = Callable[[bool, bytes], None]
"""Gets each whole frame, with whether we sent it. See `masked`."""


@dataclass(slots=True, eq=False)
class _Question:
    kind: str
    fields: Fields
    seq: int
    repeatable: bool
    answer: asyncio.Future[Message | None]


def _now() -> Now:
    return Now(time.time_ns(), time.monotonic())


class Connection:
    def __init__(
        self,
        stream: Stream,
        session: Session,
        dialect: Dialect,
        numbers: SequenceNumbers,
        faults: FaultReporter,
        handler: Handler,
        tap: Tap | None,
    ) -> None:
        """`handler` gets each application message and Reject, in order, before whoever asked for it does."""
        self._reader, self._writer = stream
        self._session = session
        self._outbox = session.outbox
        self._dialect = dialect
        self._numbers = numbers
        self._faults = faults
        self._handler = handler
        self._tap = tap
        self._subjects: OrderedDict[int, tuple[str, str]] = OrderedDict()
        self._filled_to = 0
        self._pace = asyncio.Lock()
        self._next_query = 0.0
        self._decoder = Decoder()
        self._questions: dict[tuple[str, str], list[_Question]] = {}
        self._turn = asyncio.Lock()
        self._heard = 0.0
        self._failure: VenueError | None = None
        self._closed = False
        self._flush_due = False
        self._written = 0.0
        self._in_step = asyncio.Event()
        self.lost_news = asyncio.Event()
        """Set when something that the venue said will never arrive. Clear it, and ask how the orders stand."""
        self._losses = 0

    @property
    def gaps(self) -> int:
        """Grows whenever a message may have been missed, even one that a gap fill then covers. It spoils a book."""
        return self._losses + self._session.jumps

    @property
    def logged_on(self) -> bool:
        return self._session.logged_on

    @property
    def failed(self) -> bool:
        return self._failure is not None

    async def log_on(self) -> None:
        patience = self._dialect.logon_timeout
        self._session.log_on(_now())
        self._flush()
        try:
            async with asyncio.timeout(patience):
                while not self.logged_on:
                    await self._read()
        except TimeoutError:
            raise SequenceError(f"the venue did not answer the Logon within {patience:g} s") from None

    async def log_out(self) -> None:
        """Answers that are still on their way count, unless an interrupted one would be passed over."""
        with contextlib.suppress(VenueError, OSError):
            self._session.log_out(_now())
            self._flush()
            self._closed = True
            async with asyncio.timeout(GOODBYE_SECONDS):
                while not self._session.ended and self._numbers.next_in == self._session.next_in:
                    await self._read()

    def close(self) -> None:
        self._closed = True
        for question in self._waiting():
            question.answer.set_result(None)

    async def listen(self) -> None:
        while True:
            # A full read may leave data waiting, and the read that finds it does not yield.
            if await self._read() == CHUNK_BYTES:
                await asyncio.sleep(0)

    async def keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            async with self._turn:
                await self._deliver(self._session.tick(_now()))

    async def in_step(self) -> None:
        """Wait until no message from the venue is known to be missing."""
        await self._in_step.wait()

    def send(self, kind: str, fields: Fields, *, about: str | None = None) -> int:
        """Returns the message's sequence number. `about`, such as an order's id, is kept for `subject_of`."""
        if self._closed or self._writer.is_closing():
            raise NotSentError("the connection to the venue is closed")
        seq = self._outbox.send(kind, fields, now := _now())
        if about is not None:
            self._subjects[seq] = kind, about
            if len(self._subjects) > MAX_REMEMBERED:
                self._subjects.popitem(last=False)
        self._numbers.next_out = seq + 1
        if not self._flush_due:
            if now.steady - self._written < BURST_SECONDS:
                self._flush_due = True
                asyncio.get_running_loop().call_soon(self._write)
            else:
                self._write()
        return seq

    def subject_of(self, reject: Message) -> tuple[str, str] | None:
        """The type of the message that a Reject refers to, and what it was sent `about`."""
        subject = self._subjects.pop(reject.integer(Tag.REF_SEQ_NUM) or 0, None)
        return subject if subject and self._may_refer_to(reject, subject[0]) else None

    def reject(self, message: Message, flaw: Flaw) -> None:
        """For a flaw that only the adapter can see."""
        self._outbox.reject(message, flaw, _now())
        self._flush()

    async def ask(self, kind: str, topic: str, fields: Fields, *, repeatable: bool = False) -> Message:
        """Send, and return the answer, which may be a Reject. Raises VenueError if the connection ends first.

        The answer is the message that the dialect's `answers` pair with this `topic`, or one given to `answer`.
        """
        seq = self.send(kind, fields)
        question = _Question(kind, fields, seq, repeatable, asyncio.get_running_loop().create_future())
        questions = self._questions.setdefault((kind, topic), [])
        questions.append(question)
        try:
            answer = await question.answer
        finally:
            questions.remove(question)
            if not questions:
                del self._questions[kind, topic]
        if answer is None:
            raise VenueError("the connection was lost before the venue answered")
        return answer

    async def query(self, kind: str, topic: str, fields: Fields) -> Message:
        """Like `ask`, for a question that changes nothing. It is paced, and silence is a RequestError."""
        if rate := self._dialect.queries_per_second:
            async with self._pace:
                await asyncio.sleep(max(0, self._next_query - time.monotonic()))
                self._next_query = time.monotonic() + 1 / rate
        asked, patience = time.monotonic(), self._dialect.answer_timeout
        try:
            async with asyncio.timeout(patience):
                return await self.ask(kind, topic, fields, repeatable=True)
        except VenueError as error:
            raise RequestError(ErrorCode.UNAVAILABLE, str(error)) from None
        except TimeoutError:
            if self._heard < asked:
                self.fail(f"the venue has been silent for {patience:g} s with a question open")
            raise RequestError(ErrorCode.TIMEOUT, f"the venue did not answer within {patience:g} s") from None

    def answer(self, kind: str, topic: str, message: Message) -> None:
        for question in self._questions.get((kind, topic), ()):
            if not question.answer.done():
                question.answer.set_result(message)

    def fail(self, reason: str) -> None:
        """Drop the connection, with this as the cause."""
        self._failure = self._failure or VenueError(reason)
        self._closed = True
        self._writer.transport.abort()

    async def _read(self) -> int:
        """Handle what has arrived, and return its size."""
        try:
            chunk, how = await self._reader.read(CHUNK_BYTES), ""
        except OSError as error:
            chunk, how = b"", f" ({describe(error)})"
        async with self._turn:
            if self._failure or not chunk:
                silent = SequenceError(f"the venue closed the connection{how} without answering the Logon")
                closed = VenueError(f"the venue closed the connection{how}") if self.logged_on else silent
                await self._deliver([self._failure or closed])
            for item in self._decoder.feed(chunk):
                now = _now()
                if isinstance(item, Garbled):
                    self._faults.report(f"skipped {item.reason}", item.data)
                    self._losses += 1
                    self._session.probe(now)
                    self._flush()
                    continue
                self._heard = now.steady
                if self._tap:
                    self._tap(False, item.frame)
                await self._deliver(self._session.receive(item, now))
        return len(chunk)

    async def _deliver(self, events: list[Event]) -> None:
        ending = events[-1] if events and isinstance(events[-1], VenueError) else None
        if ending and self._dialect.reset_on_logon:
            events += self._session.abandon_gap(_now())
        self._flush()
        for event in events:
            if isinstance(event, Message):
                try:
                    await self._handler(self, event)
                except MalformedError as error:
                    self._faults.report(str(error), event.frame)
                self._pair(event)
            elif isinstance(event, Notice):
                self._faults.report(event.text, event.frame)
                if event.lost:
                    self._losses += 1
                    self.lost_news.set()
            elif isinstance(event, Skipped):
                self._filled_to = max(self._filled_to, event.numbers.stop)
                self._ask_again(event.numbers)
            elif not isinstance(event, VenueError):
                self._subjects.clear()
                self._filled_to = 0
                for question in self._waiting():
                    question.seq = 0
        if self._session.logged_on:
            self._numbers.next_in = self._session.next_in
        if ending:
            raise ending
        if self._session.recovering:
            self._in_step.clear()
        else:
            self._in_step.set()

    def _pair(self, message: Message) -> None:
        if pairing := self._dialect.answers.get(message.type):
            self.answer(pairing[0], message.fields.get(pairing[1], ""), message)
        elif message.type in REJECTS:
            seq = message.integer(Tag.REF_SEQ_NUM) or None
            for question in self._waiting():
                if question.seq == seq and self._may_refer_to(message, question.kind):
                    question.answer.set_result(message)

    def _may_refer_to(self, reject: Message, kind: str) -> bool:
        """A number that we have filled over names the gap fill too, so then the number alone will not do."""
        if named := reject.fields.get(Tag.REF_MSG_TYPE):
            return named == kind
        return reject.type != MsgType.REJECT or (reject.integer(Tag.REF_SEQ_NUM) or 0) >= self._filled_to

    def _ask_again(self, skipped: range) -> None:
        """Only queries: an instruction that was filled over ends in silence, and its order becomes `unknown`."""
        for question in self._waiting():
            if question.repeatable and question.seq in skipped and not self._closed:
                question.seq = self.send(question.kind, question.fields)

    def _waiting(self) -> Iterator[_Question]:
        return (one for questions in self._questions.values() for one in questions if not one.answer.done())

    def _flush(self) -> None:
        # Until the venue has taken the Logon, its number may be only a guess.
        if self._session.logged_on:
            self._numbers.settle(self._outbox.next)
        self._write()

    def _write(self) -> None:
        self._flush_due = False
        if (frames := self._outbox.take()) and not self._writer.is_closing():
            self._writer.write(b"".join(frames))
            self._written = time.monotonic()
            if self._tap:
                for frame in frames:
                    self._tap(True, frame)
            if self._writer.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self.fail(f"the venue has stopped reading: {MAX_UNSENT_BYTES} bytes are waiting")
