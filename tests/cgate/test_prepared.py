"""The benchmark's venue gives the adapter as much to do as the simulator does."""

from tests.bench.prepared_cgate import prepare
from venuebus.models import OrderState


async def test_prepared_venue_replies_and_logs_the_order(start, venue, bridge, place, foreign):
    prepare(venue)
    await start()
    order = await place()
    row = venue.tables("FORTS_TRADE_REPL")["orders_log"][-1]
    assert (order.state, order.venue_order_id) == (OrderState.OPEN, row["private_order_id"])
    assert (row["comment"], row["price"], row["private_amount"]) == (order.refs["comment"], "105000.00000", "10")
    other = await foreign()
    assert {event.client_order_id for event in await bridge.journal("moex")} == {"a", other.client_order_id}
