import pytest

from tests.sim.cgate.client import Listener, Publisher

ORDER = {"broker_code": "AB01", "client_code": "001", "isin_id": 1001}
BUY = {**ORDER, "dir": 1, "type": 1, "amount": 5, "price": "105000", "ext_id": 7, "comment": "mine"}


class Trader:
    async def open(self, venue, connection, timeout=60000):
        scheme = f"scheme=|FILE|{venue.folder}/forts_messages.ini|message"
        url = f"p2mq://FORTS_SRV;category=FORTS_MSG;name=p;timeout={timeout};{scheme}"
        self.connection, self.publisher = connection, await connection.attach(Publisher, url)
        self.replies = await connection.attach(Listener, "p2mqreply://;ref=p")
        self.trades = await connection.replicate("FORTS_TRADE_REPL")
        return self

    async def ask(self, name, **values):
        count = len(self.replies.events)
        self.publisher.post(name, user=count, **values)
        await self.connection.until(lambda: len(self.replies.events) > count)
        kind, reply = self.replies.events[-1]
        assert (reply if kind == "timeout" else reply["user"]) == count
        return {"id": "timeout"} if kind == "timeout" else reply

    async def log(self, count, *columns):
        await self.connection.until(lambda: len(self.trades.rows("orders_log")) >= count)
        columns = columns or ("private_action", "private_amount", "private_amount_rest")
        return [tuple(row[column] for column in columns) for row in self.trades.rows("orders_log")]


@pytest.fixture
async def trader(venue, connection):
    return await Trader().open(venue, connection)


async def test_order_is_added_filled_moved_and_deleted(venue, trader):
    first = (await trader.ask("AddOrder", **BUY))["order_id"]
    await venue.inject("fill", venue_order_id=str(first), quantity="2")
    moved = await trader.ask("MoveOrder", **ORDER, regime=3, order_id1=first, amount1=6, price1="105010", ext_id1=8)
    second = moved["order_id1"]
    assert (await trader.ask("DelOrder", **ORDER, order_id=first))["code"] == 14
    assert (await trader.ask("DelOrder", **ORDER, order_id=second))["amount"] == 4
    assert await trader.log(5) == [(1, 5, 5), (2, 2, 3), (0, 3, 0), (1, 4, 4), (0, 4, 0)]
    assert (await trader.log(5, "private_order_id", "prevorder_id", "comment"))[3] == (second, first, "mine")
    [entry] = venue.ledger()
    assert (entry.venue_order_id, entry.reference, entry.quantity, entry.filled_quantity, entry.state) == (
        str(second),
        "8",
        "6",
        "2",
        "cancelled",
    )
    assert [row["xpos"] for row in venue.tables("FORTS_POS_REPL")["position"]] == ["2"]


@pytest.mark.parametrize(
    ("kind", "amount", "code", "filled", "state"),
    [
        (1, 40, 0, "29", "live"),
        (2, 40, 0, "29", "cancelled"),
        (3, 40, 4103, "0", "refused"),
        (3, 29, 0, "29", "filled"),
        (4, 1, 82, "0", "refused"),
    ],
)
async def test_each_type_meets_two_levels_in_its_own_way(venue, trader, kind, amount, code, filled, state):
    reply = await trader.ask("AddOrder", **BUY | {"type": kind, "amount": amount, "price": "110020"})
    [entry] = venue.ledger()
    assert (reply["code"], entry.filled_quantity, entry.state) == (code, filled, state)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"price": "1"}, 32),
        ({"price": "105001"}, 39),
        ({"price": "1E+5"}, 35),
        ({"amount": 0}, 53),
        ({"isin_id": 9}, 4098),
        ({"client_code": ""}, 34),
        ({"dir": 2}, 31),
    ],
)
async def test_bad_order_is_refused_with_the_exchanges_code(trader, change, code):
    await trader.ask("AddOrder", **BUY | {"price": "110000"})
    assert (await trader.ask("AddOrder", **BUY | change))["code"] == code


async def test_mass_delete_with_an_empty_code_reaches_every_client(venue, trader):
    for account, ext_id in (("AB01001", 1), ("AB01001", 2), ("AB01002", 1)):
        await venue.inject("foreign_order", account=account, ext_id=ext_id)
    everything = {"buy_sell": 3, "instrument_mask": 7}
    assert (await trader.ask("DelUserOrders", code="001", ext_id=1))["code"] == 35
    assert (await trader.ask("DelUserOrders", **everything, code="001", ext_id=1))["num_orders"] == 1
    assert (await trader.ask("DelUserOrders", **everything))["num_orders"] == 2


@pytest.mark.parametrize(("fault", "answer"), [("system_error", 100), ("timeout", "timeout")])
@pytest.mark.parametrize("executed", [True, False])
async def test_error_and_timeout_hide_the_outcome(venue, trader, fault, answer, executed):
    await venue.inject(fault, executed=executed)
    assert (await trader.ask("AddOrder", **BUY))["id"] == answer
    assert [entry.state for entry in venue.ledger()] == ["live" if executed else "refused"]


async def test_flood_refuses_everything_until_the_penalty_is_over(venue, trader):
    await venue.inject("flood", penalty_ms=600_000)
    assert (await trader.ask("AddOrder", **BUY))["penalty_remain"] == 600_000
    assert (await trader.ask("DelOrder", **ORDER))["id"] == 99
    await venue.inject("recover")
    assert (await trader.ask("AddOrder", **BUY))["id"] == 179


async def test_swallowed_order_is_in_the_log_and_times_out_when_the_connection_closes(venue, trader):
    await venue.inject("swallow_order")
    trader.publisher.post("AddOrder", user=42, **BUY)
    assert await trader.log(1, "ext_id") == [(7,)]
    trader.connection.call("close")
    assert trader.replies.events[1:] == [("timeout", 42), ("close", 1)]


async def test_request_times_out_by_itself(venue, connection):
    trader = await Trader().open(venue, connection, timeout=20)
    await venue.inject("swallow_order")
    assert (await trader.ask("AddOrder", **BUY))["id"] == "timeout"


async def test_silence_cancels_day_orders_and_a_new_session_renumbers_the_others(venue, trader):
    await trader.ask("AddOrder", **BUY)
    lasting = (await trader.ask("AddOrder", **BUY, date_exp="20991231"))["order_id"]
    await venue.inject("cancel_on_disconnect", after=0.01)
    assert (await trader.log(3, "xstatus"))[2][0] >> 32 & 1
    await venue.inject("new_session")
    new, first = (await trader.log(5, "private_order_id", "id_ord1"))[4]
    assert first == lasting != new
    assert [entry.state for entry in venue.ledger()] == ["cancelled", "live"]
