"""Passes a request to its adapter, and a result back, straight from where each is read.

A task costs as much as all the rest of forwarding. So a request gets one only if it is traced, or has something to
wait for before it can go, or comes back with anything but a result. `Router.answer` then takes over.
"""

import asyncio
import time
from functools import partial

from nats.aio.msg import Msg

from venuebus.bus.answers import is_envelope
from venuebus.bus.connection import Bus
from venuebus.bus.serving import Answer, Responder
from venuebus.contract import envelope
from venuebus.errors import NotPublishedError, StoreError
from venuebus_router.routing import Router, Sent, address_of


class Relay(Responder):
    def __init__(self, bus: Bus, tasks: asyncio.TaskGroup, router: Router) -> None:
        super().__init__(bus, tasks, self._answer_in_turn)
        self._router = router
        self._unstarted = 0
        """Requests whose task has yet to take its first step. A later one must not overtake them."""

    def _begin(self, message: Msg, answer: Answer | None = None) -> None:
        if self._unstarted or not self._pass_on(message):
            self._unstarted += 1
            super()._begin(message, answer)

    async def _answer_in_turn(self, message: Msg) -> envelope.Reply:
        self._unstarted -= 1
        return await self._router.answer(message)

    def _pass_on(self, message: Msg) -> bool:
        """False if nothing was sent."""
        at, router, address = time.monotonic(), self._router, address_of(message.subject)
        if not (address.onward and (cleared := router.clear(address, message))):
            return False
        timeout, shift, headers = cleared
        work = self._loop.create_future()

        def pass_back(outcome: Msg | StoreError) -> None:
            if work.cancelled():
                return
            work.set_result(None)
            if isinstance(outcome, StoreError) or outcome.headers:
                Responder._begin(self, message, partial(router.answer, sent=Sent(at, timeout, shift, outcome)))
                return
            del self._running[id(message)]
            self._send(message, outcome.data, None)
            router.heard_from.add(address.source)
            router.count(address, "ok", at)

        try:
            self._bus.ask(address.onward, message.data, timeout, headers, _envelope, pass_back)
        except NotPublishedError:
            return False
        self._running[id(message)] = work, message
        return True


def _envelope(message: Msg) -> Msg | None:
    return message if is_envelope(message) else None
