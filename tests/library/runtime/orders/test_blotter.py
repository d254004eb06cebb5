"""How changes reach the journal: each as an event, in order, and only while the term lasts."""

import asyncio
from decimal import Decimal

import pytest
from pydantic_core import PydanticSerializationError

from tests.line_venue import limit_buy
from venuebus.adapters import Evidence, Report
from venuebus.bus.answers import receipt
from venuebus.bus.connection import Bus
from venuebus.errors import NoReplyError
from venuebus.models import OrderState
from venuebus.runtime import caller
from venuebus.runtime.orders import blotter
from venuebus.testing import eventually

TOTALS = [Decimal(tenths) / 10 for tenths in range(1, 5)]


def trade(desk, order):
    for total in TOTALS:
        desk.report(order, Report(filled_quantity=total))


async def totals(bridge, name):
    return [event.filled_quantity for event in await bridge.journal("line", name) if event.fill]


def intercept(patch, hear):
    """Receipts go to `hear`, with what was to get them."""
    ask = Bus.ask

    def asking(bus, subject, payload, timeout, headers, accept, then):
        ours = accept is receipt and ".order." in subject
        return ask(bus, subject, payload, timeout, headers, accept, (lambda got: hear(got, then)) if ours else then)

    patch.setattr(Bus, "ask", asking)


@pytest.mark.parametrize("room", [1, blotter.MAX_WRITES])
async def test_burst_of_changes_is_stored_whole_and_in_order(bridge, start, monkeypatch, room):
    monkeypatch.setattr(blotter, "MAX_WRITES", room)
    _, adapter = await start()
    for order in [await bridge.client.place("line", limit_buy(name)) for name in "abc"]:
        trade(adapter.desk, order)
    await adapter.desk.stored()
    assert [await totals(bridge, name) for name in "abc"] == [TOTALS] * 3


async def test_change_whose_receipt_is_lost_is_stored_once(bridge, start, monkeypatch):
    _, adapter = await start()
    order, heard = await bridge.client.place("line", limit_buy("a")), []

    def lose_the_second(answer, then):
        heard.append(answer)
        then(NoReplyError("lost") if len(heard) == 2 else answer)

    intercept(monkeypatch, lose_the_second)
    trade(adapter.desk, order)
    await adapter.desk.stored()
    assert await totals(bridge, "a") == TOTALS
    assert len(heard) > len(TOTALS)


async def test_receipt_that_comes_after_the_term_starts_no_further_write(bridge, start, monkeypatch):
    service, adapter = await start()
    order, late = await bridge.client.place("line", limit_buy("a")), []
    intercept(monkeypatch, lambda *both: late.append(both))
    trade(adapter.desk, order)
    await eventually(lambda: late)
    await service.abort()
    begun = []
    monkeypatch.setattr(type(adapter.context.lease), "valid", True)
    monkeypatch.setattr(adapter.desk.journal, "begin_append", lambda *arguments: begun.append(arguments))
    [(answer, then)] = late
    then(answer)
    assert (begun, await totals(bridge, "a")) == ([], TOTALS[:1])


async def test_change_that_lands_below_a_known_position_shows_the_journal_to_have_gone_back(bridge, start):
    _, adapter = await start()
    order, audit = await bridge.client.place("line", limit_buy("a")), adapter.desk.journal.audit
    audit.high += 5
    trade(adapter.desk, order)
    await bridge.status("line", lambda status: status.halted)
    await adapter.desk.stored()
    assert (await totals(bridge, "a"))[-1] == TOTALS[-1]


@pytest.mark.parametrize("ahead", [0, 1])
async def test_change_that_cannot_be_written_ends_the_term_and_is_not_kept_quiet(bridge, start, monkeypatch, ahead):
    _, adapter = await start()
    order, tasks = await bridge.client.place("line", limit_buy("a")), []
    monkeypatch.setattr(adapter.desk._books.tasks, "start", tasks.append)
    for total in TOTALS[:ahead]:
        adapter.desk.report(order, Report(filled_quantity=total))
    adapter.desk.report(order, Report(filled_quantity=TOTALS[-1], fill_id="\ud800"))
    await eventually(lambda: tasks)
    with pytest.raises(PydanticSerializationError):
        await tasks.pop()
    adapter.desk._books.blotter._behind.clear()


async def test_answer_that_waits_for_the_journal_holds_up_no_retry_and_no_stop(bridge, start, monkeypatch):
    _, adapter = await start()
    late = []

    def hold_the_answers(answer, then):
        order = adapter.desk.get("a")
        return late.append((answer, then)) if order and order.state is OrderState.OPEN else then(answer)

    with monkeypatch.context() as patch:
        intercept(patch, hold_the_answers)
        first = asyncio.create_task(bridge.client.place("line", limit_buy("a"), timeout=60))
        await eventually(lambda: late)
    assert not adapter.desk.is_placing("a")
    await adapter.wind_down()
    for answer, then in late:
        then(answer)
    assert (await first).state is OrderState.OPEN


async def test_verdict_keeps_its_name_when_another_write_came_first(bridge, start):
    _, adapter = await start()
    order = await bridge.client.place("line", limit_buy("a"))
    order = adapter.desk.report(order, Report(state=OrderState.UNKNOWN))
    await adapter.desk.stored()
    await bridge.client.store.write("vb.order.line.a", order.replacing({"reason": "late"}).encode(), after=None)
    caller.name.set("claimed:operator")
    adapter.desk.report(order, Report(evidence=Evidence.VERDICT, state=OrderState.CANCELLED))
    await adapter.desk.stored()
    assert (await bridge.journal("line", "a"))[-1].resolved_by == "claimed:operator"
