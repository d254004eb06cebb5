import io
import ssl
import zipfile

import aiohttp
import pytest

from venuebus.simulation import SimulatorOptions
from venuebus.testing import eventually
from venuebus_sim.shfe import ShfeSimulator, simulator

HEADERS = {"x-forwarded-for": "127.0.0.1", "User-Agent": "a#b#c"}
DAY = {"tradingDay": "20200107", "fileFormat": "0"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shfe")


@pytest.fixture
async def venue(folder):
    venue = ShfeSimulator(SimulatorOptions(folder, still=True))
    await venue.start()
    await venue.inject("trading_day", day=20200107)
    await venue.inject("framing", padded=False)
    yield venue
    await venue.stop()


@pytest.fixture
async def post(venue):
    """Posts as a member that has logged on."""
    table = venue.sources()["shfe"]
    tls = ssl.create_default_context(cafile=table["tls"]["ca_file"])
    tls.load_cert_chain(table["tls"]["cert_file"], table["tls"]["key_file"])
    async with aiohttp.ClientSession(table["url"], headers=HEADERS, connector=aiohttp.TCPConnector(ssl=tls)) as http:
        logon = await http.post("/msapi/logon", json={"Username": table["username"], "Password": table["password"]})
        http.headers["Authorization"] = (await logon.json())["token"]
        yield lambda endpoint, body, **headers: http.post(f"/msapi/v1/settle/{endpoint}", json=body, headers=headers)


@pytest.mark.parametrize(
    ("endpoint", "body", "headers", "code"),
    [
        ("query-settle-file", DAY, {}, "0000"),
        ("query-settle-file", DAY, {"Authorization": "other"}, "1002"),
        ("query-settle-file", DAY, {"x-forwarded-for": "127.0.0.2"}, "1002"),
        ("query-settle-file", DAY, {"User-Agent": "python"}, "1005"),
        ("query-settle-file", {"tradingDay": "20200107"}, {}, "2001"),
        ("query-nothing", DAY, {}, "2002"),
        ("download-settle-file", DAY | {"tradingDay": "20200108", "fileBusinessType": "001"}, {}, "2003"),
        ("query-settle-price", {"tradingDay": "20200108"}, {}, "2005"),
    ],
)
async def test_request_gets_its_return_code(post, endpoint, body, headers, code):
    assert (await (await post(endpoint, body, **headers)).json())["code"] == code


async def test_token_expires_and_requests_are_throttled(venue, post):
    await venue.inject("throttle", per_minute=1)
    venue.service.switches.token_lifetime = 0
    assert [(await (await post("query-settle-file", DAY)).json())["code"] for _ in range(2)] == ["1002", "3001"]


async def test_bundle_comes_chunked_and_gzipped_without_the_orders(post):
    response = await post("download-settle-file", DAY | {"fileBusinessType": "100"})
    wanted = {"Transfer-Encoding": "chunked", "Content-Encoding": "gzip", "fileVersion": "1"}
    assert {name: response.headers[name] for name in wanted} == wanted
    names = zipfile.ZipFile(io.BytesIO(await response.read())).namelist()
    assert (len(names), names[0]) == (14, "0001_00010101_00000001_20200107_Trade_CNY.DBF")


async def test_left_to_itself_it_sends_a_late_file_and_corrections(folder, monkeypatch):
    monkeypatch.setattr(simulator, "_TICK", 0.001)
    venue = ShfeSimulator(SimulatorOptions(folder))
    await venue.start()
    day = venue.exchange.day
    assert venue.exchange.issue(day, "004").version == 0
    await eventually(lambda: venue.exchange.issue(venue.exchange.day, "001").version > 1)
    await venue.stop()
    assert venue.exchange.issue(day, "004").version == 1


@pytest.mark.parametrize(
    ("fault", "arguments", "words"),
    [("nothing", {}, "cut_download"), ("issue", {"kind": "x"}, "money_io"), ("issue", {"rowz": 1}, "rowz")],
)
async def test_unknown_fault_or_argument_is_explained(venue, fault, arguments, words):
    with pytest.raises(ValueError, match=words):
        await venue.inject(fault, **arguments)
