import asyncio
import hashlib
import ssl
import time

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus_sim.gsx import GsxSimulator
from venuebus_sim.gsx.wire import Framer, encode, timestamp


class RawClient:
    """Sends exactly what a test says, and follows no session rule by itself."""

    def __init__(self, table):
        self.table, self.number, self.writer = table, 1, None

    async def connect(self):
        self.close()
        context = ssl.create_default_context(cafile=self.table["tls"]["ca_file"])
        self.reader, self.writer = await asyncio.open_connection(self.table["host"], self.table["port"], ssl=context)
        self.framer, self.inbox = Framer(), []

    def close(self):
        if self.writer:
            self.writer.transport.abort()

    def send(self, kind, body=(), number=None, sent=None):
        if number is None:
            number, self.number = self.number, self.number + 1
        head = {35: kind, 34: number, 49: self.table["access_key"], 52: sent or timestamp(time.time()), 56: "GSX"}
        self.writer.write(encode([*head.items(), *(body.items() if isinstance(body, dict) else body)]))

    async def read(self):
        """The next message, or None once the venue has closed the connection."""
        while not self.inbox:
            try:
                data = await self.reader.read(65536)
            except ConnectionError:
                return None
            if not data:
                return None
            self.inbox += self.framer.feed(data)
        return self.inbox.pop(0)

    async def ask(self, kind, body=(), **options):
        self.send(kind, body, **options)
        return await self.read()

    async def drain(self):
        """All that the venue sends before it answers a TestRequest."""
        self.send("1", {112: "drain"})
        messages = []
        while (message := await self.read())[112] != "drain":
            messages.append(message)
        return messages

    async def log_on(self, changes=None):
        await self.connect()
        sent = timestamp(time.time())
        signed = f"{self.table['secret_key']},{self.number},A,{self.table['access_key']},{sent},GSX"
        body = {95: 32, 96: hashlib.md5(signed.encode()).hexdigest(), 98: 0, 108: 30}
        return await self.ask("A", body | (changes or {}), sent=sent)

    def order(self, changes=None, **options):
        body = {11: "a1", 38: "0.1", 40: 2, 44: 6000, 54: 1, 55: "BTC/USD", 60: timestamp(time.time()), 152: 0}
        self.send("D", body | (changes or {}), **options)

    async def place(self, changes=None):
        self.order(changes)
        return await self.read()

    async def cancel(self, order_id, changes=None):
        body = {11: "c1", 37: order_id, 41: "a1", 54: 1, 55: "BTC/USD", 60: timestamp(time.time())}
        return await self.ask("F", body | (changes or {}))

    async def market(self, types, changes=None):
        body = {262: "q", 263: 0, 264: 0, 146: 1, 55: "BTC/USD"} | (changes or {})
        return await self.ask("V", [*body.items(), (267, len(types)), *((269, kind) for kind in types)])


@pytest.fixture
async def venue(tmp_path):
    venue = GsxSimulator(SimulatorOptions(tmp_path, still=True))
    await venue.start()
    yield venue
    await venue.stop()


@pytest.fixture
async def new_client(venue):
    clients = []

    def make(**table):
        clients.append(RawClient(venue.sources()["gsx"] | table))
        return clients[-1]

    yield make
    for client in clients:
        client.close()


@pytest.fixture
async def client(new_client):
    client = new_client()
    assert (await client.log_on()).kind == "A"
    return client
