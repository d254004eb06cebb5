import asyncio
import contextlib
import hashlib
import socket

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus_sim.szse import SzseSimulator
from venuebus_sim.szse.monitor import PASSWORD


@pytest.fixture
async def venue(tmp_path):
    simulator = SzseSimulator(SimulatorOptions(tmp_path, still=True))
    await simulator.start()
    yield simulator
    await simulator.stop()


@pytest.fixture
async def ask(venue):
    reader, writer = await asyncio.open_connection("127.0.0.1", venue.sources()["tgw"]["port"])

    async def ask(*lines):
        writer.write("\r\n".join([*lines, "", ""]).encode())
        return (await reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")[:-2]

    yield ask
    writer.close()


@pytest.mark.parametrize(
    ("lines", "kind"),
    [
        (["type=SetVersion", "version=2.50"], "InvalidVersion"),
        (["type=HeartBeat", "words"], "MalformedMessage"),
        (["type=HeartBeat", "a b=1"], "InvalidFieldName"),
        (["version=2.00"], "NeedMessageType"),
        (["type=Dance"], "UnknownMessage"),
        (["type=HeartBeat", "a=1"], "UnknownField"),
        (["type=Login"], "MissingField"),
        (["type=Login", "password=00"], "AccessDenied"),
        (["type=QueryRunStatus"], "AccessDenied"),
    ],
)
async def test_bad_request_gets_its_error_and_the_session_goes_on(ask, lines, kind):
    assert (await ask(*lines))[:2] == ["type=Error", f"error={kind}"]
    assert await ask("TYPE=heartbeat") == ["type=HeartBeat"]


async def test_salted_login_opens_the_status(ask):
    salt = (await ask("type=QuerySalt"))[1].removeprefix("salt=")
    digest = hashlib.sha256((salt + hashlib.sha256(PASSWORD.encode()).hexdigest()).encode()).hexdigest()
    assert await ask("type=Login", f"password={digest}") == ["type=LoginReply", "loginStatus=1"]
    lines = await ask("type=QueryStaticStatus")
    assert {"W000001Y0001.pbuId=000100", "W000001Y0001.pbuId=000200", "W000001Y0002.pbuId="} <= set(lines)


async def test_idle_client_is_cut_off(venue):
    venue.monitors["mdgw"].idle_seconds = 0.01
    reader, writer = await asyncio.open_connection("127.0.0.1", venue.sources()["mdgw"]["port"])
    assert await reader.read() == b""
    writer.close()


@pytest.mark.parametrize(
    ("fault", "arguments", "cause"),
    [
        ("flood", {}, "knows certificate"),
        ("clock", {}, "seconds"),
        ("clock", {"seconds": "soon"}, "whole number"),
        ("outage", {"gateway": "other"}, "tgw, mdgw"),
    ],
)
async def test_bad_fault_names_its_cause(venue, fault, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        await venue.inject(fault, **arguments)


async def test_given_port_and_the_next_are_used(tmp_path):
    for _ in range(50):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        venue = SzseSimulator(SimulatorOptions(tmp_path, port=port, still=True))
        with contextlib.suppress(OSError):
            await venue.start()
            break
    else:
        pytest.fail("found no two free ports in a row")
    await venue.stop()
    assert [table["port"] for table in venue.sources().values()] == [port, port + 1]
