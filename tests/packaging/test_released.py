"""Nothing that a released program can rely on goes away."""

import importlib
from pathlib import Path

from tests.line_venue import LineAdapter
from tests.packaging import surface
from venuebus import Client
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.tools.cli.check import check

RELEASED = set(Path(__file__).with_name("released.txt").read_text().splitlines())
DESK = "venuebus.adapters.Desk"


def missing():
    # The desk passes the names of its bookkeeping on, without showing them.
    return RELEASED - surface.surface() - set(surface.members(DESK, Bookkeeper))


def test_every_released_name_parameter_setting_and_flag_is_still_there():
    assert sorted(missing()) == []


def test_a_name_or_flag_that_goes_is_noticed(monkeypatch):
    # The blocking client is built from this one when it is first imported.
    importlib.import_module("venuebus.client.sync")
    monkeypatch.delattr(Client, "faults")
    monkeypatch.setattr(check, "params", [])
    assert {"venuebus.Client.faults", "$ venuebus check --connect"} <= missing()


async def test_the_desk_hides_its_bookkeeping_and_still_answers_to_the_released_names(bridge, line_venue):
    desks = []

    class Adapter(LineAdapter):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            desks.append(self.desk)

    await bridge.start("line", line_venue.table, adapter=Adapter)
    bookkeeping = {"load", "maintain", "checkpoint", "entry", "admit", "journal", "blotter", "gate"}
    assert not bookkeeping & set(dir(desks[0]))
    assert all(hasattr(desks[0], name) for name in bookkeeping)
