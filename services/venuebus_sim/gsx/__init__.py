"""A GSX venue: a FIX 4.4 acceptor over TLS. `venuebus_sim.gsx.faults` lists what can be injected."""

from venuebus_sim.gsx.simulator import GsxSimulator

__all__ = ["GsxSimulator"]
