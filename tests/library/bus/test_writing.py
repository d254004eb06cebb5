"""Only JetStream's answer counts."""

import asyncio

import pytest

from tests.line_venue import limit_buy, refusal
from tests.setbacks import answer_on
from venuebus import Client
from venuebus.bus import layout
from venuebus.bus.answers import Receipt, is_api_answer, receipt
from venuebus.bus.connection import Bus
from venuebus.errors import StoreError, WriteConflictError
from venuebus.models import ErrorCode, OrderState
from venuebus.runtime.dispatch import Dispatcher
from venuebus.testing import eventually

STREAM = layout.orders("line")
EXACT = b'{"stream":"VB_ORDER_line","seq":1}'
CONFLICT = b'{"error":{"code":400,"err_code":10071,"description":"wrong last sequence"},"stream":"VB_ORDER_line"}'
DEAF = {"subjects": ["elsewhere"], "subject_transform": {"src": "elsewhere", "dest": "nowhere"}}
"""Like a stream with no leader, one with these settings hears no write."""
ANSWERS = [b"", b"\xff", b"[]", b'{"seq":1}', b'{"stream":"a b","seq":-1}', EXACT, CONFLICT]


@pytest.fixture
async def stranger(bridge):
    async with Client.connect(bridge.nats.url) as client:
        yield client.bus


async def test_answer_is_no_receipt_while_there_is_no_stream(bridge, stranger):
    for answer in ANSWERS:
        await answer_on(stranger, "vb.order.line.*", answer)
    with pytest.raises(StoreError):
        await bridge.client.store.write("vb.order.line.a", b"1", after=0, timeout=0.3)


async def test_answers_change_neither_a_position_nor_a_conflict(bridge, stranger, monkeypatch):
    store = bridge.client.store
    await store.ensure(STREAM, bridge.config())
    for answer in ANSWERS:
        await answer_on(stranger, "vb.order.line.*", answer)
    with monkeypatch.context() as patient:
        patient.setattr("venuebus.bus.writing.SECOND_OPINION_SECONDS", 60)
        assert [await store.write(f"vb.order.line.{name}", b"1", after=0) for name in "abc"] == [1, 2, 3]
    with pytest.raises(WriteConflictError):
        await store.write("vb.order.line.a", b"2", after=0)


async def test_subscriber_hears_each_order_event_once_and_never_its_reply_subject(bridge, start_line, stranger):
    heard = await answer_on(stranger, "vb.order.line.*", EXACT)
    await start_line()
    await bridge.client.place("line", limit_buy("a"))
    await bridge.client.cancel("line", "a")
    stored = [event.encode() for event in await bridge.journal("line")]
    await stranger.sync()
    await eventually(lambda: len(heard) >= 3)
    assert len(stored) == 3
    assert [(message.data, message.reply) for message in heard] == [(event, "") for event in stored]


@pytest.mark.parametrize("subject", ["vb.>", ">"])
async def test_orders_go_on_beside_a_subscriber_to_everything(bridge, start_line, line_venue, stranger, subject):
    for answer in (b"", EXACT):
        await answer_on(stranger, subject, answer)
    first = await start_line()
    orders = await asyncio.gather(*(bridge.client.place("line", limit_buy(f"a{n}")) for n in range(20)))
    assert {order.state for order in orders} == {OrderState.OPEN}
    await bridge.client.cancel("line", "a0")
    await first.stop()
    await start_line()
    assert (await bridge.client.place("line", limit_buy("a0"))).state is OrderState.CANCELLED
    assert len(line_venue.sent("place")) == 20
    assert len(await bridge.journal("line")) == 41
    assert (await bridge.client.status("line")).alerts == []


@pytest.mark.parametrize("subject", ["vb.order.line.*", ">"])
async def test_order_is_not_sent_on_a_strangers_word(bridge, start_line, line_venue, stranger, subject):
    await start_line()
    store = bridge.client.store
    await bridge.client.place("line", limit_buy("a"))
    heard = await answer_on(stranger, subject, b'{"stream":"VB_ORDER_line","seq":3}')
    if subject == ">":
        await eventually(lambda: sum(map(is_api_answer, heard)) and any("KV_vb" in one.subject for one in heard))
        await bridge.client.halt("line", "a round trip after the adapter was overheard")
        await bridge.client.resume("line", "go")
    await store.call(f"STREAM.UPDATE.{STREAM.name}", (await store.info(STREAM.name))["config"] | DEAF)
    for _ in range(2):
        error = await refusal(bridge.client.place("line", limit_buy("b"), timeout=0.4))
        assert error.code in (ErrorCode.UNAVAILABLE, ErrorCode.TIMEOUT)
    assert line_venue.sent("place") == ["a"]


async def test_stray_messages_are_passed_over_and_reported(bridge, start_line, caplog):
    client = bridge.client
    first = await start_line()
    placed = await client.place("line", limit_buy("a"))
    await first.stop()
    async with client.statuses("line") as statuses:
        for subject, stray in [
            ("vb.order.line.a", b"{}"),
            ("vb.order.line.x", placed.encode()),
            ("vb.status.line", b""),
        ]:
            await client.store.write(subject, stray, after=None)
        assert (await client.status("line")).reason == "stopped"
        await start_line()
        assert (await anext(statuses)).source == "line"
        assert statuses.strays == 1
    await client.cancel("line", "a")
    caplog.clear()
    events = client.order_events("line")
    assert [(await anext(events)).position for _ in range(3)] == [1, 2, 5]
    await events.aclose()
    assert "passing over message 3 on vb.order.line.a" in caplog.text

    async def both_reported():
        return sum("not an order event" in fault.reason for fault in await bridge.faults("line")) == 2

    await eventually(both_reported)


@pytest.mark.parametrize("seq", [1, 10**6])
async def test_stranger_on_the_inlet_who_answers_first_changes_nothing(
    bridge, start_line, line_venue, seq, monkeypatch
):
    await start_line()
    await bridge.client.place("line", limit_buy("a"))
    ask, outran = Bus.ask, []

    def outrun(bus, subject, payload, timeout, headers, accept, then):
        def forged(_):
            outran.append(subject)
            then(Receipt("VB_ORDER_line", seq))

        return ask(bus, subject, payload, timeout, headers, accept, forged if accept is receipt else then)

    monkeypatch.setattr(Bus, "ask", outrun)
    for name in "bc":
        assert (await bridge.client.place("line", limit_buy(name))).state is OrderState.OPEN
    await bridge.client.cancel("line", "b")
    assert line_venue.sent("place") == ["a", "b", "c"]
    assert len(await bridge.journal("line")) == 7
    assert outran
    assert (await bridge.client.status("line")).alerts == []


async def test_subscriber_to_the_inlet_alone_gets_no_order_sent(bridge, start_line, line_venue, stranger):
    await start_line()
    store = bridge.client.store
    await bridge.client.place("line", limit_buy("a"))
    await answer_on(stranger, "$VB.>", b'{"stream":"VB_ORDER_line","seq":99}')
    await store.call(f"STREAM.UPDATE.{STREAM.name}", (await store.info(STREAM.name))["config"] | DEAF)
    assert (await refusal(bridge.client.place("line", limit_buy("b"), timeout=0.4))).retryable
    assert line_venue.sent("place") == ["a"]


async def test_order_follows_a_stray_but_not_an_event_that_cannot_be_read(bridge, start_line, line_venue):
    client = bridge.client
    await start_line()
    await client.store.write("vb.order.line.b", b"{", after=0)
    for name in "aab":
        await client.store.write(f"vb.order.line.{name}", b"{}", after=None)
    orders = await asyncio.gather(*(client.place("line", limit_buy("a")) for _ in range(3)))
    assert {order.state for order in orders} == {OrderState.OPEN}
    assert [order.client_order_id async for order in client.orders("line")] == ["a"]
    assert (await refusal(client.place("line", limit_buy("b")))).code is ErrorCode.UNAVAILABLE
    assert line_venue.sent("place") == ["a"]


@pytest.mark.parametrize("stray", [b'{"epoch":9999999999999999}', b'{"source":"other","epoch":"9999999999999999"}'])
async def test_stray_with_an_epoch_deposes_nobody(bridge, start_line, stray):
    await start_line()
    epoch = (await bridge.client.status("line")).epoch
    await bridge.client.store.write("vb.status.line", stray, after=None)
    await bridge.client.halt("line", "stores a status")
    assert (await bridge.client.resume("line", "go")).epoch == epoch


async def test_silent_leader_makes_not_found_uncertain(bridge, start_line, stranger, monkeypatch):
    monkeypatch.setattr("venuebus_router.queries.LEADER_SECONDS", 0.1)
    await answer_on(stranger, "vb.adapter.>", b"")
    leader = await start_line()

    async def frozen(*_):
        return None

    await leader.stop()
    assert (await refusal(bridge.client.order("line", "a"))).code is ErrorCode.NOT_FOUND
    monkeypatch.setattr(Dispatcher, "answer", frozen)
    await start_line()
    assert (await refusal(bridge.client.order("line", "a"))).code is ErrorCode.UNAVAILABLE


async def test_refusal_among_many_writes_is_not_hidden_by_a_write_that_went_unheard(bridge):
    store, index = bridge.client.store, layout.order_index("line")
    await store.ensure(index, bridge.config())
    await store.open_inlet(index, (await store.info(index.name))["config"] | {"max_msg_size": 500}, {})
    assert index.name in store.inlets
    small, large = ("vb.index.line.a", b"1"), ("vb.index.line.b", bytes(501))
    for messages in ([large, small], [small, large, small]):
        [end] = await store.write_each(index.name, [small])
        assert list(await store.write_each(index.name, [small] * 3)) == [end + 1, end + 2, end + 3]
        await store.write(*small, after=None)
        with pytest.raises(StoreError, match="size"):
            await store.write_each(index.name, messages)
