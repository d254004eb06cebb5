"""A NATS server with the product's services around it, each in its own process."""

import asyncio
import contextlib
import os
import re
import tempfile
from pathlib import Path

from tests import processes
from venuebus import Client
from venuebus.bus.embedded import EmbeddedNats
from venuebus.testing import eventually

ROOT = Path(__file__).parents[2]


class Rig:
    def __init__(self, stack, folder, nats, client):
        self.stack = stack
        self.folder = folder
        self.nats = nats
        self.client = client
        self.services = {}

    async def service(self, name, source=None, environ=None):
        """Start the router, or a source from its table, and wait until it serves."""
        tables = {"nats": {"url": self.nats.url}, "sources": {name: source} if source else {}}
        environ = {"VENUEBUS_LOG_LEVEL": "error"} | (environ or {})
        arguments = ("-m", "venuebus", "run", name, "--http", "127.0.0.1:0")
        running = processes.python(*arguments, folder=self.folder, tables=tables, environ=environ)
        self.services[name] = await self.stack.enter_async_context(running)

        async def serving():
            if source is None:
                return await self.client.sources() is not None
            status = await self.client.status(name)
            return status.state == "up" and status.accepting_orders is not False

        await eventually(serving, f"{name} to start")

    async def peer(self, module, *arguments):
        """Start a module of this package, and return the line that it prints when it is ready."""
        running = processes.python(
            *("-m", f"tests.bench.{module}", *map(str, arguments)),
            folder=self.folder,
            tables={},
            environ={"PYTHONPATH": str(ROOT)},
            stdout=asyncio.subprocess.PIPE,
        )
        process = await self.stack.enter_async_context(running)
        return (await process.stdout.readline()).decode().strip()

    def peak_megabytes(self, name):
        status = Path(f"/proc/{self.services[name].pid}/status").read_text()
        return int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) * 1024 / 1e6

    def cpu_seconds(self, name):
        fields = Path(f"/proc/{self.services[name].pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.asynccontextmanager
async def rig(environ=None):
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="venuebus-bench-")))
        nats = await stack.enter_async_context(EmbeddedNats(folder / "nats"))
        client = await stack.enter_async_context(Client.connect(nats.url, timeout=30))
        running = Rig(stack, folder, nats, client)
        await running.service("router", environ=environ)
        yield running
