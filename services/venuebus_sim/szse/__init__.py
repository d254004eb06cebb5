"""The monitoring ports of Shenzhen's trading and market data gateways. `venuebus_sim.szse.faults` lists the faults."""

from venuebus_sim.szse.simulator import SzseSimulator

__all__ = ["SzseSimulator"]
