from tests.deploy.containers import Machine
from tests.deploy.manifests import SOURCES, overlay
from venuebus import Client
from venuebus.testing.bridge import eventually

ORDER = {
    "client_order_id": "a1",
    "symbol": "BTC/USD",
    "side": "buy",
    "type": "limit",
    "quantity": "0.1",
    "price": "6000",
}


async def test_the_pods_pass_their_probes_bring_every_source_up_and_survive_a_rollout(tmp_path):
    demo = overlay("demo")
    containers = [container for name in demo.workloads for container in demo.containers(name)]
    async with Machine(tmp_path, demo.hosts()) as machine:
        await machine.build_demo_image()
        await machine.run(containers)
        async with Client.connect(f"nats://{machine.resolve('nats')}:4222", timeout=30) as client:

            async def up(source, after=0):
                status = await client.status(source)
                return status.state == "up" and status.epoch > after and status

            for source in SOURCES:
                await eventually(lambda source=source: up(source), f"{source} to be up")
            assert (await eventually(lambda: client.place("gsx", ORDER))).state == "open"

            board = "http://venuebus-console:8420/api/board"
            assert await machine.get("visitor", board, headers={"Authorization": "Bearer venuebus-demo-token"})
            assert await machine.get("visitor", board) is None

            first = await client.status("gsx")
            await machine.run(demo.containers("venuebus-gsx", replica=1))
            assert await machine.stop(*demo.containers("venuebus-gsx")) == 0
            await eventually(lambda: up("gsx", after=first.epoch), "the standby to lead")
            assert (await eventually(lambda: client.cancel("gsx", "a1"))).state == "cancelled"

        for container in containers:
            assert await machine.stop(container) == 0, container.pod
        assert "lame duck mode" in (tmp_path / "nats-0.nats.log").read_text()
        assert machine.written_outside_volumes() == []
