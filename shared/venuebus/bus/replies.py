"""The requests that await a reply on one connection."""

import asyncio
import itertools
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nats.aio.msg import Msg

from venuebus.bus.answers import is_api_answer, is_no_responders
from venuebus.contract.errors import NoReplyError, NoRespondersError, StoreError

log = logging.getLogger(__name__)

Accept = Callable[[Msg], object]
Then = Callable[[Any], object]

_API_TOKEN = "api"
_LEAST_GAP = 0.005
"""Between two looks for requests that have run out of time, and so how late a time-out can be."""


class Replies:
    def __init__(self) -> None:
        self.inbox = ""
        self.overheard_at = -math.inf
        """When a stranger last answered a request that was for JetStream alone."""
        self._tokens = itertools.count()
        self._waiting: dict[str, tuple[Then, Accept, str, float, float]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._next_look = math.inf

    def expect(self, subject: str, timeout: float, accept: Accept, then: Then, token: str = "") -> str:
        """A reply subject. Unless it is forgotten, `then` gets what `accept` makes of a reply, or a StoreError."""
        inbox = f"{self.inbox}.{next(self._tokens)}{_API_TOKEN if accept is is_api_answer else token}"
        due = time.monotonic() + timeout
        self._waiting[inbox] = then, accept, subject, timeout, due
        if due < self._next_look:
            self._look_at(due)
        return inbox

    def future(self, subject: str, timeout: float, accept: Accept | None) -> tuple[str, asyncio.Future[Msg]]:
        """Like `expect`, with a future that gets the reply itself."""
        waiter: asyncio.Future[Msg] = asyncio.Future()
        token = _API_TOKEN if accept is is_api_answer else ""
        return self.expect(subject, timeout, partial(_whole, accept), partial(_settle, waiter), token), waiter

    def forget(self, inbox: str) -> None:
        self._waiting.pop(inbox, None)

    def is_quiet(self) -> bool:
        """Whether at most one request awaits its reply."""
        return len(self._waiting) <= 1

    def take(self, message: Msg) -> bool:
        inbox = message.subject
        waiting = self._waiting.get(inbox)
        if message.headers and is_no_responders(message):
            if waiting:
                self._fail(inbox, NoRespondersError(f"nothing answers on {waiting[2]}"))
            return True
        if inbox.endswith(_API_TOKEN) and not is_api_answer(message):
            self.overheard_at = time.monotonic()
        if waiting and (outcome := waiting[1](message)):
            del self._waiting[inbox]
            _tell(waiting[0], outcome)
        return True

    def fail_newest(self, lower_subject: str, error: Callable[[str], StoreError]) -> bool:
        """End the newest request on a subject that is given in lower case. False if there is none."""
        for inbox, (_, _, subject, _, _) in reversed(self._waiting.items()):
            if subject.lower() == lower_subject:
                self._fail(inbox, error(subject))
                return True
        return False

    def fail_all(self, reason: str) -> None:
        for inbox in list(self._waiting):
            self._fail(inbox, NoReplyError(reason))

    def _fail(self, inbox: str, error: StoreError) -> None:
        # Ending one request may have made its asker forget another.
        if waiting := self._waiting.pop(inbox, None):
            _tell(waiting[0], error)

    def _look_at(self, moment: float) -> None:
        """One timer serves them all, since almost no request runs out of time."""
        if self._timer:
            self._timer.cancel()
        self._next_look = moment
        self._timer = asyncio.get_running_loop().call_later(moment - time.monotonic(), self._look)

    def _look(self) -> None:
        now, self._next_look = time.monotonic(), math.inf
        for inbox, (_, _, subject, timeout, due) in list(self._waiting.items()):
            if due <= now:
                self._fail(inbox, NoReplyError(f"no reply on {subject} within {timeout:.3g} s"))
        if self._waiting:
            self._look_at(max(now + _LEAST_GAP, min(waiting[4] for waiting in self._waiting.values())))


def _tell(then: Then, outcome: object) -> None:
    try:
        then(outcome)
    except Exception:
        # Raised from here, it would leave the other requests waiting.
        log.exception("the outcome of a request could not be handled")


def _whole(accept: Accept | None, message: Msg) -> Msg | None:
    return message if accept is None or accept(message) else None


def _settle(waiter: asyncio.Future[Msg], outcome: Msg | StoreError) -> None:
    if waiter.done():
        return
    if isinstance(outcome, StoreError):
        waiter.set_exception(outcome)
    else:
        waiter.set_result(outcome)
