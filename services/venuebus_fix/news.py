"""Takes whatever the broker says of an order to the desk, and to the request that awaits it."""

import time
from dataclasses import dataclass, field, replace

from venuebus.adapters import Context, Desk, Evidence, Report
from venuebus.adapters.fix import MalformedError, Message, MsgType, Tag
from venuebus.models import ErrorCode, Order, OrderState, TimeInForce
from venuebus_fix import chain
from venuebus_fix.commands import CANCEL, REPLACE, Commands
from venuebus_fix.health import Health
from venuebus_fix.hours import Schedule
from venuebus_fix.normalize import orders as normalize
from venuebus_fix.normalize.orders import NEW, PENDING_NEW, REPLACED, RESTATED, OrderMessage
from venuebus_fix.normalize.values import identifier
from venuebus_fix.owners import Owners
from venuebus_fix.repeats import Seen
from venuebus_fix.replacements import along_the_chain
from venuebus_fix.statuses import Statuses
from venuebus_fix.symbols import Symbols, alike

PENDING_SECONDS = 1.0
"""How long a Pending New keeps the caller waiting for the real answer."""
_S = OrderState
_DIGEST = (Tag.EXEC_ID, Tag.EXEC_TYPE, Tag.ORD_STATUS, Tag.CUM_QTY, Tag.ORDER_QTY, Tag.PRICE, Tag.TRANSACT_TIME)
_PASSING_REASONS = (*normalize.PENDING_REASONS.values(), normalize.DONE_FOR_DAY)
_ORDER_REFUSED = (MsgType.NEW_ORDER_SINGLE, None)


@dataclass(slots=True, kw_only=True)
class OrderNews:
    context: Context
    desk: Desk
    owners: Owners
    commands: Commands
    statuses: Statuses
    health: Health
    symbols: Symbols
    schedule: Schedule
    quirks: normalize.Quirks
    account: str | None
    day_orders: bool
    lag: float
    _seen: Seen = field(default_factory=Seen)

    async def execution(self, message: Message) -> None:
        said = OrderMessage(message)
        order = await self.owners.find(said)
        if said.rejection and self._took_rejection(order, said):
            return
        if order is None:
            self._external(said)
            return
        first_answer = order.venue_order_id is None and not order.external
        if first_answer and said.venue_id:
            order = self._with_twin(order, said.venue_id)
        if correction := normalize.correction(said.fields, self.quirks):
            if first_answer:
                order = self.desk.report(order, Report(venue_order_id=said.venue_id))
            await self.desk.correct(order, correction)
            return
        if not said.status and self._is_old(order, said):
            return
        self.health.heard(first_answer=first_answer)
        unheard = said.repeat and not said.status and await self._is_unheard(order, said)
        self._apply(self.desk.get(order.client_order_id) or order, said, unheard=unheard)

    async def cancel_reject(self, message: Message) -> None:
        said = OrderMessage(message)
        if order := await self.owners.find(said):
            self._change_refused(order, message, said.named)
        elif not said.repeat:
            raise MalformedError("a cancel reject matches no order")

    def reject(self, kind: str | None, request_id: str, message: Message) -> bool:
        """For a Reject or a BusinessMessageReject. Returns whether it was of an order, a cancel or a replacement."""
        if kind == MsgType.ORDER_STATUS_REQUEST or (order := self.owners.named(request_id)) is None:
            return False
        if request_id != chain.current(order):
            self._change_refused(order, message, request_id)
            return True
        # With no type, it may as well be about a status request, which names the order in the same way.
        unanswered = order.venue_order_id is None and (kind or order.state is _S.PENDING)
        if kind in _ORDER_REFUSED and unanswered:
            self._order_refused(order, message)
            return True
        return False

    def _took_rejection(self, order: Order | None, said: OrderMessage) -> bool:
        """The status Rejected also answers a cancel, a replacement, or a question about an order that is not there."""
        message, fields, request_id, status = said.message, said.fields, said.named, said.status
        denied, named = normalize.denies_the_order(message), said.venue_id is not None
        asking = order is not None and self.statuses.is_asking(order)
        # A broker may turn a status request down with what looks like the order's own rejection.
        accepted = order is not None and order.venue_order_id is not None
        of_the_question = normalize.is_unsupported(message) or "status" in fields.get(Tag.TEXT, "").lower()
        if asking and not status and (denied or of_the_question or (accepted and not named)):
            self.statuses.denied(order, message)
            return True
        if status:
            # The rejection of a replacement, or of a second order with this id, leaves the order working.
            of_another = order is not None and (
                request_id not in (None, chain.current(order))
                or (accepted and fields.get(Tag.ORD_REJ_REASON) == normalize.DUPLICATE)
            )
            if (order or named) and normalize.shows_a_rejected_order(message) and not of_another:
                return False
            self.statuses.denied(order, message)
            return True
        if order is None:
            return False
        if request_id and request_id != chain.current(order):
            ours = request_id == chain.pending(order) or self.owners.named(request_id) is not None
            if ours or order.venue_order_id:
                self._change_refused(order, message, request_id)
                return True
        awaited = self.commands.awaited(order, CANCEL) or self.commands.awaited(order, REPLACE)
        # An answer to a question may come long after it was given up.
        if not (accepted or (denied and (awaited or order.state is not _S.PENDING))):
            # The figures on the refusal of a duplicate are those of the other order.
            self._order_refused(order, message)
            self.statuses.shown(order, message)
            return True
        working = fields.get(Tag.ORD_STATUS) != normalize.REJECTED
        if awaited or working or denied or fields.get(Tag.ORD_REJ_REASON) == normalize.DUPLICATE:
            self._change_refused(order, message, awaited.request_id if awaited else None)
            return True
        return False

    def _order_refused(self, order: Order, message: Message) -> None:
        refused = normalize.refusal(message, self.quirks)
        if refused.code is ErrorCode.RATE_LIMITED:
            self.commands.pacer.refused()
        if order.state.live and not normalize.is_repeat(message.fields):
            self.health.refused(message, refused.text)
        self.desk.report(order, normalize.rejection(refused))

    def _change_refused(self, order: Order, message: Message, request_id: str | None) -> None:
        fields, refused = message.fields, normalize.refusal(message, self.quirks)
        if refused.code is ErrorCode.RATE_LIMITED and not normalize.is_repeat(fields):
            self.commands.pacer.refused()
        # Some brokers answer with the order's own id, and only say which kind of request they refuse.
        vague = request_id in (None, chain.current(order)) and not normalize.is_repeat(fields)
        kinds = {"1": [CANCEL], "2": [REPLACE]}.get(fields.get(Tag.CXL_REJ_RESPONSE_TO, ""), [REPLACE, CANCEL])
        for kind in kinds if vague else (CANCEL, REPLACE):
            if (awaited := self.commands.awaited(order, kind)) and (vague or awaited.request_id == request_id):
                awaited.end(message)
                request_id = awaited.request_id
                break
        if request_id and request_id == chain.pending(order) and refused.certain:
            order = self.desk.report(order, Report(refs={chain.NEXT: None}))
        said = None if normalize.denies_the_order(message) else normalize.state(fields)
        # A resent refusal is news only to an order that has waited for it.
        stale = normalize.is_repeat(fields) and order.state is not _S.UNKNOWN
        if stale or not refused.certain or refused.code is ErrorCode.RATE_LIMITED:
            return
        if said is None or not said.live:
            self.statuses.doubt(order)
        if said in (_S.FILLED, _S.CANCELLED) and order.state.live:
            self.desk.start_task(self._end_unless_told(order, said, refused.text))
        elif said is _S.OPEN and order.venue_order_id and not chain.pending(order):
            reason = normalize.PENDING_REASONS.get(fields[Tag.ORD_STATUS])
            self.desk.report(order, _tidy(order, Report(evidence=Evidence.REPLY, state=said, reason=reason)))

    async def _end_unless_told(self, order: Order, state: OrderState, text: str) -> None:
        """The order's own report, which has its fills, may be just behind the refusal."""
        order = await self.desk.wait_for(order, lambda order: not order.state.live, self.lag)
        if order.state.live:
            # With no total, fills may have been missed.
            ending = _S.FILLED if state is _S.FILLED and not chain.pending(order) else _S.CLOSED
            self.desk.report(order, Report(evidence=Evidence.REPLY, state=ending, reason=text))

    def _external(self, said: OrderMessage) -> None:
        message, fields, venue_id, request_id = said.message, said.fields, said.venue_id, said.named
        report = normalize.description(normalize.execution(said, None, self.quirks), fields)
        # A mass status with no orders can be one report of none.
        if venue_id is None or (fields.get(Tag.TOT_NUM_REPORTS) == "0" and not report.quantity):
            if fields.get(Tag.TOT_NUM_REPORTS) != "0" and (request_id or report.quantity):
                self.statuses.unreadable()
            self.statuses.shown(None, message)
            if said.repeat or Tag.MASS_STATUS_REQ_ID in fields:
                return
            raise MalformedError("an execution report matches no order, and has no OrderID")
        if not alike(self.account, fields.get(Tag.ACCOUNT)):
            self.statuses.shown(None, message)
            return
        symbol, side = self.symbols.ours(fields), normalize.side(fields)
        reused = request_id and self.desk.match(venue_id, about=Report(symbol=symbol, side=side))
        if report.state is None:
            report = replace(report, state=_S.CANCELLED if self._is_done(report, None) else _S.UNKNOWN)
        listed = self.statuses.asked_at(message, None)
        refs = {chain.CURRENT: request_id} if request_id and self.owners.is_free(request_id) else None
        first = replace(report, refs=refs, as_of=listed)
        first = replace(first, evidence=Evidence.PUSH if listed is None else Evidence.LISTING)
        key, kind = f"{venue_id}-{request_id}" if reused else venue_id, normalize.order_type(fields)
        order = self.desk.report_external(key, first, symbol=symbol, side=side, type=kind)
        self._is_old(order, said)
        self.statuses.shown(order, message)

    def _with_twin(self, order: Order, venue_id: str) -> Order:
        """A list that left out the ClOrdID may have shown this order as somebody else's."""
        match = self.desk.match
        twin = match(venue_id) and match(venue_id, about=Report(symbol=order.symbol, side=order.side))
        return self.desk.join(twin, order) if twin and twin.external and twin.ts_created >= order.ts_created else order

    def _is_old(self, order: Order, said: OrderMessage) -> bool:
        """Whether this very report has come before. Its terms could otherwise undo a later replacement."""
        get = said.fields.get
        if get(Tag.EXEC_ID, "0") == "0":
            return False
        if self._seen.add((order.client_order_id, get(Tag.CL_ORD_ID), *map(get, _DIGEST))):
            return False
        # Some brokers answer a status request with a copy of their latest report.
        return not (self.statuses.is_asking(order) and Tag.CUM_QTY in said.fields and not said.repeat)

    async def _is_unheard(self, order: Order, said: OrderMessage) -> bool:
        """Whether a resent fill with no total is new to the journal. A fill there with no id may be this one."""
        if Tag.CUM_QTY in said.fields or not (fill_id := identifier(said.fields, Tag.EXEC_ID)):
            return False
        return not {None, fill_id} & {fill.fill_id for fill in await self.desk.fills(order)}

    def _apply(self, order: Order, said: OrderMessage, *, unheard: bool) -> None:
        message, fields, kind, status, repeat = said.message, said.fields, said.kind, said.status, said.repeat
        report = normalize.execution(said, order.filled_quantity, self.quirks, unheard=unheard)
        if report.filled_quantity is None and fields.get(Tag.CUM_QTY):
            self.context.faults.report("an execution report has a CumQty that cannot be read", message.frame)
            self.statuses.doubt(order)
        if report.state is _S.REJECTED:
            refused = normalize.rejection(normalize.refusal(message, self.quirks))
            report = replace(refused, venue_order_id=report.venue_order_id, filled_quantity=report.filled_quantity)
        elif self._is_done(report, order):
            report = replace(report, state=_S.CANCELLED)
        if repeat and order.counted_fills and not report.fill_id and _has_more_traded(report, order):
            # It may be from before a bust. A fill that we lack comes with a report of its own, or in a status.
            state = None if report.state is _S.FILLED else report.state
            report = replace(report, state=state, filled_quantity=None, average_price=None)
            self.statuses.doubt(order)
        if repeat and kind == NEW and order.venue_order_id:
            report = replace(report, price=None, quantity=None)
        elif order.price is None and not order.external:
            report.price = None
        cancel, amend = self.commands.awaited(order, CANCEL), self.commands.awaited(order, REPLACE)
        step = along_the_chain(order, said, report, amending=amend is not None)
        report, replaced, held_as, named = step.report, step.confirms, chain.current(order), said.named
        if held_as and chain.CURRENT in (report.refs or ()):
            self.owners.remember(held_as, order)
        elif (
            order.external
            and named
            and (held_as is None or (status and not report.reason))
            and self.owners.is_free(named)
        ):
            report = replace(report, refs={chain.CURRENT: named})
        if replaced and amend and amend.asked and kind == REPLACED:
            # A confirmation need not repeat the terms.
            price = amend.asked.price if report.price is None else report.price
            report = replace(report, price=price, quantity=report.quantity or amend.asked.quantity)
        if status and (asked := self.statuses.asked_at(message, order)) is not None:
            report = replace(report, evidence=Evidence.LISTING, as_of=asked)
        elif cancel and report.state is _S.CANCELLED:
            report = replace(report, evidence=Evidence.REPLY, as_of=cancel.as_of)
        elif kind == RESTATED and not repeat:
            report = replace(report, evidence=Evidence.SEQUENCED)
        may_work = order.state.live or (status and order.state is _S.CLOSED)
        working = report.state is not None and report.state.live and may_work and not repeat
        if working and (today := self.schedule.trading_day(time.time())):
            report.trading_day = today[0]
        if fields.get(Tag.ORD_STATUS) == PENDING_NEW and order.state is _S.PENDING and not report.filled_quantity:
            self.desk.start_task(self._accept_unless_told(order, report))
            return
        order = self.desk.report(order, _tidy(order, report))
        if not step.superseded:
            self.statuses.shown(order, message)
        elif Tag.MASS_STATUS_REQ_ID in fields:
            self.statuses.shown(None, message)
        if amend and (replaced or order.state in (_S.CANCELLED, _S.REJECTED)):
            amend.end()
        if cancel and report.state is not None and not (report.state.live or order.state.live):
            cancel.end()

    async def _accept_unless_told(self, order: Order, report: Report) -> None:
        order = await self.desk.wait_for(order, lambda order: order.state is not _S.PENDING, PENDING_SECONDS)
        if order.state in (_S.PENDING, _S.UNKNOWN) and order.venue_order_id is None:
            self.desk.report(order, report)

    def _is_done(self, report: Report, order: Order | None) -> bool:
        """Done for Day ends a day order. Any other works again tomorrow."""
        if report.reason != normalize.DONE_FOR_DAY:
            return False
        lasts = (order.time_in_force if order else None) or report.time_in_force
        if lasts in (None, TimeInForce.BOOK_OR_CANCEL):
            return self.day_orders
        return lasts in (TimeInForce.DAY, TimeInForce.IOC, TimeInForce.FOK)


def _has_more_traded(report: Report, order: Order) -> bool:
    return (report.filled_quantity or 0) > (order.filled_quantity or 0)


def _tidy(order: Order, report: Report) -> Report:
    """Takes away a reason such as "pending cancel" once it no longer holds."""
    if report.state is None and report.reason == normalize.DONE_FOR_DAY and order.state.live:
        return replace(report, state=_S.OPEN)
    passed = order.reason in _PASSING_REASONS and order.state.live and report.state is _S.OPEN and not report.reason
    return replace(report, sets={"reason": None}) if passed else report
