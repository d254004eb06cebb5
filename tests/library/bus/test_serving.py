import asyncio
import json

from venuebus.bus.serving import Responder
from venuebus.contract.envelope import Reply


async def test_reply_that_nats_cannot_take_becomes_an_error(bridge):
    bus = bridge.client.bus

    async def answer(message):
        return Reply(bytes(int(message.data)))

    async with asyncio.TaskGroup() as tasks:
        responder = Responder(bus, tasks, answer)
        await bus.listen("sized", responder.take)
        fits, too_long = [await bus.request("sized", b"%d" % (bus.max_payload + more), 30) for more in (0, 1)]
        await responder.drain(0)
    assert len(fits.data) == bus.max_payload
    assert json.loads(too_long.data)["error"]["code"] == "limit_exceeded"
