from venuebus.testing.conformance import Conformance
from venuebus_sim.szse import SzseSimulator


class TestTgw(Conformance):
    simulator = SzseSimulator
    source = "tgw"
    settings = {"poll_interval": 0.1, "query_timeout": 30}
    secret = "password"


class TestMdgw(TestTgw):
    source = "mdgw"
