"""Three NATS nodes that can be cut off from each other, run out of room, go back in time, or be answered for."""

import asyncio
import contextlib
import itertools
import json
import re
import shutil
import signal
import socket
import time

from venuebus.bus.connection import Bus
from venuebus.config import NatsSettings
from venuebus.errors import StoreError
from venuebus.testing.cluster import NatsCluster, Relay

CONFIG = """jetstream { sync_interval: always }
accounts { A { jetstream { max_file: -1 }, users: [{user: a, password: a}] } }
no_auth_user: a"""
OVERHEARD = ("vb.order.>", "vb.status.*", "vb.index.>", "vb.fault.*", "vb.repl.>", "vb.settle.>")
_ELECTED = re.compile(rb"new stream leader for|Self is new JetStream cluster metadata leader")


class Nodes(NatsCluster):
    def __init__(self, folder):
        super().__init__(folder)
        self._stack = contextlib.AsyncExitStack()
        self._routes = {}

    async def __aenter__(self):
        # A node tells its peers of an address on which nothing listens, so that the relays are the only routes.
        nowhere = self._stack.enter_context(socket.socket())
        nowhere.bind(("127.0.0.1", 0))
        options = [dict(zip(node.arguments[::2], node.arguments[1::2], strict=True)) for node in self.nodes]
        for start, end in itertools.permutations(range(len(self.nodes)), 2):
            port = int(options[end]["--cluster"].rpartition(":")[2])
            self._routes[start, end] = await self._stack.enter_async_context(Relay(port))
        for number, (node, own) in enumerate(zip(self.nodes, options, strict=True)):
            routes = [f"nats://127.0.0.1:{relay.port}" for (start, _), relay in self._routes.items() if start == number]
            cluster = {"name": "vb", "listen": own["--cluster"].removeprefix("nats://"), "routes": routes}
            # Without no_advertise the clients would learn the nodes' own ports, and go round their relays.
            cluster |= {"advertise": f"127.0.0.1:{nowhere.getsockname()[1]}", "no_advertise": True}
            # In the file and not as arguments, or the server would refuse to reload it.
            node.config, node.arguments = f"{CONFIG}\nserver_name: {own['--name']}\ncluster {json.dumps(cluster)}", ()
        return await super().__aenter__()

    async def __aexit__(self, *_):
        await super().__aexit__()
        await self._stack.aclose()

    def elections(self):
        """How many leaders JetStream has elected so far, for its streams and for itself."""
        return sum(len(_ELECTED.findall((node.folder / "nats.log").read_bytes())) for node in self.nodes)

    @contextlib.asynccontextmanager
    async def cut_off(self, *numbers):
        """These nodes hear nothing from any other, and go on serving their own clients."""
        relays = [relay for ends, relay in self._routes.items() if set(ends) & set(numbers)]
        for relay in relays:
            relay.refusing = True
            relay.stall()
        yield
        for relay in relays:
            relay.refusing = False
            relay.cut()
            relay.resume()

    @contextlib.asynccontextmanager
    async def full(self):
        """The account's quota is below what it holds, so every write is refused."""
        self._reload("max_file: -1", "max_file: 1024")
        yield
        self._reload("max_file: 1024", "max_file: -1")

    async def copy_disks(self):
        """As a snapshot of each volume would. The caller has frozen the nodes."""
        for node in self.nodes:
            await asyncio.to_thread(shutil.copytree, node.folder / "jetstream", node.folder / "earlier")

    async def go_back(self):
        await asyncio.gather(*(node.stop(signal.SIGKILL) for node in self.nodes))
        for node in self.nodes:
            await asyncio.to_thread(shutil.rmtree, node.folder / "jetstream")
            (node.folder / "earlier").rename(node.folder / "jetstream")
        for node in self.nodes:
            await node.start()

    @contextlib.asynccontextmanager
    async def answered_for(self):
        """On each node a plain subscriber answers whatever it can: with nothing, with junk, or as JetStream would."""
        numbers = itertools.count(1)
        async with contextlib.AsyncExitStack() as stack:
            for node in self.nodes:
                # A node may be down.
                with contextlib.suppress(StoreError):
                    bus = await stack.enter_async_context(Bus.connect(NatsSettings(url=node.url), "stranger"))
                    await _answer_everything(bus, numbers)
            yield

    def _reload(self, old, new):
        for node in self.nodes:
            file = node.folder / "nats.conf"
            file.write_text(file.read_text().replace(old, new))
            node.process.send_signal(signal.SIGHUP)


async def unsettled_streams(store, ts_since):
    """Those with no leader that has heard from every other copy since then.

    A working stream proves too little. A node that was cut off rejoins a second or so after its routes are repaired,
    and if it has stood for election meanwhile, it then unseats the leaders.
    """
    elapsed = time.time_ns() - ts_since
    try:
        listed = await store.call("STREAM.LIST")
    except StoreError as error:
        return [str(error)]

    def settled(info):
        cluster = info.get("cluster", {})
        heard = sum(0 < peer.get("active", 0) < elapsed for peer in cluster.get("replicas", ()))
        return cluster.get("leader") and heard == info["config"]["num_replicas"] - 1

    return listed.get("missing", []) + [info["config"]["name"] for info in listed["streams"] if not settled(info)]


async def _answer_everything(bus, numbers):
    async def answer(message):
        number, source = next(numbers), message.subject.split(".")[2]
        # Its positions grow, and start beyond any real one, so that a check of positions alone does not expose it.
        plausible = json.dumps({"stream": f"VB_ORDER_{source}", "seq": 10**9 + number}).encode()
        if message.reply:
            with contextlib.suppress(StoreError):
                await bus.publish(message.reply, (plausible, plausible, b'{"seq":1}', b"", b"ok")[number % 5])

    for subject in OVERHEARD:
        await bus.nats.subscribe(subject, cb=answer)
    await bus.sync()
