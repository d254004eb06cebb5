"""Takes the venue's word on orders to the desk: replies to placements, pushes and rows of the order list."""

import asyncio
import contextlib
import itertools
import time
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from datetime import date

from venuebus.adapters import Context, Desk, Evidence, Receipts, Report
from venuebus.errors import NotSentError, RequestError, StoreError, VenueError
from venuebus.models import ErrorCode, Order, OrderState
from venuebus_futu import days, normalize
from venuebus_futu.codec import MalformedError, Message, Protocol, optional
from venuebus_futu.config import FutuSettings
from venuebus_futu.health import OrderHealth
from venuebus_futu.identity import LOCAL_ID, Identities
from venuebus_futu.normalize import Notice, Update
from venuebus_futu.pushes import Pushes, remember

MAX_HELD = 10_000
"""Orders whose pushes wait for a reply or for the journal. Past it the connection is dropped."""
MAX_HELD_EACH = 100
"""Quantities are totals, so the oldest push can go."""
LAPSE_SECONDS = 60.0
"""How often dialect 2015 looks for orders whose day is over."""
_RETRY_SECONDS = 0.1
_ALERT_SECONDS = 0.5


@dataclass(slots=True)
class _Held:
    heard: float
    updates: list[Update] = field(default_factory=list)


class Tracker:
    def __init__(self, context: Context, settings: FutuSettings, desk: Desk) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self.identities = Identities(desk)
        self.receipts = Receipts(desk)
        self._held: dict[tuple[str | None, str | None], _Held] = {}
        self._holding = asyncio.Event()
        self._given_up: OrderedDict[str, _Held] = OrderedDict()
        """By LocalID: pushes that were published as external, in case a reply comes later still."""
        next_list = max(settings.poll_interval, settings.rate_limit.poll_gap) if settings.modern else 0
        self.health = OrderHealth(context, desk, settings.order_timeout + next_list)
        self._pushes = Pushes()
        self._lapse_due = 0.0
        self._newest = 0
        """The latest time of placing that a push has given since the last look for lapsed orders."""
        self._day: date | None = None
        self._doubted: dict[str, None] = {}

    def out_of_touch(self) -> None:
        """Call when a connection ends or begins: whatever was pushed in between is gone."""
        self.health.reset()
        self._end_lapsed()
        self.identities.new_connection()
        for order in self._desk.live():
            if not order.venue_order_id and order.state is not OrderState.PENDING:
                reason = "the connection was lost before Futu gave the order's OrderID"
                self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=reason))
        if not self._settings.modern:
            self._doubted = dict.fromkeys(order.client_order_id for order in self._desk.live())
            self._alert()

    def refused(self, order: Order, refusal: RequestError) -> None:
        """An order that may have ended unheard, and then cannot be cancelled, is no longer known to be working."""
        if order.client_order_id not in self._doubted or refusal.retryable:
            return
        if days.may_be_over(order, time.time_ns()):
            self._desk.lapse(order)
        else:
            reason = f"it may have ended while the adapter was offline; Futu refused to cancel it: {refusal.message}"
            self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=reason, venue_code=refusal.venue_code))

    def check_id(self, order: Order, *, adds_risk: bool) -> None:
        """Raise NotSentError if the OrderID may be another order's by now, and sending it is not worth that risk."""
        unheard = adds_risk and order.client_order_id in self._doubted
        if (unheard or not order.state.live) and days.may_be_over(order, days.venue_time(order, time.time_ns())):
            raise NotSentError("the order is from an earlier day, so its id may be another's", ErrorCode.CONFLICT)

    def placed(self, order: Order, sent: float, reply: Message) -> None:
        try:
            local_id = normalize.identifier(reply.data, "LocalID")
        except MalformedError:
            local_id = None
        self.identities.answered(order, local_id)
        refs = {LOCAL_ID: local_id} if local_id else None
        if (failure := _failure(reply, local_id)) is None:
            self.receipts.hold(order, sent, None, refs)
        else:
            self._desk.report(order, replace(failure, as_of=sent, refs=refs))
            if failure.state is OrderState.UNKNOWN or normalize.cannot_trade(reply):
                self.health.failed(order.client_order_id, failure.reason or "", locked=normalize.says_locked(reply))
            else:
                self.health.refused(order.client_order_id)
        if local_id is None or not (self._held or local_id in self._given_up):
            return
        keys = [key for key, held in self._held.items() if key[0] == local_id and held.heard >= sent]
        early = [self._given_up.pop(local_id, None), *map(self._held.pop, keys)]
        for held in early:
            for update in held.updates if held and held.heard >= sent else ():
                self._take(update)

    def pushed(self, message: Message) -> None:
        if message.code:
            raise MalformedError(f"a push has ErrCode {message.code}")
        if optional(message.data, "EnvType") not in (None, int(self._settings.paper)):
            return
        if message.protocol == Protocol.ERROR_PUSH:
            self._notice(normalize.notice(message.data))
            return
        update = normalize.update(message.data)
        if not (update.local_id or update.order_id):
            raise MalformedError("it is unmatched, since its LocalID and OrderID are both 0")
        self._take(update)
        if (placed := update.report.ts_placed) and (day := days.trading_day(placed)) != self._day:
            self._day, self._newest, self._lapse_due = day, max(self._newest, placed), 0
            self._holding.set()

    async def maintain(self) -> None:
        """Publishes the held pushes that no reply has claimed, ends lapsed orders, and keeps the alerts true."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ALERT_SECONDS):
                    await self._holding.wait()
            self._holding.clear()
            with contextlib.suppress(StoreError, VenueError):
                await self.release()
                if time.monotonic() >= self._lapse_due:
                    self._end_lapsed()
            self.health.review()
            self._alert()
            if self._held:
                self._holding.set()
            await asyncio.sleep(_RETRY_SECONDS)

    async def release(self) -> None:
        for key, held in list(self._held.items()):
            if self.identities.awaited(held.updates[0], held.heard, time.monotonic()):
                continue
            known = await self.identities.find_holder(held.updates[0])
            if self._held.get(key) is held:
                for update in held.updates:
                    self.conclude(update, known)
                del self._held[key]
                if key[0] and not known:
                    remember(self._given_up, key[0], held)

    def conclude(self, update: Update, known: Order | None, *, ambiguous: bool = False) -> Order | None:
        """For an update that no LocalID of this connection explains. `known` is what the journal has for its id."""
        known = self.identities.holder(update) or known
        if order := known or (None if ambiguous else self.identities.ours_from_earlier(update)):
            return self.apply(order, update)
        if update.order_id is None:
            return None
        report = self._report(None, update)
        return self._desk.report_external(
            update.order_id, report, symbol=update.symbol, side=update.side, type=update.type
        )

    def apply(self, order: Order, update: Update) -> Order:
        desk, name, state = self._desk, order.client_order_id, update.report.state
        order = desk.get(name) or order
        if state is OrderState.REJECTED:
            self.health.refused(name)
        elif state not in (None, OrderState.UNKNOWN):
            self.health.confirmed(name, first=not order.venue_order_id)
        if not order.venue_order_id and (twin := self.identities.holder(update)) and twin.external:
            self.receipts.release()
            order = desk.join(twin, desk.get(name) or order)
        report = self._report(order, update)
        if report.state is not None:
            self._doubted.pop(name, None)
        return self.receipts.report(order, report)

    def _report(self, order: Order | None, update: Update) -> Report:
        return update.report if self._settings.modern else self._pushes.report(order, update)

    def _end_lapsed(self) -> None:
        """With no list to ask, the time alone ends an order. In 2016 it must also have left the list."""
        now, newest = time.time_ns(), self._newest
        self._lapse_due, self._newest = time.monotonic() + LAPSE_SECONDS, 0
        for order in () if self._settings.modern else self._desk.live():
            # An order that the broker has not named may have been placed after the push that gave `newest`.
            dated = newest if order.venue_order_id else 0
            if order.state is not OrderState.PENDING and days.is_over(order, max(dated, days.venue_time(order, now))):
                self._desk.lapse(order)

    def _take(self, update: Update) -> None:
        key = (update.local_id, update.order_id)
        if key not in self._held:
            if order := self.identities.ours(update) or self.identities.holder(update):
                self.apply(order, update)
                return
            if len(self._held) >= MAX_HELD:
                raise VenueError(f"the pushes of {MAX_HELD} orders are waiting to be matched")
            self._held[key] = _Held(time.monotonic())
            self._holding.set()
        updates = self._held[key].updates
        updates.append(update)
        del updates[:-MAX_HELD_EACH]

    def _notice(self, notice: Notice) -> None:
        failure = self._pushes.noticed(notice)
        if any(order_id == notice.order_id for _, order_id in self._held):
            return
        if failure and (order := self.identities.holder(failure)):
            self.apply(order, failure)
        elif (order := self._desk.match(notice.order_id)) is None:
            self._context.faults.report(f"an error push for order {notice.order_id} is unmatched: {notice.reason}")
        elif order.state.live:
            # As a push, it would pass for the one that confirms an order.
            remark = Report(evidence=Evidence.REPLY, state=order.state, reason=notice.reason, venue_code=notice.code)
            self._desk.report(order, remark)

    def _alert(self) -> None:
        self._doubted = {
            name: None for name in self._doubted if (order := self._desk.get(name)) is not None and order.state.live
        }
        if not self._doubted:
            self._context.status.clear("missed_pushes")
            return
        some = ", ".join(itertools.islice(self._doubted, 20)) + (", ..." if len(self._doubted) > 20 else "")
        message = (
            f"{len(self._doubted)} may have changed while the adapter was offline; check in the desktop app: {some}"
        )
        self._context.status.alert("missed_pushes", message)


def _failure(reply: Message, local_id: str | None) -> Report | None:
    """What a reply says of an order, unless it is a receipt."""
    try:
        normalize.check_result(reply)
    except RequestError as refusal:
        return Report(
            evidence=Evidence.REPLY,
            state=OrderState.REJECTED,
            reason=refusal.message,
            error_code=refusal.code,
            venue_code=refusal.venue_code,
        )
    except VenueError as doubt:
        return Report(state=OrderState.UNKNOWN, reason=str(doubt), venue_code=str(reply.code) if reply.code else None)
    if local_id is None:
        return Report(state=OrderState.UNKNOWN, reason="Futu accepted the order, but gave no LocalID to follow it by")
    return None
