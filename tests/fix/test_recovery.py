"""Lost answers, brokers that refuse questions, hours, and brokers that are logged on but useless."""

import asyncio
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace

import pytest

from venuebus.bus.telemetry import metrics
from venuebus.errors import RequestError
from venuebus.testing import eventually
from venuebus_fix import features, health, statuses


@pytest.mark.parametrize(
    ("fault", "refusals", "table"),
    [
        ("lose_ack", {"AF": "business", "H": "business"}, {}),
        ("swallow_order", {"H": "session"}, {}),
        ("swallow_order", {"H": "silence"}, {"reset_sequence": True}),
        ("swallow_order", {"AF": "business"}, {}),
        ("swallow_order", {"AF": "silence"}, {}),
        ("swallow_order", {"AF": "logout"}, {}),
        ("swallow_order", {}, {"version": "4.2"}),
    ],
)
async def test_lost_acknowledgement_settles_by_whatever_the_broker_has(rig, fault, refusals, table):
    for kind, how in refusals.items():
        await rig.inject("refuse", type=kind, how=how)
    await rig.start(order_timeout=0.3, query_timeout=0.4, **table)
    if "logout" in refusals.values():
        await rig.status(lambda status: status.components and "mass_status" in status.components[0].details)
    await rig.inject(fault)
    await rig.place("a")
    if fault == "lose_ack":
        await rig.inject("disconnect")
    order = await rig.order("a", "open")
    assert [entry.venue_order_id for entry in rig.venue.ledger()] == [order.venue_order_id]
    assert len(rig.venue.received("D")) == 1


@pytest.mark.parametrize("table", [{"version": "4.2"}, {"lacks": ["order_status"]}])
async def test_order_that_never_arrived_closes_and_one_that_was_only_forgotten_returns(rig, table):
    await rig.start(order_timeout=0.3, **table)
    await rig.inject("forget", seconds=600)
    for name, fault in (("lost", "lose_order"), ("there", "swallow_order")):
        await rig.inject(fault)
        await rig.place(name)
    for name in ("lost", "there"):
        assert (await rig.order(name, "closed")).inferred
    await rig.inject("recover")
    await rig.order("there", "open")
    await rig.order("lost", "closed")


async def test_broker_that_cannot_be_asked_leaves_orders_unknown_after_missed_news(rig):
    await rig.start(reset_sequence=True, lacks=["mass_status", "order_status"])
    orders = [await rig.place(name) for name in "ab"]
    await rig.inject("disconnect")
    assert "may have been missed" in (await rig.order("a", "unknown")).reason
    await rig.bridge.up("broker")
    await rig.inject("fill", venue_order_id=orders[0].venue_order_id, quantity=1)
    await rig.order("a", "partially_filled")
    assert (await rig.client.cancel("broker", "b")).state == "cancelled"
    assert not rig.venue.received("H") + rig.venue.received("AF")


async def test_an_order_that_is_compacted_while_the_broker_is_asked_becomes_unknown_too(rig, monkeypatch):
    ask = statuses.Statuses._round

    async def ask_and_compact(self, *arguments, **options):
        unanswered = await ask(self, *arguments, **options)
        await self._desk.blotter.compact()
        return unanswered

    await rig.start(reset_sequence=True, lacks=["mass_status", "order_status"])
    await rig.place("a")
    monkeypatch.setattr(statuses.Statuses, "_round", ask_and_compact)
    await rig.inject("disconnect")
    assert "may have been missed" in (await rig.order("a", "unknown")).reason


@pytest.mark.parametrize(
    "rows",
    [
        ["37=Z|55=IBM|54=1|38=1|150=I|39=0|14=0"],
        ["37=Z|55=IBM|54=1|38=1|150=I|39=0|14=0|911=2|912=Y"],
        ["37=NONE|11=?|38=10|150=I|39=0|14=0|911=1|912=Y"],
        ["37=NONE|150=I|39=8|58=not supported|911=0|912=Y"],
    ],
)
async def test_list_that_may_be_short_proves_no_absence(rig, rows, monkeypatch):
    monkeypatch.setattr(features, "DROPS", 100)
    await rig.ignore("AF")
    await rig.start(lacks=["order_status"], query_timeout=0.2, poll_interval=0.05, venue_lag=0.01)
    await rig.place("a")
    for _ in range(3):
        await rig.inject("disconnect")
        asked = await rig.received("AF", len(rig.venue.received("AF")) + 1)
        for row in rows:
            rig.say(f"35=8|584={asked[584]}|{row}")
        await rig.settle()
    assert [event.state for event in await rig.bridge.journal("broker", "a")] == ["pending", "open"]


@pytest.mark.parametrize("how", ["business", "session", "silence", "error"])
async def test_broker_that_refuses_every_question_still_trades(rig, how):
    for kind in ("AF", "H", "V", "x", "AN"):
        await rig.inject("refuse", type=kind, how=how)
    await rig.start(symbols=["AAPL"], query_timeout=0.3)
    await rig.place("a", price="220")
    await rig.order("a", "filled")
    positions = await rig.client.positions("broker")
    assert (positions.origin, positions.positions[0].quantity) == ("fills", 10)
    with pytest.raises(RequestError, match="unsupported"):
        await rig.client.call("broker", "market.instruments")
    status = await rig.status(lambda status: status.alerts)
    assert (status.state, [alert.code for alert in status.alerts]) == ("up", ["market_data"])
    await rig.place("b")
    result = await rig.client.cancel_all("broker")
    assert (result.ended, result.reason, result.under_way) == (1, None, None)


@pytest.mark.parametrize(("how", "orders"), [("unavailable", 1), ("business", 3), ("silence", 3)])
async def test_broker_whose_orders_fail_is_not_up_until_one_works(rig, monkeypatch, how, orders):
    await rig.start(order_timeout=0.2)
    await rig.inject("refuse", type="D", how=how)
    await asyncio.gather(*(rig.place(f"o{number}") for number in range(orders)))
    await rig.status(lambda status: status.state == "degraded" and not status.accepting_orders)
    await rig.inject("recover")
    monkeypatch.setattr(health, "REST_SECONDS", 0)
    assert (await rig.status(lambda status: status.accepting_orders)).state == "degraded"
    await rig.place("good")
    await rig.status(lambda status: status.state == "up")


async def test_broker_that_stops_answering_for_its_orders_is_not_up(rig):
    await rig.start(poll_interval=0.1, query_timeout=0.3)
    await rig.place("a")
    await rig.ignore("AF", "H")
    assert "stopped answering" in (await rig.status(lambda status: status.state == "degraded")).reason
    await rig.inject("recover")
    await rig.status(lambda status: status.state == "up" and status.accepting_orders)


async def test_another_account_needs_another_source_name(rig):
    adapter = await rig.start()
    await rig.place("a")
    await adapter.stop()
    await rig.start(up=False, account="REAL")
    await rig.status(lambda status: "new source name" in (status.reason or ""))


async def test_session_closes_without_alarm_and_opens_on_a_new_day(rig, monkeypatch):
    shift, real = [0], time.time
    monkeypatch.setattr("venuebus_fix.adapter.time", clock := type("Clock", (), {"monotonic": time.monotonic}))
    clock.time = lambda: real() + shift[0]
    monkeypatch.setattr("venuebus_fix.statuses.time", clock)
    monkeypatch.setattr("venuebus_fix.news.time", clock)
    start, end = (f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (-2, 2))
    await rig.start(hours={"start": start, "end": end}, lacks=["mass_status", "order_status"])
    today = (await rig.place("day")).trading_day
    await rig.place("gtc", time_in_force="gtc")

    shift[0] = 3 * 3600
    status = await rig.status(lambda status: status.closed)
    assert (status.reason[:12], status.alerts, status.accepting_orders) == ("closed until", [], False)
    assert len(rig.venue.received("5")) == 1
    [states] = [family for family in metrics.STATUS.collect() if family.name == "venuebus_source_state"]
    assert [one.labels["state"] for one in states.samples if one.value and one.labels["source"] == "broker"] == [
        "closed"
    ]
    with pytest.raises(RequestError, match="closed until"):
        await rig.place("late")
    await eventually(lambda: not rig.venue.connections())
    await rig.inject("new_day")

    shift[0] = 24 * 3600
    status = await rig.status(lambda status: status.state == "up")
    assert (status.closed, status.trading_day) == (None, today + timedelta(days=1))
    assert [logon[34] for logon in rig.venue.received("A")] == ["1", "1"]
    assert (await rig.client.order("broker", "gtc")).state.live


@pytest.mark.parametrize(
    ("answer", "absent"),
    [
        ("35=j|372=H|379=a|380=1", True),
        ("35=8|37=NONE|11=a|150=8|39=8|58=ORDER_NOT_FOUND", True),
        ("35=8|37={id}|11=a|150=I|39=8|14=0", True),
        ("35=8|37=NONE|11=a|150=8|39=8|58=try later", False),
        ("35=j|372=H|379=a|380=5|58=OrderQty not found", False),
        ("35=3|45={seq}|373=3|58=Unknown OrdStatusReqID", False),
        ("35=8|37=NONE|11=a|150=I|39=8|58=the database is busy", False),
    ],
)
async def test_only_a_denial_of_the_order_counts_as_its_absence_and_none_as_its_rejection(rig, answer, absent):
    await rig.start(version="4.2", poll_interval=0.05, venue_lag=0.01)
    order = await rig.place("a")
    await rig.received("H")
    await rig.ignore("H")
    count = len(rig.venue.received("H"))
    for number in range(1, 5):
        asked = await rig.received("H", count + number)
        rig.say(answer.format(id=order.venue_order_id, seq=asked[34]))
    await rig.settle()
    await rig.order("a", "closed" if absent else "open")


async def test_refusal_of_a_status_request_does_not_reject_an_unacknowledged_order(rig):
    await rig.ignore("H")
    await rig.start(version="4.2", order_timeout=0.2, query_timeout=30)
    await rig.inject("swallow_order")
    await rig.place("a")
    await rig.received("H")
    rig.say("35=8|37=NONE|11=a|17=e1|150=8|39=8|58=This message is not supported")
    await rig.status(lambda status: status.components and "order_status" in status.components[0].details)
    await rig.order("a", "unknown")


async def test_broker_that_was_silent_at_logon_is_soon_asked_again(rig, monkeypatch):
    monkeypatch.setattr(features, "FIRST_RETRY_SECONDS", 0.5)
    await rig.ignore("AF")
    await rig.start(query_timeout=0.3, lacks=["order_status"])
    await rig.place("a")
    await rig.inject("ignore_cancel")
    assert (await rig.client.cancel("broker", "a")).state == "cancelled"
    await rig.inject("recover")
    await rig.order("a", "open")


def test_a_request_that_stays_unanswered_is_tried_ever_more_rarely(monkeypatch):
    clock, known, tries = [1.0], features.Features({}), []
    monkeypatch.setattr(features, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    for clock[0] in range(2200):
        if not known.lack(features.ORDER_STATUS):
            tries.append(clock[0])
            known.ignored(features.ORDER_STATUS)
            known.ignored(features.ORDER_STATUS)
    assert [later - earlier for earlier, later in pairwise(tries)] == [15, 30, 60, 120, 240, 480, 600, 600]
