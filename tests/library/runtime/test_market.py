import json
import time

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from tests.line_venue import LineAdapter
from venuebus.models import Side, Trade, TradesQuery
from venuebus.runtime import market
from venuebus.runtime.market import WireTrade

decimals = st.from_regex(r"-?[1-9][0-9]{0,20}(\.[0-9]{1,10})?", fullmatch=True)
integers = st.integers(1, 2**63 - 1).map(str)


@given(
    st.fixed_dictionaries(
        {"symbol": st.text(), "price": decimals, "source": st.text(min_size=1)}
        | dict.fromkeys(("epoch", "seq", "ts_recv"), integers),
        optional={"size": decimals, "side": st.sampled_from(Side), "trade_id": st.text(), "ts_event": integers},
    )
)
def test_wire_trade_encodes_as_the_model_does(fields):
    assert set(WireTrade.__struct_fields__) == set(Trade.model_fields)
    assert json.loads(msgspec.json.encode(WireTrade(**fields))) == json.loads(Trade(**fields).encode())


async def test_stale_trades_are_dropped_and_leave_a_gap(bridge, start_line):
    contexts = []

    class Exposed(LineAdapter):
        async def start(self):
            contexts.append(self.context)
            await super().start()

    await start_line(adapter=Exposed)
    feed, future = contexts[0].market, time.time_ns() + 600 * 10**9
    async with bridge.client.trades("line", "A *") as trades:
        await feed.publish_trades([WireTrade("A *", "1"), WireTrade("B", "9")], future)
        await feed.publish_trades([WireTrade("A *", "2")], time.time_ns() - market.STALE_NS - 1)
        await feed.publish(Trade(symbol="A *", price="3", side="sell", ts_recv=future))
        seen = [await anext(trades), await anext(trades)]
    assert [(trade.source, trade.seq, trade.price, trade.side) for trade in seen] == [
        ("line", 1, 1, None),
        ("line", 3, 3, "sell"),
    ]
    assert (await feed.recent_trades(TradesQuery(symbol="A *", limit=1))).trades == seen[1:]
