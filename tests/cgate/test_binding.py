import asyncio
import time

import pytest

from tests.cgate.offsets import MEASURED
from venuebus.config import parse_table
from venuebus.testing.bridge import PATIENCE
from venuebus_cgate import binding
from venuebus_cgate.abi import ObjectState, ffi
from venuebus_cgate.config import OWN_SCHEME, CgateSettings

HEADER = {"type": 0, "data_size": 8, "data": 16, "owner_id": 24, "msg_index": 32, "msg_id": 40, "msg_name": 48}
STRUCTS = {
    "cg_msg_streamdata_t": HEADER | {"rev": 56, "num_nulls": 64, "nulls": 72, "user_id": 80},
    "cg_msg_data_t": HEADER | {"user_id": 56, "addr": 64, "ref_msg": 72},
    "cg_scheme_desc_t": {"scheme_type": 0, "features": 4, "num_messages": 8, "messages": 16},
    "cg_message_desc_t": {"next": 0, "size": 8, "num_fields": 16, "fields": 24, "id": 32, "name": 40},
    "cg_field_desc_t": {"next": 0, "id": 8, "name": 16, "desc": 24, "type": 32, "size": 40, "offset": 48},
}


@pytest.mark.parametrize("struct", STRUCTS)
def test_structs_have_the_real_headers_offsets(struct):
    assert {name: ffi.offsetof(struct, name) for name in STRUCTS[struct]} == STRUCTS[struct]


@pytest.fixture
def on_connection(venue, tmp_path):
    """Runs a function of a connection on another thread, since the simulator needs this one."""
    settings = parse_table(CgateSettings, venue.sources()["moex"], "sources.moex", tmp_path)

    def run(function):
        library = binding.load(settings.library)
        with (
            library.environment(settings.environment()),
            binding.Connection(library, settings.connection_url("test")) as connection,
        ):
            connection.activate(connection, "the connection", PATIENCE)
            return function(connection)

    return lambda function: asyncio.to_thread(run, function)


@pytest.mark.parametrize(("scheme", "name"), MEASURED)
async def test_field_offsets_equal_the_measured_ones(on_connection, scheme, name):
    def describe(connection):
        if scheme == "message":
            url = f"p2mq://FORTS_SRV;category=FORTS_MSG;name=test;scheme=|FILE|{OWN_SCHEME}|message"
            subject = binding.Publisher(connection, url)
        else:
            subject = binding.Listener(connection, f"p2repl://{scheme}", lambda *_: 0)
        with subject:
            connection.activate(subject, scheme, PATIENCE)
            return {layout.name: layout for layout in subject.scheme()}

    found, measured = (await on_connection(describe))[name], MEASURED[scheme, name]
    assert (found.size, found.fields) == (measured.size, measured.fields)


async def test_exception_stays_on_our_side_of_the_callback(on_connection, capfd):
    def listen(connection):
        with binding.Listener(connection, "p2repl://FORTS_REFDATA_REPL", lambda *_: 1 // 0) as listener:
            listener.open()
            deadline = time.monotonic() + PATIENCE
            while not listener.failure and time.monotonic() < deadline:
                connection.process(10)
            return listener.failure, connection.state

    failure, state = await on_connection(listen)
    assert (type(failure), state) == (ZeroDivisionError, ObjectState.ACTIVE)
    assert "ZeroDivisionError" not in capfd.readouterr().err
