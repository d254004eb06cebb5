"""How far a report can be believed, given its kind and what the desk has heard since the venue was asked.

Every wait is a multiple of the source's `venue_lag`.
"""

import time
from dataclasses import replace

from venuebus.contract.models import FillKind, Order
from venuebus.runtime.orders import totals
from venuebus.runtime.orders.blotter import Blotter, Entry
from venuebus.runtime.orders.days import LAPSED, Days
from venuebus.runtime.orders.doubts import Doubts
from venuebus.runtime.orders.evidence import (
    ABSENCE,
    CARRIED,
    DAY_END,
    LISTING,
    PUSH,
    RECEIPT,
    REPLY,
    SEQUENCED,
    VERDICT,
    Correction,
    Report,
)
from venuebus.runtime.orders.memory import LONG_AGO, Memory
from venuebus.runtime.orders.rechecks import Rechecks
from venuebus.runtime.orders.states import CANCELLED, CLOSED, FILLED, PENDING, REJECTED, UNKNOWN
from venuebus.runtime.orders.transitions import WORKING

SECOND_LOOK = 0.2
"""An order that lists have shown must be missing for this long."""
PATIENCE = 2
"""One that they have never shown, or one of many that vanish together, for this long."""
SHORT_TOTAL = 4
"""Lists must show a lower total for this long before it is taken for a correction that we did not hear of."""
STALE_LIST = 24
"""For this long after a correction, lists count as behind where the order's ending suggests it."""

_ANSWERS = (REPLY, RECEIPT)
_OURS = (VERDICT, DAY_END, CARRIED)


class Scales:
    def __init__(self, blotter: Blotter, days: Days, rechecks: Rechecks, doubts: Doubts, lag: float) -> None:
        self._blotter = blotter
        self._days = days
        self._rechecks = rechecks
        self._doubts = doubts
        self._lag = lag

    def weigh(self, entry: Entry, report: Report, now: float) -> Report | None:
        """The report without what is out of date, or None if nothing is left of it."""
        order, memory, kind = entry.order, entry.memory, report.kind
        if kind in _OURS:
            return report
        if order.external and order.twin:
            return None
        asked = now if report.as_of is None else report.as_of
        if kind is ABSENCE:
            return self._absence(entry, report, asked)
        if report.correction:
            memory.lowered = None
        if report.state in WORKING:
            memory.heard = max(memory.heard, asked) if kind is LISTING else now
            if memory.missing is not None:
                self._doubts.found(entry)
        if report.price is not None or report.quantity is not None:
            report = _with_current_terms(order, memory, report, asked)
        if (memory.corrected > LONG_AGO or order.ts_corrected) and self._predates_correction(
            order, memory, report, asked
        ):
            return None
        if kind is LISTING:
            return self._listing(entry, report, asked)
        if kind in _ANSWERS:
            return self._answer(entry, report)
        if report.state is None or report.state is UNKNOWN:
            return report
        memory.confirmed = True
        after_correction = report.correction or (order.ts_corrected and (report.ts_event or 0) > order.ts_corrected)
        if after_correction and report.state is CANCELLED:
            memory.final = report.filled_quantity is not None
            if totals.overtaken(order, report):
                # A list which lagged has put the busted quantity back.
                return _as_correction(report)
        if (
            not order.state.live
            and report.trading_day
            and report.trading_day > (order.trading_day or report.trading_day)
        ):
            return replace(report, evidence=SEQUENCED)
        return report

    def note(self, entry: Entry, before: Order, report: Report, now: float) -> None:
        """Call when a weighed report has changed the order."""
        order, memory, kind = entry.order, entry.memory, report.kind
        asked = now if report.as_of is None else report.as_of
        if order.state is not before.state and not (order.state is UNKNOWN and kind is PUSH):
            memory.stated = asked if kind in (LISTING, ABSENCE) else now
        if order.venue_order_id != before.venue_order_id:
            memory.named = LONG_AGO if kind is LISTING else now
            memory.vouched = now if order.vouched else LONG_AGO
        if order.price != before.price or order.quantity != before.quantity:
            memory.termed = asked
            memory.lists_behind = now + self._lag if kind in _ANSWERS else LONG_AGO
        if order.filled_quantity != before.filled_quantity:
            by_lists = memory.short and report.correction and report.as_of is not None and order.state.live
            memory.short, memory.lowered = None, before.filled_quantity if by_lists else None
        if report.correction and kind is not VERDICT:
            memory.corrected = now
        if not (order.state.live and before.state.live) or order.fill:
            self._note_outcome(entry, before, report)

    def _note_outcome(self, entry: Entry, before: Order, report: Report) -> None:
        order, memory, kind = entry.order, entry.memory, report.kind
        reopened = order.state.live and not before.state.live
        if reopened:
            memory.suspect, memory.reopened = False, True
            self._rechecks.drop(entry)
            if before.inferred and kind not in _OURS:
                # The lists that lacked this one may have been wrong about the others too.
                self._rechecks.hurry()
        elif not order.state.live:
            if before.state.live:
                self._doubts.ended(entry)
            if (order.twin and order.external) or kind is DAY_END:
                self._rechecks.drop(entry)
            elif before.state.live or (order.inferred, order.resolved) != (before.inferred, before.resolved):
                answered = report.evidence in (*_ANSWERS, CARRIED) and order.state in (CANCELLED, CLOSED)
                self._rechecks.ended(entry, unsure=answered or memory.reopened or bool(order.counted_fills))
        if kind in _OURS:
            return
        if order.fill and report.state in WORKING and order.state in (CANCELLED, CLOSED) and not before.state.live:
            # A late fill, or a sign that the order never ended.
            self._rechecks.soon(entry)
        if reopened or (order.state is not before.state and before.state is REJECTED):
            what = f"we showed it {before.state}, and it is {order.state}"
            self._doubts.contradicted(entry, what, lasting=before.state is CANCELLED)
        elif order.fill and order.fill.kind:
            self._doubts.contradicted(entry, f"a {order.fill.kind} changed what has traded by {order.fill.quantity}")
        elif before.resolved and not before.state.live and order.state is not before.state:
            self._doubts.contradicted(entry, f"an operator called it {before.state}, and it is {order.state}")

    def _predates_correction(self, order: Order, memory: Memory, report: Report, asked: float) -> bool:
        """Whether a higher total may be the one from before a fill was taken back."""
        total = report.filled_quantity
        higher = report.state is FILLED if total is None else total > (order.filled_quantity or 0)
        if report.correction or not higher:
            return False
        if report.kind is LISTING:
            return asked <= memory.corrected + (STALE_LIST if memory.final else 1) * self._lag
        if report.as_of is not None:
            return asked < memory.corrected
        return report.ts_event is not None and report.ts_event < (order.ts_corrected or 0)

    def _answer(self, entry: Entry, report: Report) -> Report:
        order, memory = entry.order, entry.memory
        if report.state in WORKING and report.kind is RECEIPT and memory.confirmed:
            return replace(report, state=None)
        if report.state is None or report.state.live:
            return report
        memory.suspect = False
        if order.state is FILLED and report.state is CANCELLED and memory.short:
            # A filled order cannot be cancelled, so the lists were right.
            return _as_correction(replace(report, filled_quantity=report.filled_quantity or memory.short[1]))
        return report

    def _listing(self, entry: Entry, report: Report, asked: float) -> Report | None:
        order, memory = entry.order, entry.memory
        live = report.state is not None and report.state.live
        memory.named = LONG_AGO
        if asked <= memory.stated and (live or order.resolved or memory.reopened):
            if order.resolved or report.filled_quantity is None:
                return None
            return replace(report, state=None, reason=None)
        memory.confirmed = memory.confirmed or report.state is not None
        if memory.missing is not None:
            self._doubts.found(entry)
        overdue = asked > memory.stated + self._lag
        if self._is_short(order, report):
            return self._short(entry, report, asked, suspect=live and not order.state.live)
        memory.short = None
        if order.state.live:
            return report
        memory.suspect = live and report.state is not UNKNOWN
        if not live:
            if overdue:
                self._rechecks.borne_out(entry, asked)
            return report
        later_day = report.trading_day and order.trading_day and report.trading_day > order.trading_day
        if order.state is REJECTED or later_day or (overdue and memory.suspect):
            return replace(report, evidence=SEQUENCED)
        self._rechecks.soon(entry)
        return report

    def _is_short(self, order: Order, report: Report) -> bool:
        if report.filled_quantity is None:
            return order.state is FILLED and report.state in WORKING and not order.resolved
        return totals.overtaken(order, report)

    def _short(self, entry: Entry, report: Report, asked: float, *, suspect: bool) -> Report:
        """The list has less traded than we have. Most likely it lags; if it keeps saying so, we missed a bust."""
        memory, total = entry.memory, report.filled_quantity or totals.ZERO
        since = memory.short[0] if memory.short else asked
        memory.short, memory.suspect = (since, total), suspect
        if asked - since >= SHORT_TOTAL * self._lag:
            return _as_correction(replace(report, filled_quantity=total))
        if asked - since > self._lag:
            what = f"we show {entry.order.filled_quantity} traded, and its list shows {total}"
            self._doubts.contradicted(entry, what)
        if not entry.order.state.live:
            self._rechecks.soon(entry)
        return report

    def _absence(self, entry: Entry, report: Report, asked: float) -> Report | None:
        order, memory = entry.order, entry.memory
        if asked <= memory.heard or order.state is PENDING:
            return None
        if not order.state.live:
            memory.suspect, memory.short = False, None
            self._rechecks.borne_out(entry, asked)
            return None
        if asked <= memory.stated:
            return None
        if self._days.is_over(order):
            return LAPSED
        if memory.named is None:
            memory.named = time.monotonic() - max(0, time.time_ns() - order.ts_created) / 1e9
        is_new = asked - memory.named < PATIENCE * self._lag
        if memory.missing is None:
            memory.missing = asked
        if is_new or order.state is report.state:
            return None
        many = self._doubts.missing(entry, len(self._blotter.live))
        if asked - memory.missing < (PATIENCE if many else SECOND_LOOK) * self._lag:
            return None
        if memory.lowered and memory.missing - memory.corrected < STALE_LIST * self._lag:
            reason = "no longer listed; the lists that showed less traded were behind"
            return replace(report, filled_quantity=memory.lowered, reason=reason)
        return report


def _with_current_terms(order: Order, memory: Memory, report: Report, asked: float) -> Report:
    """An answer's price and quantity count only if nothing newer is known."""
    if report.kind is LISTING:
        stale = asked <= memory.termed or asked < memory.lists_behind
    else:
        stale = report.as_of is not None and asked < max(memory.termed, memory.amended)
    if not stale or (report.price in (None, order.price) and report.quantity in (None, order.quantity)):
        return report
    # With the smaller quantity its fills would end an order that the same report shows working.
    if report.state in WORKING and order.quantity and (report.filled_quantity or 0) >= order.quantity:
        return report
    return replace(report, price=None, quantity=None)


def _as_correction(report: Report) -> Report:
    return replace(report, evidence=SEQUENCED, correction=Correction(kind=FillKind.CORRECTION))
