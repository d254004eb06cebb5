"""A NATS node that is back after a partition may serve consumers from a copy that is still behind."""

from venuebus.bus import layout, reading


async def test_scan_leaves_each_consumer_that_stays_behind(bridge, monkeypatch):
    store, consume = bridge.client.store, reading._consume
    await store.ensure(layout.Stream("T", ("t.*",)), bridge.config())
    for subject in ("t.old", "t.old", "t.new"):
        await store.write(subject, b"", after=None)
    lagging = iter(["t.old"] * (reading._SCAN_ATTEMPTS + 1))

    def consume_without_the_latest(store, stream, subject, after):
        return consume(store, stream, next(lagging, subject), after)

    monkeypatch.setattr(reading, "_consume", consume_without_the_latest)
    monkeypatch.setattr(reading, "_PULL_SECONDS", 0.05)
    assert [record.position async for record in reading.scan(store, "T", "t.*")] == [1, 2, 3]
