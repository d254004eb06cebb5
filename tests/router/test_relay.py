"""Requests that go to the adapter with no task keep their place, their count and their answer at a stop."""

import asyncio
import contextlib
import json

import pytest

from venuebus.bus.store import Store
from venuebus.contract import subjects
from venuebus.testing import eventually
from venuebus_router.discovery import Discovery
from venuebus_router.relay import Relay
from venuebus_router.routing import Router

TRACED = {"traceparent": f"00-{'1' * 32}-{'2' * 16}-01"}


@contextlib.asynccontextmanager
async def relaying(bus):
    """A relay on subjects that no router hears, with what its adapter got and what its callers were told."""
    got, told = [], {}
    async with asyncio.TaskGroup() as tasks:
        relay = Relay(bus, tasks, Router(Store(bus), Discovery()))
        await bus.listen("vb.own.>", relay.take)
        await bus.listen(subjects.adapter("mute"), lambda message: got.append(message) or True)
        await bus.listen("told.*", lambda reply: told.setdefault(reply.subject[5:], []).append(reply.data) or True)
        yield relay, got, told
        await relay.drain(0)


def place(bus, name, headers=None):
    bus.send("vb.own.mute.order.place", name.encode(), headers, f"told.{name}")


async def test_request_without_a_task_does_not_overtake_one_with(bridge):
    async with relaying(bus := bridge.client.bus) as (_, got, _):
        for number in range(6):
            place(bus, str(number), TRACED if number % 2 else None)
        await eventually(lambda: len(got) == 6)
        assert [int(message.data) for message in got] == list(range(6))


async def test_stop_waits_for_answers_and_tells_the_rest_once(bridge):
    async with relaying(bus := bridge.client.bus) as (relay, got, told):
        for name in "abc":
            place(bus, name)
        await eventually(lambda: len(got) == 3)
        assert relay.in_flight == 3
        patient = asyncio.create_task(relay.drain(600))
        bus.send(got[0].reply, b'{"result":1}')
        bus.send(got[1].reply, b'{"error":2}', {"Nats-Service-Error": "halted"})
        await eventually(lambda: len(told) == 2)
        assert (relay.in_flight, patient.done()) == (1, False)
        await relay.drain(0)
        await patient
        bus.send(got[2].reply, b'{"result":3}')
        await bus.sync()
        await bus.sync()
        [last] = told.pop("c")
        assert json.loads(last)["error"]["code"] == "timeout"
        assert told == {"a": [b'{"result":1}'], "b": [b'{"error":2}']}
        assert len(got) == 3


async def test_failure_of_the_task_group_ends_the_requests_in_hand(bridge):
    relays = []

    async def fail_with_one_in_hand():
        async with relaying(bus := bridge.client.bus) as (relay, got, _):
            place(bus, "a", TRACED | {subjects.TIMEOUT_HEADER: "600000"})
            await eventually(lambda: got)
            relays.append(relay)
            raise LookupError

    with pytest.raises(ExceptionGroup) as raised:
        await fail_with_one_in_hand()
    assert raised.group_contains(LookupError)
    assert relays[0].in_flight == 0
