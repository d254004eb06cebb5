"""Asks the broker how orders stand: by mass status, or else with a status request for each."""

import asyncio
import itertools
import time
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from venuebus.adapters import Desk, Evidence, Report
from venuebus.adapters.fix import Connection, Message, Tag
from venuebus.errors import VenueError
from venuebus.models import Order, OrderState
from venuebus_fix import chain
from venuebus_fix.config import FixSettings
from venuebus_fix.features import MASS_STATUS, ORDER_STATUS
from venuebus_fix.health import Health
from venuebus_fix.hours import Schedule
from venuebus_fix.normalize import orders as normalize
from venuebus_fix.outgoing import Body, Outgoing
from venuebus_fix.questions import Answer, Questions

AT_ONCE = 50
"""Status requests that are open together. With more orders than this in doubt, a mass status is cheaper."""
ROUTINE_REQUESTS = 100
"""The most that a round sends when nothing is in doubt."""
_MAX_TIMES = 10_000
_GONE = "the broker does not have the order, and has not said whether any more of it traded"
_NEVER_SEEN = "the broker does not know the order; most likely it never arrived"
_MISSED = "news of it may have been missed, and the broker cannot be asked; a cancel or its next report settles it"


@dataclass(slots=True)
class _List:
    """One mass status."""

    request_id: str
    asked: float
    seen: set[str] = field(default_factory=set)
    rows: int = 0
    spoilt: bool = False
    """Whether a row could not be read, and so might be any order's."""
    whole: bool = False


@dataclass(slots=True)
class _Doubt:
    due: float
    pause: float


class Statuses:
    def __init__(
        self,
        settings: FixSettings,
        desk: Desk,
        questions: Questions,
        outgoing: Outgoing,
        schedule: Schedule,
        health: Health,
        ids: chain.Ids,
    ) -> None:
        self._settings, self._desk, self._questions, self._outgoing = settings, desk, questions, outgoing
        self._schedule, self._health, self._ids, self._features = schedule, health, ids, questions.features
        self._step = min(settings.venue_lag / 5, settings.poll_interval, 1)
        self._turn = asyncio.Lock()
        self._list: _List | None = None
        self._asking: dict[str, str] = {}
        """The ClOrdID by which each order is being asked about."""
        self._times: OrderedDict[str, float] = OrderedDict()
        """When questions were sent, by their id or their order's, for answers that come late too."""
        self._doubts: dict[str, _Doubt] = {}
        self._blamed: set[str] = set()
        self._rotation = 0

    @property
    def available(self) -> bool:
        return not all(map(self._features.lack, (MASS_STATUS, ORDER_STATUS)))

    def doubt(self, order: Order) -> None:
        """Ask about the order soon, and until the broker shows it."""
        if order.state.live:
            self._doubts.setdefault(order.client_order_id, _Doubt(0, self._step))

    def is_asking(self, order: Order) -> bool:
        return order.client_order_id in self._asking

    def asked_at(self, message: Message, order: Order | None) -> float | None:
        """When the question was sent, if this answers one."""
        fields = message.fields
        if normalize.is_repeat(fields):
            return None
        if request_id := fields.get(Tag.MASS_STATUS_REQ_ID) or fields.get(Tag.ORD_STATUS_REQ_ID):
            return self._times.get(request_id)
        return self._times.pop(f"of {order.client_order_id}", None) if order else None

    def shown(self, order: Order | None, message: Message) -> None:
        """Call it for each execution report, with the order that it has shown to exist."""
        fields, current = message.fields, self._list
        if current and fields.get(Tag.MASS_STATUS_REQ_ID) == current.request_id and not normalize.is_repeat(fields):
            if order:
                current.seen.add(order.client_order_id)
            self._questions.deliver(current.request_id, message)
        if order and (self._doubts or self._asking) and not normalize.is_repeat(fields):
            if normalize.is_status(fields) or order.client_order_id in self._asking:
                self._doubts.pop(order.client_order_id, None)
            if request_id := self._asking.get(order.client_order_id):
                self._questions.deliver(request_id, message)

    def unreadable(self) -> None:
        if self._list:
            self._list.spoilt = True

    def denied(self, order: Order | None, message: Message) -> None:
        """For a report that answers a question with a rejection, and shows no order."""
        fields = message.fields
        if normalize.is_repeat(fields):
            return
        if normalize.is_row(fields):
            self.shown(None, message)
        elif request_id := fields.get(Tag.MASS_STATUS_REQ_ID):
            self._questions.refuse(request_id, message)
        elif order and (asked_by := self._asking.get(order.client_order_id)):
            self._questions.refuse(asked_by, message)

    async def keep_up(self, link: Connection, reconciled: asyncio.Event, *, missed: bool) -> None:
        """For as long as the connection lasts. `missed` says that no resend covers the time before it."""
        self._blamed.clear()
        day, routine = None, 0.0
        while True:
            await link.in_step()
            missed = missed or link.lost_news.is_set()
            link.lost_news.clear()
            today = self._schedule.trading_day(time.time())
            everything = missed or not reconciled.is_set() or today != day
            if everything or time.monotonic() >= routine:
                await self._survey(today if today != day else None, everything=everything, missed=missed)
                day, missed, routine = today, False, time.monotonic() + self._settings.poll_interval
                reconciled.set()
            if due := self._due():
                await self._round(due, mass=len(due) > AT_ONCE, insist=True)
            await asyncio.sleep(self._step)

    async def look_again(self) -> None:
        """A broker that cannot be asked has nothing more to show than its reports have."""
        orders = [*self._desk.live(), *self._desk.to_check()]
        unanswered = await self._round(orders, mass=True)
        if len(unanswered) == len(orders) and any(order.state.live for order in unanswered) and self.available:
            raise VenueError("the broker did not say how its orders stand")

    async def _survey(self, new_day: tuple[date, float] | None, *, everything: bool, missed: bool) -> None:
        before = self._desk.live()
        unanswered = await self._round(before if everything else self._in_turn(before), mass=True)
        if new_day:
            # Only now, so that an order which the broker shows to be working is spared.
            self._desk.new_day(new_day[0], int(new_day[1] * 1e9))
        for order in unanswered if missed else ():
            if self._desk.get(order.client_order_id) == order:
                self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=_MISSED))

    def _in_turn(self, live: list[Order]) -> list[Order]:
        if len(live) <= ROUTINE_REQUESTS or not self._features.lack(MASS_STATUS):
            return live
        self._rotation = (self._rotation + ROUTINE_REQUESTS) % len(live)
        return (live[self._rotation :] + live[: self._rotation])[:ROUTINE_REQUESTS]

    def _due(self) -> list[Order]:
        if all(map(self._features.refusal, (MASS_STATUS, ORDER_STATUS))):
            self._doubts.clear()
            return []
        now, due, doubts = time.monotonic(), [], {}
        for order in self._desk.live():
            doubt = self._doubts.get(order.client_order_id)
            if doubt or order.state is OrderState.UNKNOWN:
                doubt = doubts[order.client_order_id] = doubt or _Doubt(0, self._step)
                if doubt.due <= now:
                    doubt.due, doubt.pause = now + doubt.pause, min(1.5 * doubt.pause, self._settings.poll_interval)
                    due.append(order)
        self._doubts = doubts
        return due + (self._desk.to_check(AT_ONCE * 10) if self.available else [])

    async def _round(self, orders: Iterable[Order], *, mass: bool, insist: bool = False) -> list[Order]:
        """Returns the orders of which the broker said nothing. With `insist`, it asks despite earlier silence."""
        lack = self._features.refusal if insist and not self.available else self._features.lack
        async with self._turn:
            left = {order.client_order_id: order for order in orders if order.state is not OrderState.PENDING}
            asked, listed = len(left), None
            if (mass or lack(ORDER_STATUS)) and not lack(MASS_STATUS):
                listed = await self._list_all(left)
            # An order that a whole list lacks may have ended in a way that only its own status shows.
            whole = listed and listed.whole
            single = [order for order in left.values() if order.state.live or order.inferred or not whole]
            for start in range(0, len(single), AT_ONCE):
                if lack(ORDER_STATUS):
                    break
                batch = single[start : start + AT_ONCE]
                answers = await asyncio.gather(*map(self._ask_about, batch), return_exceptions=True)
                for order, answered in zip(batch, answers, strict=True):
                    if isinstance(answered, BaseException):
                        raise answered
                    if answered:
                        del left[order.client_order_id]
                if answers.count(None) == AT_ONCE:
                    break
            if left and listed is None and not lack(MASS_STATUS):
                listed = await self._list_all(left)
            if listed and listed.whole:
                for order in left.values():
                    self._absent(order, listed.asked)
                return []
            if len(left) == asked and not (listed and listed.rows):
                self._note_silence(left)
            return list(left.values())

    def _note_silence(self, left: dict[str, Order]) -> None:
        """Some brokers never answer for an order that they lack, so each order counts against the broker once."""
        working = {name for name, order in left.items() if order.state.live and order.venue_order_id}
        spoke = any(self._features.proven(one) and not self._features.lack(one) for one in (MASS_STATUS, ORDER_STATUS))
        if spoke and working - self._blamed:
            self._blamed = working | (self._blamed if len(self._blamed) < _MAX_TIMES else set())
            self._health.went_mute()

    async def _list_all(self, left: dict[str, Order]) -> _List:
        """Takes the orders that it shows out of `left`."""
        listed = self._list = _List(self._ids.new(), self._desk.now())
        counter = itertools.count(1)

        def is_last(message: Message) -> bool:
            count, total = next(counter), message.integer(Tag.TOT_NUM_REPORTS)
            marked = message.fields.get(Tag.LAST_RPT_REQUESTED) == "Y"
            listed.spoilt = listed.spoilt or (marked and count < (total or 0))
            return marked or (total is not None and count >= total and Tag.LAST_RPT_REQUESTED not in message.fields)

        try:
            body = partial(self._timed, listed.request_id, self._outgoing.mass_status(listed.request_id))
            answer = await self._questions.ask(MASS_STATUS, listed.request_id, body, is_last)
        finally:
            self._list = None
        refusal = answer.refusal
        empty = refusal is not None and not answer.count and _says_empty(refusal)
        if empty:
            self._features.answered(MASS_STATUS)
        listed.rows, listed.whole = answer.count, (answer.whole or empty) and not listed.spoilt
        for name in listed.seen:
            left.pop(name, None)
        return listed

    async def _ask_about(self, order: Order) -> bool | None:
        """True if the broker showed the order or denied it, False if it refused to say, and None for silence."""
        asked = self._desk.now()
        order = self._desk.get(order.client_order_id) or order
        if (current := chain.current(order)) is None:
            return False
        answers = [await self._ask_by(order, current)]
        for other in chain.maybe_current(order):
            if other in chain.maybe_current(self._desk.get(order.client_order_id) or order):
                # Given its own id as well, a broker could echo a ClOrdID that it has never taken.
                answers.append(await self._ask_by(order.replacing({"venue_order_id": None}), other))
        if any(answer.count for answer in answers):
            return True
        if all(answer.refusal and _says_empty(answer.refusal) for answer in answers):
            self._features.answered(ORDER_STATUS)
            self._absent(order, asked)
            return True
        return False if answers[0].refusal else None

    async def _ask_by(self, order: Order, cl_ord_id: str) -> Answer:
        name = order.client_order_id

        def body() -> Body:
            self._asking[name], request_id = cl_ord_id, self._ids.new()
            self._times.setdefault(f"of {name}", self._desk.now())
            return self._timed(request_id, self._outgoing.order_status(order, cl_ord_id, request_id))

        try:
            answer = await self._questions.ask(ORDER_STATUS, cl_ord_id, body, lambda _: True)
        finally:
            self._asking.pop(name, None)
        if answer.count or answer.refusal:
            self._times.pop(f"of {name}", None)
        return answer

    def _timed(self, request_id: str, body: Body) -> Body:
        self._times[request_id] = self._desk.now()
        while len(self._times) > _MAX_TIMES:
            self._times.popitem(last=False)
        return body

    def _absent(self, order: Order, asked: float) -> None:
        reason = _GONE if order.venue_order_id else _NEVER_SEEN
        absence = Report(evidence=Evidence.ABSENCE, as_of=asked, state=OrderState.CLOSED, reason=reason)
        self.doubt(self._desk.report(order, absence))


def _says_empty(refusal: Message) -> bool:
    """Whether an answer in the form of a rejection means that there is no such order, or none at all."""
    if normalize.denies_the_order(refusal):
        return True
    fields = refusal.fields
    bare = Tag.ORD_STATUS in fields and not fields.get(Tag.TEXT)
    return (bare or fields.get(Tag.TOT_NUM_REPORTS) == "0") and not normalize.is_unsupported(refusal)
