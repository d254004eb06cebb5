"""A stream with a view goes on publishing while a full batch of its rows is being stored."""

import asyncio

import pytest

from tests.cgate.copies import batches, revisions
from venuebus.errors import StoreError
from venuebus.runtime.replication import ReplicationWriter
from venuebus_cgate import replicator

DEALS = "FORTS_DEALS_REPL"


@pytest.mark.parametrize("fails", [False, True])
async def test_trades_do_not_wait_for_a_write_and_each_row_is_stored_once(
    start, bridge, venue, copied, monkeypatch, fails
):
    await start(DEALS, account=None, queue_rows=1024)
    await copied(DEALS)
    nats_is_back, write, writing = asyncio.Event(), ReplicationWriter.write, asyncio.Event()

    async def slow_write(writer, kind, tables, **options):
        if any(table.name == "deal" for table in tables) and not nats_is_back.is_set():
            writing.set()
            await nats_is_back.wait()
            if fails:
                raise StoreError("the disk is away")
        await write(writer, kind, tables, **options)

    monkeypatch.setattr(ReplicationWriter, "write", slow_write)
    monkeypatch.setattr(replicator, "BATCH_BYTES", 1)
    monkeypatch.setattr("venuebus.runtime.market.STALE_NS", 10**12)
    # With that queue, the transaction comes as two slices, and each fills a batch.
    async with bridge.client.trades("moex") as trades, asyncio.timeout(60):
        await venue.inject("deals", rows=300, transaction=300)
        for _ in range(300):
            await anext(trades)
    await writing.wait()
    nats_is_back.set()
    await copied(DEALS)
    stored = revisions(await batches(bridge, DEALS), "deal")
    assert stored == [int(row["replRev"]) for row in venue.tables(DEALS)["deal"]]
