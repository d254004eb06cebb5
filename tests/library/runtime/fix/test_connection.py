"""When a connection writes, and when it lets other work run."""

import asyncio
import socket
from types import SimpleNamespace

import pytest

from tests.gsx.frames import decode, frame
from venuebus.adapters.fix import VERSIONS, Dialect
from venuebus.errors import VenueError
from venuebus.runtime.fix import connection
from venuebus.runtime.fix.sequence import SequenceNumbers
from venuebus.runtime.fix.session import Session

DIALECT = Dialect(version=VERSIONS["4.4"], sender="us", target="V", understood=frozenset("8"), sending_time_tolerance=0)


def said(kind, seq):
    return frame(f"35={kind}|34={seq}|49=V|56=us|52=20260105-10:00:00|")


@pytest.fixture
async def line():
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_connection(sock=ours)
    writes, heard, write = [], [], writer.write

    async def handler(_, message):
        heard.append(message)

    numbers = SequenceNumbers(None, DIALECT, None)
    link = connection.Connection((reader, writer), Session(DIALECT, 1, 1), DIALECT, numbers, None, handler, None)
    with theirs:
        theirs.sendall(said("A", 1))
        await link.log_on()
        writer.write = lambda data: (writes.append([one.fields["11"] for one in decode(data)]), write(data))
        yield SimpleNamespace(link=link, reader=reader, writes=writes, heard=heard)
        writer.transport.abort()


async def test_a_lone_order_is_written_at_once(line, monkeypatch):
    monkeypatch.setattr(connection, "BURST_SECONDS", 0)
    line.link.send("D", [("11", "a")])
    assert line.writes == [["a"]]


async def test_the_orders_of_a_burst_share_a_write_and_keep_their_order(line, monkeypatch):
    for name, seconds in (("a", 3600), ("b", 3600), ("c", 0)):
        monkeypatch.setattr(connection, "BURST_SECONDS", seconds)
        line.link.send("D", [("11", name)])
    await asyncio.sleep(0)
    assert line.writes == [["a", "b", "c"]]


async def test_a_backlog_from_the_venue_does_not_hold_up_other_work(line, monkeypatch):
    monkeypatch.setattr(connection, "CHUNK_BYTES", 200)
    line.reader.feed_data(b"".join(said("8", seq) for seq in range(2, 22)))
    line.reader.feed_eof()
    listening = asyncio.create_task(line.link.listen())
    await asyncio.sleep(0)
    assert 0 < len(line.heard) < 20
    with pytest.raises(VenueError, match="closed the connection"):
        await listening
    assert len(line.heard) == 20
