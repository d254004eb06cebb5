"""Sessions, clearings, and the orders that end with them or outlive them."""

import datetime

import pytest

from tests.cgate.copies import agrees_with_ledger, alerts, component, fills, phase
from tests.line_venue import refusal
from venuebus.models import ErrorCode, OrderState, State
from venuebus.testing import eventually
from venuebus_cgate.order_log import STATE_KEY, OrderLog
from venuebus_cgate.placing import Placer

TRADE, REFDATA, AGGR = "FORTS_TRADE_REPL", "FORTS_REFDATA_REPL", "FORTS_AGGR20_REPL"
LASTING = {"time_in_force": "gtd", "expire_date": "2099-01-01"}


def leg(venue, at=0):
    return venue.ledger()[at].venue_order_id


def relisted(venue, at=0):
    return lambda order: order.venue_order_id == leg(venue, at) and order.state is not OrderState.SUSPENDED


@pytest.mark.parametrize("away", ["no", "yes", "and the log was cleared"])
async def test_day_orders_end_with_their_session_though_the_log_has_no_row(
    start, bridge, venue, place, until, foreign, away
):
    adapter = await start()
    await venue.inject("fill", venue_order_id=(await place()).venue_order_id, quantity=3)
    other = await foreign()
    await venue.inject("timeout", executed=False)
    await place("lost")
    if away != "no":
        await adapter.stop()
    if "cleared" in away:
        await venue.inject("clear_deleted", stream=TRADE, table="orders_log", below="max")
    # Two sessions can end on one date.
    venue.exchange.day -= datetime.timedelta(days=1)
    await venue.inject("new_day")
    if away != "no":
        await start()
    for name in ("a", other.client_order_id, "lost"):
        assert "trading day is over" in (await until(OrderState.CLOSED, name)).reason
    assert await fills(bridge) == [("a", 3, 105000)]
    await place("today")
    result = await bridge.client.cancel_all("moex")
    assert (result.matched, result.ended, venue.received("DelOrder")) == (1, 1, [])


async def test_day_order_ends_by_the_reference_data_alone_and_a_late_fill_still_counts(start, venue, place, until):
    await start(venue_lag=0.2)
    order = await place()
    await until(lambda _: True)
    await venue.inject("lag", seconds=600)
    await venue.inject("fill", venue_order_id=order.venue_order_id, quantity=3)
    await venue.inject("clearing", cancel_rows=False)
    assert (await until(OrderState.CLOSED)).filled_quantity == 0
    await venue.inject("recover")
    assert (await until(lambda now: now.filled_quantity == 3)).state is OrderState.CLOSED


async def test_order_that_went_into_a_session_we_had_not_heard_of_is_not_ended(start, bridge, venue, place, foreign):
    await start()
    for stream in (TRADE, REFDATA):
        await venue.inject("lag", seconds=600, stream=stream)
    await venue.inject("new_day")
    await place()
    await venue.inject("recover")
    await foreign()
    assert {event.state for event in await bridge.journal("moex", "a")} == {OrderState.PENDING, OrderState.OPEN}


@pytest.mark.parametrize("cancel_rows", [True, False])
async def test_multi_day_order_is_one_order_through_its_listings(
    start, bridge, venue, place, until, foreign, no_checkpoint, cancel_rows
):
    adapter = await start()
    await place(**LASTING)
    other = (await foreign(quantity=5, expire_date="2099-01-01")).client_order_id
    for night in range(3):
        await venue.inject("fill", venue_order_id=leg(venue), quantity=1)
        await venue.inject("announce_session", renumber=night == 1)
        await venue.inject("clearing", cancel_rows=cancel_rows)
        await venue.inject("end_clearing")
        await until(relisted(venue))
        await until(relisted(venue, 1), other)
        await bridge.status("moex", lambda now: now.trading_day == venue.exchange.day.date() and now.accepting_orders)
        if night == 1:
            assert (await bridge.client.amend("moex", "a", quantity="8")).quantity == 8
    for name in ("a", other):
        await until(lambda order: order.trading_day == venue.exchange.day.date(), name)
    events = await bridge.journal("moex")
    assert all(event.state.live for event in events)
    await adapter.stop()
    await start()
    assert await bridge.journal("moex") == events
    for name in ("a", other):
        assert (await bridge.client.cancel("moex", name)).state is OrderState.CANCELLED
    await agrees_with_ledger(bridge, venue)


async def test_external_order_that_was_moved_on_both_days_is_read_again_as_one(start, bridge, venue, no_checkpoint):
    adapter = await start()
    await venue.inject("foreign_order", quantity=5, expire_date="2099-01-01")
    await venue.inject("move", venue_order_ids=[leg(venue)], by=10)
    await agrees_with_ledger(bridge, venue)
    await venue.inject("clear_deleted", stream=TRADE, table="orders_log")
    await venue.inject("new_day")
    for _ in range(3):
        await venue.inject("fill", venue_order_id=leg(venue), quantity=1)
        await venue.inject("move", venue_order_ids=[leg(venue)], by=10)
    await agrees_with_ledger(bridge, venue)
    await adapter.stop()
    await start()
    await agrees_with_ledger(bridge, venue)


async def test_listing_after_nights_whose_rows_are_gone_finds_its_order_and_what_traded(
    start, bridge, venue, place, foreign
):
    adapter = await start()
    await place(**LASTING)
    await foreign(quantity=5, expire_date="2099-01-01")
    await adapter.stop()
    for _ in range(2):
        await venue.inject("fill", venue_order_id=leg(venue), quantity=2)
        await venue.inject("clear_deleted", stream=TRADE, table="orders_log")
        await venue.inject("new_day")
    await start()
    await agrees_with_ledger(bridge, venue)
    assert await fills(bridge) == [("a", 4, None)]


async def test_multi_day_order_whose_listing_may_be_among_lost_rows_is_not_ended(start, bridge, venue, place, until):
    adapter = await start()
    await place(**LASTING)
    await adapter.stop()
    await venue.inject("new_day")
    await venue.inject("clear_deleted", stream=TRADE, table="orders_log")
    await start(venue_lag=1e-9)
    await until(OrderState.UNKNOWN)
    await venue.inject("fill", venue_order_id=leg(venue), quantity=1)
    await agrees_with_ledger(bridge, venue)
    assert all(event.state.live for event in await bridge.journal("moex"))


@pytest.mark.parametrize("cancel_rows", [True, False])
async def test_multi_day_order_ends_when_it_expires_or_is_not_listed_again(start, venue, place, until, cancel_rows):
    await start(venue_lag=0.2)
    await place("expires", time_in_force="gtd", expire_date=venue.exchange.day.date().isoformat())
    await place(**LASTING)
    await venue.inject("clearing", cancel_rows=cancel_rows)
    await until(OrderState.SUSPENDED)
    assert "expire_date" in (await until(OrderState.CLOSED, "expires")).reason
    venue.days._lasting.clear()
    await venue.inject("end_clearing")
    assert "did not list it again" in (await until(OrderState.CLOSED)).reason


async def test_cancel_all_during_the_clearing_takes_the_order_once_it_is_listed_again(
    start, bridge, venue, place, until
):
    await start(venue_lag=0.2)
    await place(**LASTING)
    await venue.inject("clearing")
    await until(OrderState.SUSPENDED)
    assert (await bridge.client.cancel_all("moex")).ended == 0
    await venue.inject("end_clearing")
    await until(OrderState.CANCELLED)


async def test_orders_stored_without_their_sessions_get_them(start, bridge, venue, place, until, monkeypatch):
    prepare, save = Placer.prepare, OrderLog.save

    async def save_as_released(log):
        await save(log)
        await log.context.state.save(STATE_KEY, log._saved.model_copy(update={"revisions": None}))

    with monkeypatch.context() as released:
        released.setattr(Placer, "prepare", lambda *given: {k: v for k, v in prepare(*given).items() if k[0] != "_"})
        released.setattr("venuebus_cgate.normalize.orders._notes", lambda _: {})
        released.setattr(OrderLog, "save", save_as_released)
        adapter = await start()
        await place()
        await adapter.stop()
    await start()
    assert "_session" in (await bridge.client.order("moex", "a")).refs
    await venue.inject("new_day")
    await until(OrderState.CLOSED)


@pytest.mark.parametrize("new_day", [True, False])
async def test_id_that_is_given_out_again_names_another_order(
    start, bridge, venue, place, foreign, no_checkpoint, new_day
):
    adapter = await start()
    reused = (await place()).venue_order_id
    for follower in ("foreign", "foreign", "b", "foreign"):
        await venue.inject("fill", venue_order_id=reused, quantity=1)
        await (venue.inject("new_day") if new_day else venue.inject("cancel", venue_order_id=reused))
        await venue.inject("reuse_id", venue_order_id=reused)
        await (foreign(quantity=10, price="105000") if follower == "foreign" else place(follower))
    await venue.inject("fill", venue_order_id=reused, quantity=2)
    await agrees_with_ledger(bridge, venue)
    await adapter.stop()
    await start()
    await agrees_with_ledger(bridge, venue)


async def test_order_is_not_sent_under_another_id_than_its_tags_name(start, bridge, venue, place, monkeypatch):
    send = Placer.place

    async def send_tomorrow(*arguments):
        await venue.inject("announce_session", renumber=True)
        await venue.inject("new_day")
        await bridge.status("moex", lambda status: status.trading_day == venue.exchange.day.date())
        await send(*arguments)

    monkeypatch.setattr(Placer, "place", send_tomorrow)
    await start()
    assert ((await place()).state, venue.ledger()) == (OrderState.REJECTED, [])


async def test_cancel_is_not_sent_by_an_id_that_another_order_has_taken(start, bridge, venue, place, foreign):
    await start()
    reused = (await place()).venue_order_id
    venue.exchange.cancel(venue.exchange.ledger[0], None)
    await venue.inject("reuse_id", venue_order_id=reused)
    other = await foreign(quantity=10, price="105000")
    assert other.client_order_id in (await refusal(bridge.client.cancel("moex", "a"))).message
    await venue.inject("fill", venue_order_id=reused)
    await bridge.order("moex", other.client_order_id, OrderState.FILLED)


async def test_one_index_holds_the_current_sessions_instruments(start, bridge, venue, place):
    async def venue_id():
        answer = await bridge.client.call("moex", "market.instruments", {"symbol": "RTS-12.26"})
        return int(answer["instruments"][0]["venue_id"])

    reference = venue.streams[REFDATA]
    reference.put("fut_sess_contents", {"sess_id": venue.exchange.reports.session - 1, "isin_id": 7, "isin": "OLD"})
    await venue.inject("announce_session", renumber=True)
    await start(AGGR)
    await place()
    assert await venue_id() == venue.received("AddOrder")[-1]["isin_id"] == 1001
    assert (await refusal(place("old", symbol="OLD"))).code is ErrorCode.INVALID_REQUEST
    await venue.inject("new_day")

    async def renumbered():
        return await venue_id() == 1001001 and (await bridge.client.book("moex", "RTS-12.26")).bids

    await eventually(renumbered)
    assert (await place("b")).state is OrderState.OPEN


@pytest.mark.parametrize(
    ("fault", "arguments", "expected", "ending"),
    [
        ("clearing", {"intraday": True}, "clearing", ("end_clearing", {})),
        ("clearing", {}, "clearing", ("end_clearing", {})),
        ("state", {"state": 2}, "suspended", ("state", {"state": 1})),
        ("state", {"state": 4}, "closed", ("state", {"state": 1})),
    ],
)
async def test_status_tells_the_phase_and_orders_wait_for_trading(
    start, bridge, venue, place, fault, arguments, expected, ending
):
    await start()
    await venue.inject(fault, **arguments)
    status = await bridge.status("moex", lambda now: phase(now) == expected)
    assert (status.state, status.accepting_orders, list(alerts(status))) == (State.DEGRADED, False, ["session"])
    assert "session" in (await refusal(place())).message
    await venue.inject(ending[0], **ending[1])
    await bridge.status("moex", lambda now: now.state is State.UP and phase(now) == "trading")
    assert (await place()).state is OrderState.OPEN


async def test_session_is_suspended_only_when_all_its_instruments_are(start, bridge, venue):
    await start()
    first, *others = [market.symbol for market in venue.exchange.markets.values()]
    await venue.inject("state", state=5, symbol=first)
    status = await bridge.status("moex", lambda now: "suspended_instruments" in component(now, "session").details)
    assert (status.state, phase(status)) == (State.UP, "trading")
    for symbol in others:
        await venue.inject("state", state=5, symbol=symbol)
    await bridge.status("moex", lambda now: phase(now) == "suspended" and not now.accepting_orders)
    await venue.inject("state", state=6, symbol=first)
    await bridge.status("moex", lambda now: phase(now) == "auction" and now.accepting_orders)
