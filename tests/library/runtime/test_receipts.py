"""A held receipt leaves an order as it would be had the receipt been reported at once."""

from decimal import Decimal

from tests.line_venue import LineAdapter, limit_buy
from venuebus.adapters import Evidence, Receipts, Report
from venuebus.models import OrderState

OPEN = OrderState.OPEN
NEWS = {
    "none": (None, 1),
    "resting": ({"state": OPEN, "venue_order_id": "resting", "refs": {"b": "2"}}, 1),
    "unnamed": ({"state": OPEN}, 2),
    "other-id": ({"state": OPEN, "venue_order_id": "another"}, 2),
    "stateless": ({"venue_order_id": "stateless"}, 2),
    "traded": ({"state": OPEN, "venue_order_id": "traded", "filled_quantity": Decimal("0.5")}, 2),
    "refused": ({"state": OrderState.REJECTED, "venue_order_id": "refused"}, 2),
}
"""By the order's id: what follows its receipt, and how many reports the desk should get."""


async def test_only_news_that_says_all_that_the_receipt_does_spares_its_report(bridge, start_line):
    reports = []

    class Answering(LineAdapter):
        async def send_order(self, request, order):
            way, name = order.client_order_id.split("_")
            receipt = Report(evidence=Evidence.RECEIPT, state=OPEN, venue_order_id=name, refs={"a": "1"})
            receipts, usual = Receipts(self.desk), self.desk.report
            self.desk.report = lambda *arguments: reports.append(order.client_order_id) or usual(*arguments)
            if way == "held":
                receipts.hold(order, self.desk.now(), name, receipt.refs)
            else:
                usual(order, receipt)
            if news := NEWS[name][0]:
                receipts.report(order, Report(**news))
            receipts.release()
            del self.desk.report

    await start_line(adapter=Answering)
    for name, (_, count) in NEWS.items():
        both = [await bridge.client.place("line", limit_buy(f"{way}_{name}")) for way in ("held", "plain")]
        held, plain = ((order.state, order.venue_order_id, order.refs, order.filled_quantity) for order in both)
        assert (held, reports.count(f"held_{name}")) == (plain, count), name
