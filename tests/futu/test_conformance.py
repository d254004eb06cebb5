from venuebus.testing.conformance import TradingConformance
from venuebus_sim.futu import Futu2016Simulator, FutuSimulator


class TestFutu2015(TradingConformance):
    simulator = FutuSimulator
    source = "futu"
    can_reconcile = False


class TestFutu2016(TradingConformance):
    simulator = Futu2016Simulator
    source = "futu_2016"
    settings = {"poll_interval": 0.1}
    secret = "password"
