"""The Futu desktop app's socket plugin, as of 2015 and of 2016. `venuebus_sim.futu.faults` lists the faults."""

from venuebus_sim.futu.simulator import Futu2016Simulator, FutuSimulator

__all__ = ["Futu2016Simulator", "FutuSimulator"]
