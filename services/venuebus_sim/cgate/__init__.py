"""Moscow Exchange behind a stand-in for libcgate.so. `venuebus_sim.cgate.faults` lists what can be injected."""

from venuebus_sim.cgate.simulator import CgateSimulator

__all__ = ["CgateSimulator"]
