"""Every built-in simulator, for the commands that must work with each venue."""

import contextlib
import os
from pathlib import Path

import pytest

from venuebus import plugins
from venuebus.cli.toml_text import sources_text, table_text
from venuebus.simulation import SimulatorOptions, SimulatorUnavailableError


@contextlib.asynccontextmanager
async def simulated(name, folder):
    venue = plugins.load("simulators", name)(SimulatorOptions(folder / "venue", still=True))
    try:
        await venue.start()
    except SimulatorUnavailableError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    try:
        yield venue
    finally:
        await venue.stop()


def configure(nats, **sources):
    Path("venuebus.toml").write_text(table_text(("nats",), nats) + sources_text(sources))
