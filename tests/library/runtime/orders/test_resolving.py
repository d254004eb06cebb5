from asyncio import sleep
from datetime import date
from decimal import Decimal as D
from itertools import product

import pytest

from tests.line_venue import refusal
from tests.model.scripted import scripted
from venuebus import operations
from venuebus.adapters import Evidence, Report
from venuebus.errors import RequestError
from venuebus.models import ErrorCode, FillKind, Side

STATES = ("open", "filled", "cancelled", "rejected", "closed", "unknown")


@pytest.mark.parametrize(
    ("twin", "verdict", "words"),
    [
        ({"side": Side.SELL}, {}, "its side is sell"),
        ({"symbol": "XY"}, {}, "its symbol is XY"),
        ({"quantity": D(200)}, {}, "its quantity is 200"),
        ({"price": D(400)}, {}, "its price is 400"),
        ({"filled_quantity": D(11)}, {}, "it has traded 11"),
        ({"ts_placed": 1}, {}, "before this order was placed"),
        ({}, {"state": "cancelled"}, "shows ext--7 (7) working"),
        ({"state": "cancelled"}, {"state": "filled"}, "is cancelled"),
        ({"filled_quantity": D(4)}, {"filled_quantity": 3}, "known to have traded, 4"),
        ({}, {"venue_order_id": "1"}, "belongs to the order mine"),
    ],
)
@scripted()
async def test_verdict_that_contradicts_what_is_known_changes_nothing(rig, twin, verdict, words):
    await rig.place("mine", "1")
    before = await rig.place("a"), rig.stranger("7", **twin)
    error = await refusal(rig.resolve("a", **{"state": "open", "venue_order_id": "7"} | verdict))
    assert words in error.message
    assert (rig.desk.get("a"), rig.desk.get("ext--7")) == before


@scripted()
async def test_order_that_was_there_first_is_no_twin_and_a_named_order_keeps_its_id(rig):
    rig.stranger("7")
    await rig.place("a")
    assert (await refusal(rig.resolve("a", "open", venue_order_id="7"))).code is ErrorCode.CONFLICT
    await rig.place("b", "1")
    rig.tell("b", "unknown")
    assert "knows this order as 1" in (await refusal(rig.resolve("b", "open", venue_order_id="2"))).message


@scripted()
async def test_every_verdict_can_be_corrected_by_every_other(rig):
    for number, (first, second) in enumerate(product(STATES, STATES)):
        await rig.place(name := f"o{number}")
        await rig.resolve(name, first)
        order = await rig.resolve(name, second)
        traded = 10 if second == "filled" else 0
        assert (order.state, order.filled_quantity or 0) == (second, traded)
        assert sum(fill.quantity for fill in await rig.fills(name)) == traded


@scripted()
async def test_wrong_match_is_undone_and_the_fills_go_back(rig):
    await rig.place("a")
    rig.stranger("7", filled_quantity=D(2))
    rig.stranger("8")
    await rig.resolve("a", "open", venue_order_id="7")
    assert "give the verdict on that one" in (await refusal(rig.resolve("ext--7", "open"))).message
    rig.listed("a", filled=5)
    await sleep(3)
    await rig.lead()
    order = await rig.resolve("a", "open", venue_order_id="8")
    assert (order.venue_order_id, order.filled_quantity, order.twin) == ("8", None, "ext--8")
    assert [(fill.quantity, fill.kind) for fill in await rig.fills("a")] == [(3, None), (-3, FillKind.CORRECTION)]
    twin = rig.desk.match("7")
    assert (twin.client_order_id, twin.state, twin.filled_quantity) == ("ext--7", "partially_filled", 5)
    assert sum(fill.quantity for fill in await rig.fills("ext--7")) == 5


@scripted()
async def test_venues_late_answer_undoes_a_wrong_match(rig):
    asked = rig.desk.now()
    for name in "ab":
        await rig.place(name)
    rig.stranger("7", filled_quantity=D(2))
    await rig.resolve("a", "open", venue_order_id="7")
    ours = rig.tell("b", "open", evidence=Evidence.REPLY, as_of=asked, venue_order_id="7")
    assert (ours.filled_quantity, ours.twin) == (2, "ext--7")
    wrong = rig.desk.get("a")
    assert (wrong.state, wrong.venue_order_id, wrong.filled_quantity, len(rig.faults)) == ("unknown", None, None, 1)


@scripted()
async def test_quantity_of_a_verdict_is_taken_back_when_the_venue_shows_the_twin(rig):
    await rig.place("a")
    twin = rig.stranger("7", "filled", filled_quantity=D(10))
    order = rig.desk.join(twin, await rig.resolve("a", "filled"))
    assert (order.state, order.filled_quantity, order.resolved) == ("filled", 10, None)
    assert [fill.quantity for name in ("a", "ext--7") for fill in await rig.fills(name)] == [10, -10, 10]


@scripted()
async def test_working_order_stays_on_the_bus_when_a_verdict_gives_it_up(rig):
    await rig.place("a")
    await rig.resolve("a", "open", venue_order_id="7")
    rig.listed("a")
    await rig.resolve("a", "rejected")
    assert [(order.client_order_id, order.state) for order in rig.desk.live()] == [("ext--7", "open")]


@scripted()
async def test_ending_that_a_twin_hands_over_is_checked(rig):
    rig.desk.to_check()
    order = await rig.place("a")
    rig.desk.join(rig.stranger("7", "cancelled"), order)
    await sleep(7)
    assert [order.client_order_id for order in rig.desk.to_check()] == ["a"]


@scripted()
async def test_id_that_the_venue_shows_to_be_a_strangers_is_taken_off(rig):
    await rig.place("a")
    await rig.resolve("a", "open", venue_order_id="7")
    assert rig.stranger("7", side=Side.SELL).external
    assert (rig.desk.get("a").state, rig.desk.get("a").venue_order_id) == ("unknown", None)


@pytest.mark.parametrize("has_twin", [False, True])
@scripted()
async def test_order_has_its_own_terms_again_when_the_venue_undoes_a_match(rig, has_twin):
    placed = await rig.place("a")
    if has_twin:
        rig.stranger("7")
    await rig.resolve("a", "open", venue_order_id="7")
    await sleep(1)
    assert rig.listed("a", quantity=D(99), price=D(3)).quantity == 99
    await rig.desk.stored()
    await rig.lead()
    rig.stranger("7", symbol="OTHER")
    order = rig.desk.get("a")
    assert (order.state, order.quantity, order.price, order.refs) == ("unknown", placed.quantity, placed.price, None)


@scripted()
async def test_venue_takes_back_what_a_verdict_called_filled(rig):
    await rig.place("a", "1")
    rig.tell("a", "unknown", 2)
    await rig.resolve("a", "filled")
    await sleep(2)
    assert rig.desk.to_check()
    order = rig.listed("a", filled=2)
    assert (order.state, order.filled_quantity, order.fill.quantity, order.resolved) == (
        "partially_filled",
        2,
        -8,
        None,
    )
    assert (await rig.ask(operations.ORDER_CANCEL, client_order_id="a")).state == "cancelled"


@scripted()
async def test_working_order_takes_a_verdict_if_a_refused_cancel_is_the_last_word_on_it(rig):
    async def on_cancel(_):
        raise RequestError(ErrorCode.VENUE_ERROR, "it cannot be cancelled")

    rig.on_cancel = on_cancel
    for name in ("unheard", "listed"):
        await rig.place(name, name)
        await sleep(1)
        await refusal(rig.ask(operations.ORDER_CANCEL, client_order_id=name))
    await sleep(1)
    rig.listed("listed")
    assert (await refusal(rig.resolve("listed", "filled"))).code is ErrorCode.CONFLICT
    assert (await rig.resolve("unheard", "filled")).filled_quantity == 10


@pytest.mark.parametrize("undone_by", ["a verdict", "a late answer"])
@scripted(reuses_ids=True, day_orders=True)
async def test_an_undone_match_leaves_an_earlier_days_external_order_alone(rig, undone_by):
    monday, tuesday = date(2030, 1, 7), date(2030, 1, 8)
    rig.desk.new_day(monday)
    old = rig.stranger("9", "filled", quantity=D(2), filled_quantity=D(2)).client_order_id
    await sleep(5)
    await rig.lead()
    rig.desk.new_day(tuesday)
    asked = rig.desk.now()
    await rig.place("a")
    await rig.resolve("a", "open", venue_order_id="9")
    await sleep(5)
    await rig.lead()
    rig.listed("a", filled=1)
    assert rig.desk.get(old) is None
    if undone_by == "a verdict":
        await rig.resolve("a", "unknown")
    else:
        await rig.place("b")
        rig.tell("b", "open", 1, Evidence.REPLY, as_of=asked, venue_order_id="9", trading_day=tuesday)
    await rig.desk.stored()
    assert len(rig.disk.events[old]) == 1
    assert [fill.quantity for fill in await rig.fills(f"{old}-20300108")] == [1]


@scripted()
async def test_two_equal_corrections_in_a_row_are_both_published(rig):
    await rig.place("a")
    await rig.resolve("a", "cancelled", venue_order_id="9", filled_quantity=2)
    rig.tell("a", "open", 1)
    await rig.resolve("a", "unknown")
    assert [fill.quantity for fill in await rig.fills("a")] == [2, -1, -1]


@scripted(reuses_ids=True, day_orders=True)
async def test_an_id_that_a_verdict_lent_and_took_back_does_not_hide_its_earlier_use(rig):
    rig.desk.new_day(date(2030, 1, 7))
    old = rig.stranger("9", "cancelled").client_order_id
    rig.desk.new_day(tuesday := date(2030, 1, 8))
    await rig.place("a")
    for verdict in ({"state": "cancelled", "venue_order_id": "9"}, {"state": "unknown"}):
        await rig.resolve("a", **verdict)
        await sleep(5)
    await rig.lead()
    assert await rig.desk.find("9", about=Report(trading_day=tuesday)) is None
    assert rig.stranger("9", trading_day=tuesday).client_order_id == f"{old}-20300108"


@scripted()
async def test_ending_that_is_being_checked_is_still_checked_once_the_match_is_undone(rig):
    rig.desk.to_check()
    await rig.place("a")
    rig.stranger("7")
    await rig.resolve("a", "open", venue_order_id="7")
    rig.tell("a", "cancelled", evidence=Evidence.RECEIPT)
    await rig.resolve("a", "unknown")
    await sleep(10)
    assert [order.client_order_id for order in rig.desk.to_check()] == ["ext--7"]


@pytest.mark.parametrize("news", [Report(), Report(filled_quantity=D(2))])
@scripted()
async def test_old_copy_of_a_joined_order_neither_stays_live_nor_takes_a_fill(rig, news):
    await rig.place("a")
    copy = rig.stranger("7")
    await rig.resolve("a", "open", venue_order_id="7")
    await sleep(5)
    await rig.lead()
    assert rig.desk.get("ext--7") is None
    rig.desk.report(copy, news)
    await sleep(1)
    assert [order.client_order_id for order in rig.desk.live()] == ["a"]
    assert await rig.fills("ext--7") == []
