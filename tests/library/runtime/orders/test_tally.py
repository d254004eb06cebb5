import asyncio
import random
from decimal import Decimal

import pytest

from tests.line_venue import limit_buy
from tests.model.scripted import scripted
from venuebus import operations
from venuebus.adapters import Correction, Report
from venuebus.bus import layout
from venuebus.contract import subjects
from venuebus.models import FillKind, Order, OrderState
from venuebus.runtime.orders import blotter, tally
from venuebus.testing import eventually


async def held(bridge):
    return {each.symbol: each.quantity for each in (await bridge.client.positions("line")).positions if each.quantity}


@pytest.mark.parametrize("seed", range(2))
async def test_the_sum_equals_the_journals_after_a_crash_at_any_point(bridge, start, monkeypatch, seed):
    """Crashes fall before and after checkpoints, with changes unstored, and with finished orders out of memory."""
    monkeypatch.setattr(blotter, "RECENT_FINISHED", 1)
    chance, client, names, base = random.Random(seed), bridge.client, [], {"AB": 0, "CD": 0}

    async def journal_sum():
        total = dict(base)
        for order in {event.client_order_id: event for event in await bridge.journal("line")}.values():
            total[order.symbol] += (order.filled_quantity or 0) * (1 if order.side == "buy" else -1)
        return {symbol: quantity for symbol, quantity in total.items() if quantity}

    async def change(desk):
        order = await desk.fetch(chance.choice(names))
        filled = order.filled_quantity or Decimal(0)
        if filled and chance.random() < 0.3:
            bust = Correction(kind=FillKind.BUST, fill_id=str(chance.random()), filled_quantity=filled - 1)
            return await desk.correct(order, bust)
        ending = OrderState.CANCELLED if chance.random() < 0.4 else None
        return desk.report(
            order, Report(state=ending, filled_quantity=min(filled + chance.randint(1, 4), order.quantity))
        )

    for _ in range(7):
        service, adapter = await start()
        assert await held(bridge) == await journal_sum()
        if chance.random() < 0.4:
            base["AB"] += 100
            await client.set_position("line", "AB", (await journal_sum()).get("AB", 0))
        for _ in range(chance.randint(5, 25)):
            step = chance.random()
            if step < 0.25 or not names:
                names.append(name := f"o{len(names)}")
                terms = {"symbol": chance.choice(["AB", "CD"]), "side": chance.choice(["buy", "sell"])}
                await client.place("line", limit_buy(name, **terms))
            elif step < 0.8:
                await change(adapter.desk)
            else:
                await adapter.desk.checkpoint()
        if chance.random() < 0.6:
            # The record counts changes that the journal never gets.
            await adapter.desk.stored()
            monkeypatch.setattr(adapter.desk.journal, "begin_append", lambda *_: True)
            monkeypatch.setattr(adapter.desk.journal, "append", lambda *_, **__: asyncio.Future())
            for _ in range(3):
                await change(adapter.desk)
            await adapter.desk.checkpoint()
        await service.abort()


async def test_the_sum_outlives_the_fills_in_the_journal(bridge, start_line, line_venue):
    async def pruned():
        return not await bridge.journal("line", "a")

    bridge.tables["retention"] = {"orders": {"max_age": 0.4}}
    first = await start_line()
    await bridge.client.place("line", limit_buy("a"))
    line_venue.push(id="a", filled_quantity="10")
    await eventually(pruned)
    await first.abort()
    await start_line()
    assert await held(bridge) == {"AB": 10}


async def test_a_journal_from_before_the_count_was_kept_is_added_up_whole(bridge, start_line, line_venue):
    first = await start_line()
    for name, side, total in (("a", "buy", "10"), ("b", "sell", "3")):
        await bridge.client.place("line", limit_buy(name, side=side))
        line_venue.push(id=name, filled_quantity=total)
        await bridge.order("line", name, lambda order: order.filled_quantity)
    await first.stop()
    reason = "an operator matched it to b, which carries its fills from here on"
    terms = {"symbol": "AB", "side": "sell", "quantity": "10", "filled_quantity": "3", "external": True}
    twin = Order(client_order_id="ext--b", state="closed", reason=reason, **terms)
    await bridge.client.store.write(subjects.order("line", "ext--b"), twin.encode(), after=0)
    key = layout.state_key("line", tally.TALLY_KEY)
    await bridge.client.store.call(f"STREAM.PURGE.{layout.state('line').name}", {"filter": key})
    await start_line()
    assert await held(bridge) == {"AB": 7}


@scripted()
async def test_a_callers_copy_that_changes_only_after_a_checkpoint_is_counted_once(rig):
    await rig.place("a", "1")
    copy = rig.tell("a", "filled", 10)
    await asyncio.sleep(5)
    await rig.lead()
    assert rig.desk.get("a") is None
    for report in (Report(), Report(refs={"late": "news"})):
        rig.desk.report(copy, report)
        await asyncio.sleep(5)
    assert [held.quantity for held in (await rig.ask(operations.POSITIONS)).positions] == [10]


@scripted()
async def test_a_stale_copy_that_meets_the_journals_order_unchanged_adds_nothing(rig):
    await rig.place("a", "1")
    copy = rig.tell("a", "open", 4)
    rig.tell("a", "filled", 10)
    await asyncio.sleep(5)
    await rig.lead()
    rig.desk.report(copy, Report())
    await asyncio.sleep(1)
    assert rig.desk.get("a").filled_quantity == 10
    assert [held.quantity for held in (await rig.ask(operations.POSITIONS)).positions] == [10]
