"""The model on the first release's own desk, for a process that has that release's code on its path.

This gives the release the names that the model uses, and reports as its adapters did. Every rule is the release's.
"""

import importlib
import re
import sys
from dataclasses import fields, replace
from types import SimpleNamespace

from venuebus.orders import desk, trading
from venuebus.orders.transitions import Report

from venuebus import adapters, config, errors, models, orders
from venuebus.bus import store

_FACTS = {field.name for field in fields(Report)}
_CLOSED = models.OrderState.CLOSED
_twins = {}


class _Desk(desk.Desk):
    now, to_check = float, list

    def new_day(self, day):
        pass

    def start_task(self, work):
        self.tasks.start(work)

    async def find(self, value, about=None):
        return await super().find(value)

    def report(self, order, report):
        # The release says that two orders are one only in the external one's reason.
        if named := re.search(r"(\w+), which carries its fills", report.reason or ""):
            _twins.update({order.client_order_id: named[1], named[1]: order.client_order_id})
        return super().report(order, report)


for _name in ("", ".history"):
    sys.modules[f"venuebus.runtime.orders{_name}"] = importlib.import_module(f"venuebus.orders{_name}")
sys.modules["venuebus.runtime.orders.keys"] = importlib.import_module("venuebus.orders.journal")
orders.bookkeeper, orders.tally = desk, SimpleNamespace(scan=None)
desk.Warden, desk.Bookkeeper = None, SimpleNamespace(events=None)
trading.Desk = _Desk
store.EXPECTED_HEADER = adapters.Correction = models.FillKind = None
adapters.Evidence = SimpleNamespace(**{name: name for name in ("PUSH", "REPLY", "RECEIPT", "LISTING", "ABSENCE")})
adapters.Report = lambda **facts: Report(**{name: facts[name] for name in facts.keys() & _FACTS})
adapters.WrongTermsError = lambda refusal: errors.RequestError(models.ErrorCode.VENUE_ERROR, refusal)
config.TradingSettings = type("Settings", (config.TradingSettings,), {"__annotations__": {"venue_lag": float}})
models.Order.vouched = models.Order.resolved_quantity = models.Order.trading_day = None
models.Order.twin = property(lambda order: _twins.get(order.client_order_id))

from tests.model import adapter, seeds, storage, world  # noqa: E402

storage.Journal.damaged = False


class ReleasedAdapter(adapter.ModelAdapter):
    def __init__(self, settings, context, venue):
        async def ensure(*_):
            return {}

        context.store.ensure = ensure
        super().__init__(settings, context, venue)

    async def send_amend(self, order, request):
        # The release has no `amend_id`, so it is not blamed for a repeat.
        await super().send_amend(order, SimpleNamespace(amend_id=None, quantity=request.quantity))

    async def correct(self, *_):
        pass

    async def _accepted(self, order, row, asked):
        if (twin := await self.desk.find(row.id)) and twin.external and not twin.twin:
            reason = f"this is {order.client_order_id}, which carries its fills"
            self.desk.report(twin, Report(state=_CLOSED, reason=reason))
            self.desk.report(order, Report(state=twin.state, filled_quantity=twin.filled_quantity, announced=True))
        self.desk.report(order, self.describes(row, "REPLY", asked))

    async def _take(self, venue_id, report):
        if order := await self.desk.find(venue_id):
            return self.desk.report(order, replace(report, revive=order.state is _CLOSED))
        side = report.symbol and (row := self.venue.today.get(venue_id)) and models.Side(row.row.side)
        return self.desk.report_external(venue_id, report, side=side)


class ReleasedWorld(world.World):
    def __init__(self, seed):
        _twins.clear()
        super().__init__(seed, ReleasedAdapter)

    async def _ask(self, operation, **terms):
        return await super()._ask(operation, **{key: terms[key] for key in terms.keys() - {"amend_id", "cancel_id"}})

    async def _resolve(self, name, state, **facts):
        # The release cannot withdraw a verdict. The nearest is to say that it is not known how the order ended.
        return await super()._resolve(name, "closed" if state == "unknown" else state, **facts)

    async def _check_positions(self):
        """The release kept none."""


class KindWorld(ReleasedWorld):
    """The control: with a venue that makes no mistake the release must pass, or the fault would be in this file."""

    def __init__(self, seed):
        super().__init__(seed)
        self.venue.ways = replace(self.venue.ways, lists_ended=True, days=False, cancels_a_second=1e9)
        self.venue.errs = lambda _: False

    async def _nothing(self):
        pass

    _lag = _forget = _repeat = _take_back = _verdict = _amend = _restart = _nothing

    async def _stop_button(self):
        await self._ask(world.operations.ORDER_CANCEL_ALL)
        self.checker.check_stopped(None)


if __name__ == "__main__":
    sys.exit(seeds.run(ReleasedWorld, seeds.parse()))
