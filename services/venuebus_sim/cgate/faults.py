"""Everything that `CgateSimulator.inject` can do. Each public method of `Faults` is a name, with its arguments."""

import inspect
import random
import time
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError, validate_call

from venuebus_sim.cgate import layout, loads, schemes
from venuebus_sim.cgate.exchange import Exchange
from venuebus_sim.cgate.gateway import Gateway, Mishap
from venuebus_sim.cgate.market import ACCOUNT, SIDES, Market, Order
from venuebus_sim.cgate.router import Router
from venuebus_sim.cgate.streams import Stream
from venuebus_sim.cgate.subscriptions import table_layout
from venuebus_sim.cgate.wire import MAX_REVISION

Command = Literal["AddOrder", "DelOrder", "MoveOrder", "DelUserOrders"]
Rows = Annotated[int, Field(gt=0, le=20_000_000)]
Int32 = Annotated[int, Field(ge=0, lt=2**31)]


async def apply(faults: "Faults", name: str, arguments: dict[str, Any]) -> None:
    known = sorted(name for name in vars(Faults) if not name.startswith("_"))
    if name not in known:
        raise ValueError(f"the CGate simulator has no fault {name!r}; it knows {', '.join(known)}")
    method = getattr(faults, name)
    checked = validate_call(config=ConfigDict(coerce_numbers_to_str=True))(method)
    try:
        if inspect.isawaitable(result := checked(**arguments)):
            await result
    except ValidationError as error:
        wrong = "; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors())
        takes = ", ".join(inspect.signature(method).parameters) or "no arguments"
        raise ValueError(f"{name}: {wrong}; it takes {takes}") from None


class Faults:
    """A fault that speaks of "the next" command strikes once for each injection."""

    def __init__(self, router: Router, gateway: Gateway, exchange: Exchange, seed: int) -> None:
        self._router, self._gateway, self._exchange = router, gateway, exchange
        self._chance = random.Random(seed)
        self._held: list[loads.Load] = []

    # The router

    def disconnect(self, app_name: str = "") -> None:
        """Drop every connection, or those with this text in their app_name."""
        self._router.disconnect(app_name)

    def outage(self) -> None:
        """Lose the router until `recover`."""
        self._router.down = True
        self.disconnect()

    def logout(self) -> None:
        """Log the router out. Connections stay OPENING until a p2sys login or `recover`."""
        self._router.log_out()

    def recover(self) -> None:
        """End an outage, a logout, refusals of streams, flood control and faults that have not struck yet."""
        self._router.down = False
        if not self._router.logged_in:
            self._router.log_in()
        self._gateway.mishaps.clear()
        self._gateway.rate_limit, self._gateway.penalty_ends = None, 0
        for stream in self._streams(None):
            stream.refused = False

    # Streams. Where `stream` may be left out, that means all of them.

    def garbage(self, stream: str | None = None) -> None:
        """Send each listener a row that is shorter than its table's."""
        for each in self._streams(stream):
            for subscriber in each.subscribers:
                subscriber.garble()

    def close_stream(self, stream: str | None = None) -> None:
        """Put listeners in the ERROR state. They may open again."""
        for each in self._streams(stream):
            each.drop_subscribers()

    def refuse_stream(self, stream: str) -> None:
        """The same, and they cannot open again until `recover`."""
        self._stream(stream).refused = True
        self.close_stream(stream)

    def new_life(self, stream: str | None = None, keep_rows: bool = True) -> None:
        """Raise the life number, and send the rows again with revisions from 1."""
        for each in self._streams(stream):
            each.begin_life(keep_rows)
        if stream in (None, schemes.TRADE, schemes.ORDLOG):
            self.order_snapshot()
        for each in self._streams(stream):
            for subscriber in each.subscribers:
                subscriber.reborn()

    def change_scheme(self, stream: str, table: str, add: str = "added,i4", new_life: bool = True) -> None:
        """Close the listeners and put a field, NULL in old rows, in front of a table's own."""
        before = table_layout(self._stream(stream), table)
        name, _, kind = add.partition(",")
        if not name.isidentifier() or name in before.places:
            raise ValueError(f"add is {add!r}; give a new name and a type, such as added,i4")
        self._reshape(stream, table, [*before.fields[:3], layout.Field(name, kind), *before.fields[3:]], new_life)

    def drop_field(self, stream: str, table: str, field: str, new_life: bool = True) -> None:
        """Close the listeners and take a field out of a table."""
        before = table_layout(self._stream(stream), table)
        if before.places.get(field, 0) < 3:
            raise ValueError(f"field is {field!r}; use one of {', '.join(list(before.places)[3:])}")
        self._reshape(stream, table, [each for each in before.fields if each.name != field], new_life)

    def clear_deleted(self, stream: str, table: str, below: PositiveInt | Literal["max"] | None = None) -> None:
        """Drop the rows under a revision, or all so far. With `max`, revisions also start again from 1."""
        table_layout(self._stream(stream), table)
        following = self._stream(stream).tables[table].rev + 1
        restart = below in ("max", MAX_REVISION)
        self._stream(stream).clear(table, MAX_REVISION if restart else min(int(below or following), following))

    def order_snapshot(self) -> None:
        """Publish the live orders, from which p2ordbook listeners start."""
        self._exchange.reports.snapshot(self._exchange.live.values())

    def heartbeat(self, ahead: Annotated[float, Field(ge=-86_400, le=86_400)] = 0) -> None:
        """Write the exchange's time to the heartbeat tables, as if its clock were so many seconds ahead."""
        self._exchange.reports.heartbeat(ahead)
        self._exchange.commit()

    # Commands

    def swallow_order(self, command: Command = "AddOrder", executed: bool = True) -> None:
        """Send no reply to the next command. The order log still tells of it."""
        self._gateway.mishaps.append(Mishap(command, "none", executed))

    def timeout(self, command: Command = "AddOrder", executed: bool = True) -> None:
        """Have the library report at once that the next command timed out."""
        self._gateway.mishaps.append(Mishap(command, "timeout", executed))

    def system_error(self, command: Command = "AddOrder", executed: bool = True) -> None:
        """Answer the next command with message 100."""
        self._gateway.mishaps.append(Mishap(command, "error", executed))

    def flood(self, command: Command = "AddOrder", penalty_ms: Int32 = 1000) -> None:
        """Answer the next command with message 99, and every other until the penalty is over."""
        self._gateway.mishaps.append(Mishap(command, "flood", False, penalty_ms))

    def refuse(self, command: Command = "AddOrder", code: Annotated[Int32, Field(gt=0)] = 332) -> None:
        """Refuse the next command."""
        self._gateway.mishaps.append(Mishap(command, "refusal", False, code))

    def hold_reply(self, command: Command = "AddOrder") -> None:
        """Keep the next command's reply until `send_replies`, so that the order log overtakes it."""
        self._gateway.mishaps.append(Mishap(command, "held", True))

    def send_replies(self) -> None:
        while self._gateway.held:
            post, reply, values = self._gateway.held.pop(0)
            post.answer(reply, **values)

    def rate_limit(self, commands: PositiveInt) -> None:
        """Allow so many commands in a sliding second."""
        self._gateway.rate_limit = commands

    def cancel_on_disconnect(self, after: PositiveFloat | None = 20) -> None:
        """Cancel the day orders whenever no command or heartbeat has come for so many seconds."""
        self._gateway.silence_limit, self._gateway.last_heard = after, time.monotonic()

    # The exchange

    def fill(self, venue_order_id: int, quantity: Decimal | None = None) -> None:
        """Trade some of an order, or all that is left."""
        order = self._live(venue_order_id)
        amount = order.rest if quantity is None else quantity
        if amount != int(amount) or not 0 < amount <= order.rest:
            raise ValueError(f"quantity is {quantity}; it must be a whole number from 1 to {order.rest}")
        self._exchange.fill(order, int(amount))
        self._exchange.commit()

    def cancel(self, venue_order_id: int) -> None:
        """Cancel an order from another terminal."""
        self._exchange.cancel(self._live(venue_order_id))
        self._exchange.commit()

    def foreign_order(
        self,
        symbol: str = "RTS-12.26",
        side: Literal["buy", "sell"] = "buy",
        price: Decimal | None = None,
        quantity: PositiveInt = 1,
        ext_id: Int32 = 0,
        comment: Annotated[str, Field(max_length=20)] = "",
        account: Annotated[str, Field(min_length=7, max_length=7)] = ACCOUNT,
    ) -> None:
        """Place an order from another terminal. Without a price it rests far from the market."""
        market = self._market(symbol)
        far = market.settlement + (market.limit if side == "sell" else -market.limit)
        order = Order(market, SIDES[side], far if price is None else price, quantity)
        order.account, order.ext_id, order.comment, order.login = account, ext_id, comment, "terminal"
        self._exchange.place(order)
        self._exchange.commit()

    def state(self, state: Annotated[int, Field(ge=0, le=9)], symbol: str | None = None) -> None:
        """Set the state of the session or of one instrument. Orders are taken only in state 1."""
        self._exchange.set_state(state, self._market(symbol) if symbol else None)
        self._exchange.commit()

    def new_session(self) -> None:
        """End the day orders, and list the others again under new ids."""
        self._exchange.new_session()

    def move_market(self, steps: Annotated[int, Field(gt=0, le=100_000)] = 1) -> None:
        """Make so many trades, each of which moves a price by a tick."""
        for _ in range(steps):
            self._exchange.wander()

    # Load

    def list_instruments(self, count: Annotated[int, Field(gt=0, le=100_000)]) -> None:
        """List so many more futures, with empty books: F2002-12.26 and onwards, at 1000 with a tick of 1."""
        self._exchange.list_futures(count)
        self._exchange.commit()

    async def orders_log(
        self, rows: Rows, transaction: PositiveInt = 100, stream: str = schemes.ORDLOG, hold: bool = False
    ) -> None:
        """Add rows to an order log, now or at `release`."""
        table_layout(self._stream(stream), "orders_log")
        market = self._market("RTS-12.26")
        await self._load(loads.orders_log(self._exchange, self._stream(stream), market, rows, transaction), hold)

    async def deals(
        self, rows: Rows, transaction: PositiveInt = 100, symbol: str | None = "RTS-12.26", hold: bool = False
    ) -> None:
        """Add public trades, now or at `release`. With no symbol they go round all instruments."""
        markets = [self._market(symbol)] if symbol else list(self._exchange.markets.values())
        await self._load(loads.deals(self._exchange, markets, rows, transaction), hold)

    async def release(self, rate: PositiveFloat | None = None) -> None:
        """Commit the held loads, at `rate` rows a second if given. Returns when all are committed."""
        while self._held:
            await self._held.pop(0).release(rate)

    def aggr(self, rows: Rows, transaction: PositiveInt = 5, symbol: str = "GOLD-12.26") -> None:
        """Rewrite, empty and delete slots of FORTS_AGGR20_REPL at random."""
        loads.shuffle_levels(self._exchange, self._market(symbol), self._chance, rows, transaction)

    async def _load(self, load: loads.Load, hold: bool) -> None:
        if hold:
            self._held.append(load)
        else:
            await load.release(None)

    def _reshape(self, stream: str, table: str, fields: list[layout.Field], new_life: bool) -> None:
        self._stream(stream).reshape(layout.Layout(table, fields))
        if new_life:
            self.new_life(stream)

    def _streams(self, name: str | None) -> list[Stream]:
        return [self._stream(name)] if name else list(self._exchange.streams.values())

    def _stream(self, name: str) -> Stream:
        if name not in self._exchange.streams:
            raise ValueError(f"stream is {name!r}; use one of {', '.join(self._exchange.streams)}")
        return self._exchange.streams[name]

    def _market(self, symbol: str) -> Market:
        markets = {market.symbol: market for market in self._exchange.markets.values()}
        if symbol not in markets:
            raise ValueError(f"symbol is {symbol!r}; use one of {', '.join(markets)}")
        return markets[symbol]

    def _live(self, venue_order_id: int) -> Order:
        if venue_order_id not in self._exchange.live:
            raise ValueError(f"no live order has the venue_order_id {venue_order_id}")
        return self._exchange.live[venue_order_id]
