"""What an order push means beside those before it. Only dialect 2015 has pushes."""

from collections import OrderedDict
from dataclasses import replace
from typing import TypeVar

from venuebus.adapters import Evidence, Report
from venuebus.models import Order, OrderState
from venuebus_futu.normalize import FAILED, Notice, Update

MAX_RECENT = 10_000

T = TypeVar("T")


class Pushes:
    def __init__(self) -> None:
        self._notices: OrderedDict[str, Notice] = OrderedDict()
        self._failures: OrderedDict[str, Update] = OrderedDict()
        self._stamps: OrderedDict[str, int] = OrderedDict()
        """By order: the time on its newest push."""

    def noticed(self, notice: Notice) -> Update | None:
        """An error push comes before or after the push that says that the order failed. Returns that one, if it has."""
        remember(self._notices, notice.order_id, notice)
        return self._failures.get(notice.order_id)

    def report(self, order: Order | None, update: Update) -> Report:
        if order is None:
            return self._with_notice(update)
        stamp, newest = update.report.ts_event or 0, self._stamps.get(order.client_order_id, order.ts_event or 0)
        if 0 < stamp < newest:
            return Report(filled_quantity=update.report.filled_quantity)
        remember(self._stamps, order.client_order_id, max(stamp, newest))
        report = self._with_notice(update)
        # Within one second pushes can overtake each other, so only a failed order comes back on such a push.
        revived = not order.state.live and report.state is not None and report.state.live
        if revived and (stamp > newest > 0 or order.state is OrderState.REJECTED):
            return replace(report, evidence=Evidence.SEQUENCED)
        return report

    def _with_notice(self, update: Update) -> Report:
        """A failed order is over only if its error push says that there is nothing to confirm."""
        if update.order_id is None:
            return update.report
        if update.status != FAILED:
            if update.report.state is not None and update.order_id in self._failures:
                del self._failures[update.order_id]
                self._notices.pop(update.order_id, None)
            return update.report
        earlier = self._failures.get(update.order_id)
        if earlier and earlier.submitted != update.submitted:
            # The id has been given out again. With no notice of its own, this order is not called dead.
            self._notices.pop(update.order_id, None)
        remember(self._failures, update.order_id, update)
        notice = self._notices.get(update.order_id)
        report = replace(update.report, reason=notice.reason, venue_code=notice.code) if notice else update.report
        if notice and not notice.confirmable:
            return report
        reason = f"{report.reason}; confirming it in the desktop app can still make it work"
        return replace(report, state=OrderState.SUSPENDED, reason=reason)


def remember(recent: OrderedDict[str, T], key: str, value: T) -> None:
    recent[key] = value
    if len(recent) > MAX_RECENT:
        recent.popitem(last=False)
