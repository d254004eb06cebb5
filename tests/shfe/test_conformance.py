from venuebus.testing.conformance import Conformance
from venuebus_sim.shfe import ShfeSimulator


class TestShfe(Conformance):
    simulator = ShfeSimulator
    source = "shfe"
    settings = {"poll_interval": 0.1}
    secret = "password"
