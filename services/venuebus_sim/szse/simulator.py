"""The two listeners, and the traffic that moves their counts."""

import asyncio
import functools
import random
from typing import Any

from venuebus.simulation import Showcase, Simulator, SimulatorOptions
from venuebus_sim.szse import faults
from venuebus_sim.szse.gateways import MarketDataGateway, TradingGateway
from venuebus_sim.szse.monitor import PASSWORD, Client, Monitor

_WORK_SECONDS = 0.5
_EXPECTED = {"tgw": {"platform": 1}, "mdgw": {"tag": "realtime_8016"}}


class SzseSimulator(Simulator):
    """A TGW on the given port and an MDGW on the next one, or both on free ports."""

    def __init__(self, options: SimulatorOptions) -> None:
        super().__init__(options)
        self.monitors = {"tgw": Monitor(TradingGateway()), "mdgw": Monitor(MarketDataGateway())}
        self._ports = {"tgw": options.port, "mdgw": options.port and options.port + 1}
        self._servers: list[asyncio.Server] = []
        self._traffic: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if self.options.port == 65535:
            raise OSError("port 65535 leaves no next port for the market data gateway")
        try:
            for kind, monitor in self.monitors.items():
                monitor.outage = False
                server = await asyncio.get_running_loop().create_server(
                    functools.partial(Client, monitor), self.options.host, self._ports[kind]
                )
                self._servers.append(server)
                self._ports[kind] = server.sockets[0].getsockname()[1]
        except OSError:
            await self.stop()
            raise
        self._traffic = asyncio.create_task(self._work())

    async def stop(self) -> None:
        while self._servers:
            self._servers.pop().close()
        await self.inject("outage")
        traffic, self._traffic = self._traffic, None
        if traffic:
            traffic.cancel()
            await asyncio.wait([traffic])
            if not traffic.cancelled():
                traffic.result()

    def sources(self) -> dict[str, dict[str, Any]]:
        host = "127.0.0.1" if self.options.host in ("", "0.0.0.0", "::") else self.options.host
        return {
            kind: {
                "adapter": "szse",
                "gateway": kind,
                "host": host,
                "port": port,
                "password": PASSWORD,
                "poll_interval": 1,
                "static_interval": 5,
                "expected_sessions": [_EXPECTED[kind]],
            }
            for kind, port in self._ports.items()
        }

    def showcase(self, source: str) -> Showcase:
        return Showcase()

    async def inject(self, fault: str, **arguments: Any) -> None:
        faults.apply(self.monitors, fault, arguments)

    def connections(self) -> int:
        return sum(len(monitor.clients) for monitor in self.monitors.values())

    async def _work(self) -> None:
        chance = random.Random(self.options.seed)
        while not self.options.still:
            await asyncio.sleep(_WORK_SECONDS)
            for monitor in self.monitors.values():
                monitor.gateway.work(chance)
