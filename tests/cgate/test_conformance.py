from venuebus.testing.conformance import TradingConformance
from venuebus_sim.cgate import CgateSimulator


class TestCgate(TradingConformance):
    simulator = CgateSimulator
    source = "moex"
    settings = {"reopen_delay": 0.05}
    secret = "key"
