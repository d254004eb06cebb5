"""The connection that carries commands and their replies, apart from any stream."""

import itertools
import queue
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from venuebus.errors import NotSentError, RequestError, VenueError, describe
from venuebus.models import ErrorCode
from venuebus_cgate.abi import ObjectState
from venuebus_cgate.binding import BURST, Connection, Listener, Publisher, unique_name
from venuebus_cgate.codec import Layout, SchemeError
from venuebus_cgate.config import OWN_SCHEME, CgateSettings
from venuebus_cgate.connection import CHECK_SECONDS, Link
from venuebus_cgate.posting import Inbox, Letter, Poster

REPLY_MILLISECONDS = 60_000
"""After this the library gives up on a reply. The desk stops waiting sooner, and still takes a late one."""
MAX_UNANSWERED = 10_000
IDLE_SECONDS = 0.05
OPENING = "the command publisher is opening"
_LOST = "the connection was lost before the exchange answered"
FLOOD = 99
SYSTEM_ERROR = 100
INTERNAL_ERROR = 10000
_ESSENTIAL = {
    "AddOrder": "broker_code client_code isin_id dir type amount price comment ext_id compliance_id",
    "DelOrder": "broker_code client_code isin_id order_id",
}
"""Without these the source cannot trade: commands, and the fields that are always set."""


class Reply(NamedTuple):
    id: int
    fields: Mapping[str, Any]


Answer = Reply | NotSentError | VenueError
"""A VenueError means that the command may or may not have taken effect."""
Answered = Callable[[Answer], None]
"""Called once, on the event loop."""


class Command(NamedTuple):
    layout: Layout
    body: bytes


_Queued = tuple[Command, Answered | None, float]


def accepted(answer: Answer) -> Mapping[str, Any]:
    """The fields of a reply that says yes. Raises RequestError for a refusal, and VenueError when it is not known."""
    if not isinstance(answer, Reply):
        raise answer
    code, text = answer.fields.get("code"), answer.fields.get("message") or "no reason given"
    if answer.id == FLOOD:
        raise RequestError(ErrorCode.RATE_LIMITED, f"flood control: {text}", venue_code=str(FLOOD))
    if answer.id == SYSTEM_ERROR or code in (None, INTERNAL_ERROR):
        raise VenueError(f"the exchange had a system error ({code}): {text}")
    if code:
        raise RequestError(ErrorCode.VENUE_ERROR, text, venue_code=str(code))
    return answer.fields


def read_reply(number: int | None, data: bytes, layouts: Mapping[int, Layout]) -> Reply | VenueError:
    """What a message from an inbox says."""
    if number is None:
        return VenueError("the exchange did not answer")
    if (layout := layouts.get(number)) is None:
        return SchemeError(f"the scheme has no reply {number}")
    try:
        return Reply(number, layout.read(data))
    except SchemeError as error:
        return error


class CommandLink(Link):
    """It is `ready` once it has the router. Its publisher can fail by itself, and is then opened again."""

    def __init__(
        self, settings: CgateSettings, name: str, leading: Callable[[], bool], changed: Callable[[], None]
    ) -> None:
        super().__init__(settings, name)
        self.trouble: str | None = OPENING
        """Why no command can be sent."""
        self._changed = changed
        self._leading = leading
        self._layouts: dict[str, Layout] = {}
        self._replies: dict[int, Layout] = {}
        self._outgoing: queue.SimpleQueue[_Queued | None] = queue.SimpleQueue()
        """None only wakes the thread."""
        self._unanswered: dict[int, Answered] = {}
        self._user_ids = itertools.count()
        self._door = threading.Lock()
        self._open = False
        self._barred_until = 0.0

    @property
    def penalty(self) -> float:
        """The seconds that are left of a flood penalty."""
        return max(0.0, self._barred_until - time.monotonic())

    def knows(self, name: str) -> bool:
        return name in self._layouts

    def fits(self, command: Command) -> bool:
        """Whether it was made by the scheme that the publisher has now."""
        return self._layouts.get(command.layout.name) is command.layout

    def encode(self, name: str, fields: Mapping[str, int | str]) -> Command:
        if not self._open:
            raise NotSentError("the command publisher is not open")
        try:
            if (layout := self._layouts.get(name)) is None:
                raise SchemeError(f"messages_scheme has no {name}")
            return Command(layout, layout.encode(fields))
        except SchemeError as error:
            raise NotSentError(str(error), ErrorCode.UNSUPPORTED) from None
        except ValueError as error:
            raise NotSentError(str(error), ErrorCode.INVALID_REQUEST) from None

    def submit(self, command: Command, answered: Answered | None, expires: float) -> None:
        """Without `answered` no reply is asked for. It leaves by `expires`, a monotonic time, or never."""
        if self._outgoing.qsize() + len(self._unanswered) >= MAX_UNANSWERED:
            raise NotSentError(f"{MAX_UNANSWERED} commands are waiting for the exchange")
        with self._door:
            if not self._open:
                raise NotSentError("the command publisher is not open")
            self._outgoing.put((command, answered, expires))

    def _stop(self) -> None:
        super()._stop()
        self._outgoing.put(None)

    def _serve(self, connection: Connection) -> None:
        self.tell(self.ready.set)
        while not self._stopping.is_set():
            try:
                self._publish(connection)
            except VenueError as error:
                self._require_router(connection)
                self._show(f"commands cannot be sent: {describe(error)}")
            again = time.monotonic() + self.settings.reopen_delay
            while time.monotonic() < again and not self._stopping.is_set():
                connection.process(20)

    def _publish(self, connection: Connection) -> None:
        name, scheme, inbox = unique_name(), self.settings.messages_scheme or OWN_SCHEME, Inbox()
        url = f"p2mq://FORTS_SRV;category=FORTS_MSG;name={name};timeout={REPLY_MILLISECONDS}"
        try:
            with (
                Publisher(connection, f"{url};scheme=|FILE|{scheme}|message") as publisher,
                Listener(connection, f"p2mqreply://;ref={name}", inbox.on_message, inbox.intercept) as listener,
            ):
                self._activate(connection, publisher, "the command publisher")
                self._activate(connection, listener, "the reply listener")
                self._layouts = {layout.name: layout for layout in publisher.scheme()}
                self._replies = {layout.id: layout for layout in self._layouts.values()}
                self._check_scheme()
                self._open = True
                self._show(None)
                self._exchange(connection, publisher, listener, inbox)
        finally:
            with self._door:
                self._open = False
            self._hear(inbox)
            while not self._outgoing.empty():
                self._refuse(self._take(0), "the command publisher was closed first")
            while self._unanswered:
                self._answer(self._unanswered.popitem()[1], VenueError(_LOST))

    def _check_scheme(self) -> None:
        for name, fields in _ESSENTIAL.items():
            if name not in self._layouts:
                raise SchemeError(f"messages_scheme has no {name}")
            self._layouts[name].require(fields.split())

    def _show(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self.tell(self._changed)

    def _exchange(self, connection: Connection, publisher: Publisher, listener: Listener, inbox: Inbox) -> None:
        # Nothing can interrupt cg_conn_process. So the thread waits there only for a reply, and a millisecond at a
        # time; otherwise it waits where a new command wakes it at once.
        poster, checked = Poster(publisher, self._leading), 0.0
        while not self._stopping.is_set():
            if batch := self._take(0 if self._unanswered else IDLE_SECONDS):
                self._post(poster, batch)
            busy = connection.process(1 if self._unanswered and self._outgoing.empty() else 0)
            self._hear(inbox)
            if not busy and time.monotonic() - checked > CHECK_SECONDS:
                checked = time.monotonic()
                self._require_router(connection)
                if publisher.state is not ObjectState.ACTIVE or listener.state is not ObjectState.ACTIVE:
                    raise VenueError("the exchange's command gateway was lost")

    def _take(self, seconds: float) -> list[_Queued]:
        """The next commands, after waiting this long for one."""
        outgoing = self._outgoing
        try:
            batch = [outgoing.get(timeout=seconds)] if seconds else []
        except queue.Empty:
            return []
        while len(batch) < BURST and not outgoing.empty():
            batch.append(outgoing.get())
        return list(filter(None, batch))

    def _post(self, poster: Poster, batch: list[_Queued]) -> None:
        if penalty := self.penalty:
            self._refuse(batch, f"a flood penalty has {penalty:.3f} s to run", ErrorCode.RATE_LIMITED)
            return
        letters: list[Letter] = []
        for (layout, body), answered, expires in batch:
            user_id = 0
            if answered:
                user_id = next(self._user_ids) % (2**32 - 1) + 1
                self._unanswered[user_id] = answered
            letters.append((layout.name, body, user_id, expires))
        for at, error in poster.post(letters):
            self._answer(self._unanswered.pop(letters[at][2], None), error)

    def _hear(self, inbox: Inbox) -> None:
        for user_id, number, data in inbox.take():
            answer = read_reply(number, data, self._replies)
            if number == FLOOD and isinstance(answer, Reply):
                self._barred_until = time.monotonic() + answer.fields.get("penalty_remain", 1000) / 1000
            self._answer(self._unanswered.pop(user_id, None), answer)

    def _refuse(self, batch: list[_Queued], reason: str, code: ErrorCode = ErrorCode.UNAVAILABLE) -> None:
        for _, answered, _ in batch:
            self._answer(answered, NotSentError(reason, code))

    def _answer(self, answered: Answered | None, answer: Answer) -> None:
        if answered:
            self.tell(answered, answer)
