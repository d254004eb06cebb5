"""SHFE's member settlement API over mutual TLS. `venuebus_sim.shfe.faults` lists what can be injected."""

from venuebus_sim.shfe.simulator import ShfeSimulator

__all__ = ["ShfeSimulator"]
