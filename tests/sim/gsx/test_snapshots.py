from decimal import Decimal

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus.testing.bridge import eventually
from venuebus_sim.gsx import GsxSimulator


async def test_depth_shows_the_best_levels_with_the_accounts_own_orders(venue, client):
    await client.place({44: 6300})
    book = await client.market("01", {264: 2})
    assert (book[268], book.every(269), book.every(290)) == ("4", list("0011"), list("1212"))
    assert book.every(270) == ["6300", "6299.5", "6300.01", "6300.51"]
    assert book.every(271) == ["2.1", "4", "2", "4"]
    await venue.inject("group_counter", tag=267)
    book = await client.market("01")
    assert (book[267], book[268]) == ("40", "")


async def test_a_trade_shows_in_the_tape_the_price_and_the_last_trade_time(venue, client):
    await venue.inject("trade", price="6301", quantity="0.7", count=2)
    trades = await client.market("2", {264: 3})
    assert (trades.every(270)[:2], trades.every(271)[:2]) == (["6301"] * 2, ["0.7"] * 2)
    assert trades.every(273)[0] == trades.every(273)[1] != trades.every(273)[2]
    assert (await client.market("016")).every(270) == ["6300", "6300.01", "6301"]
    assert (await client.market("012", {264: 1})).every(273) == [trades[273]]


async def test_every_interval_has_candles(client):
    for minutes in (1, 5, 15, 30, 60, 120, 240, 360, 720, 1440, 10080):
        candles = await client.market("4578B", {264: 3, 812: minutes})
        assert (candles.every(269), candles.every(290)) == (list("4578B" * 3), sorted("123" * 5))
        opening, close, high, low = map(Decimal, candles.every(270)[5:9])
        assert low <= min(opening, close) <= max(opening, close) <= high


@pytest.mark.parametrize(
    ("types", "changes", "text", "reason"),
    [
        ("2", {263: 1}, "only supported subscription request type values:0=Snapshot", "4"),
        ("2", {146: 2}, "only one symbol is allowed", ""),
        ("012", {}, "the parameter 'MarketDepth' can only be 1", ""),
        ("0", {}, "the market data entry types is error", "8"),
        ("4578B", {812: 7}, "no market data", ""),
        ("2", {55: "NO/USD"}, "symbol is invalid", "0"),
    ],
)
async def test_a_bad_query_is_refused_in_the_venues_words(client, types, changes, text, reason):
    refusal = await client.market(types, changes)
    assert (refusal.kind, refusal[262], refusal[58], refusal[281]) == ("Y", "q", text, reason)


async def test_the_market_moves_unless_it_is_still(venue, tmp_path):
    moving = GsxSimulator(SimulatorOptions(tmp_path))
    await moving.start()
    try:
        await eventually(lambda: moving.session.trading.exchange.markets["BTC/USD"].bid != 6300)
    finally:
        await moving.stop()
    assert venue.session.trading.exchange.markets["BTC/USD"].bid == 6300
