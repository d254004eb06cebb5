"""The console as a service."""

from venuebus.bus.connection import Bus
from venuebus.service import Service


async def serve(service: Service) -> None:
    async with service.connected(Bus(service.config.nats, "venuebus-console")) as bus:
        service.ready(bus)
        await service.stop.wait()
