import json

from nats.micro.service import ServiceInfo, ServicePing, ServiceStats

from tests.line_venue import refusal


async def test_router_answers_service_discovery_as_nats_tools_expect(bridge):
    async def ask(subject):
        return json.loads((await bridge.client.bus.request(subject, b"", 30)).data)

    await bridge.client.sources()
    await refusal(bridge.client.status("nowhere"))
    ping = ServicePing.from_dict(await ask("$SRV.PING"))
    assert ping.name == "venuebus"
    info = ServiceInfo.from_dict(await ask("$SRV.INFO.venuebus"))
    assert {endpoint.name: endpoint.subject for endpoint in info.endpoints}["order_place"] == "vb.rpc.*.order.place"
    stats = ServiceStats.from_dict(await ask(f"$SRV.STATS.venuebus.{ping.id}"))
    used = {one.name: (one.num_requests, one.num_errors) for one in stats.endpoints if one.num_requests}
    assert used == {"sources": (1, 0), "status": (1, 1)}
