from decimal import Decimal

from venuebus.testing import eventually

AGGR, DEALS = "FORTS_AGGR20_REPL", "FORTS_DEALS_REPL"


async def instrument(bridge, symbol):
    [found] = (await bridge.client.call("moex", "market.instruments", {"symbol": symbol}))["instruments"]
    return found


async def test_book_equals_the_simulators_table_under_random_updates(start, bridge, venue):
    await start("FORTS_AGGR5_REPL", AGGR, account=None)
    isin_id = int((await instrument(bridge, "GOLD-12.26"))["venue_id"])

    async def agrees():
        rows = [row for row in venue.tables(AGGR)["orders_aggr"] if row["isin_id"] == isin_id and int(row["volume"])]
        bids, asks = (
            sorted((Decimal(row["price"]), int(row["volume"])) for row in rows if row["dir"] == side) for side in (1, 2)
        )
        book = await bridge.client.book("moex", "GOLD-12.26")
        ours = [[(level.price, level.size) for level in side] for side in (book.bids, book.asks)]
        return len(rows) > 5 and ours == [bids[::-1], asks]

    for fault in ("move_market", "close_stream", "new_life", "disconnect"):
        await venue.inject(fault)
        await venue.inject("aggr", rows=500)
        await eventually(agrees, f"the book after {fault}")


async def test_old_trades_are_not_published_as_new(start, bridge, venue):
    await venue.inject("deals", rows=5)
    async with bridge.client.trades("moex") as trades:
        await (await start(DEALS)).stop()
        await venue.inject("deals", rows=5)
        await start(DEALS)
        await venue.inject("deals", rows=2)
        published = [await anext(trades), await anext(trades)]
    expected = venue.tables(DEALS)["deal"][-2:]
    assert [(trade.trade_id, str(trade.price), trade.ts_event) for trade in published] == [
        (row["id_deal"], row["price"], int(row["moment_ns"])) for row in expected
    ]
    assert [(trade.symbol, trade.side) for trade in published] == [("RTS-12.26", "buy"), ("RTS-12.26", "sell")]


async def test_quote_has_the_top_of_the_book(start, bridge):
    await start("FORTS_COMMON_REPL", AGGR)
    quote, book = await bridge.client.quote("moex", "Si-12.26"), await bridge.client.book("moex", "Si-12.26")
    assert (quote.bid, quote.bid_size) == (book.bids[0].price, book.bids[0].size)
    assert (quote.ask, quote.ask_size) == (book.asks[0].price, book.asks[0].size)


async def test_session_state_reaches_the_status_and_the_instruments(start, bridge, venue):
    await start()
    assert (await instrument(bridge, "RTS-12.26"))["state"] == "running"
    await venue.inject("state", state=2)
    status = await bridge.status("moex", lambda now: any(c.details.get("state") == "suspended" for c in now.components))
    assert status.trading_day
    assert (await instrument(bridge, "RTS-12.26"))["state"] == "suspended"
