"""The conformance suite's cases for a venue that misbehaves, each under the name of the fault that it needs."""

import contextlib
import time
from collections.abc import Awaitable, Callable
from decimal import Decimal
from typing import TYPE_CHECKING

from venuebus.contract.errors import RequestError
from venuebus.contract.models import Fill, FillKind, Order, OrderState, State
from venuebus.tools.testing.bridge import PATIENCE, eventually

if TYPE_CHECKING:
    from venuebus.tools.testing.conformance import TradingConformance

VENUE_LAG = 0.3
SPELL = 1.0
"""How long a venue lags or forgets: more than the desk allows for."""


async def _disconnect(suite: "TradingConformance") -> None:
    """A cancel-all that meets an outage goes on under the next leader, and spares later orders."""
    leader = await suite.start(venue_lag=VENUE_LAG)
    await suite.rest("a")
    await suite.venue.inject("outage")
    await suite.bridge.status(suite.source, lambda status: status.state is State.DOWN)
    with contextlib.suppress(RequestError):
        await suite.bridge.client.cancel_all(suite.source)
    await leader.abort()
    await suite.venue.inject("recover")
    await suite.start(venue_lag=VENUE_LAG)
    await suite.rest("b")
    await suite.bridge.order(suite.source, "a", OrderState.CANCELLED)
    await suite.bridge.status(suite.source, lambda status: status.cancelling is None)
    assert [entry.state for entry in suite.venue.ledger()] == ["cancelled", "live"]


async def _lag(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    old = await suite.rest("a")
    await suite.venue.inject("lag", seconds=SPELL)
    await suite.place("b")
    half = await _fill_half(suite, old)
    await _fill_half(suite, await suite.bridge.order(suite.source, "b", lambda order: order.venue_order_id))
    await _cancel_all(suite)
    assert await _quantities(suite, "a") == await _quantities(suite, "b") == [half]


async def _forget(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    orders = [await suite.rest(name) for name in "ab"]
    await suite.venue.inject("forget", seconds=SPELL)
    for order in orders:
        half = await _fill_half(suite, order)
        assert await _quantities(suite, order.client_order_id) == [half]
    await _cancel_all(suite)


async def _repeat(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    half = await _fill_half(suite, await suite.rest("a"))
    await suite.bridge.client.cancel(suite.source, "a", timeout=PATIENCE)
    later = await suite.rest("b")
    await suite.venue.inject("repeat")
    await _fill_half(suite, later)
    await suite.bridge.order(suite.source, "a", OrderState.CANCELLED)
    assert await _quantities(suite, "a") == [half]
    assert {event.client_order_id for event in await suite.bridge.journal(suite.source)} == {"a", "b"}


async def _ignore_cancel(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG, order_timeout=2)
    await suite.rest("a")
    await suite.venue.inject("ignore_cancel")
    with contextlib.suppress(RequestError):
        await suite.bridge.client.cancel(suite.source, "a", timeout=PATIENCE)
    assert [entry.state for entry in suite.venue.ledger()] == ["live"]
    await suite.bridge.order(suite.source, "a", lambda order: order.state.live)
    await _cancel_all(suite)


async def _reuse_id(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    first = await suite.rest("a")
    await suite.bridge.client.cancel(suite.source, "a", timeout=PATIENCE)
    if "new_day" in suite.showcase.faults:
        connected = suite.venue.connections()
        await suite.venue.inject("new_day")
        if connected and not suite.venue.connections():
            dropped = time.time_ns()
            await eventually(suite.venue.connections, "the adapter to come back on the new day")
            await suite.bridge.up(suite.source, since=dropped)
    await suite.venue.inject("reuse_id", venue_order_id=first.venue_order_id)
    second = await suite.rest("b")
    assert second.venue_order_id == first.venue_order_id
    half = await _fill_half(suite, second)
    assert (await _quantities(suite, "a"), await _quantities(suite, "b")) == ([], [half])
    await _cancel_all(suite)


async def _bust(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    order = await suite.rest("a")
    half = await _fill_half(suite, order)
    await suite.venue.inject("bust", venue_order_id=order.venue_order_id)
    busted = await suite.bridge.order(suite.source, "a", lambda order: order.filled_quantity == 0)
    assert busted.state is OrderState.OPEN
    if "repeat" in suite.showcase.faults:
        await suite.venue.inject("repeat")
    await _cancel_all(suite)
    assert [(fill.quantity, fill.kind) for fill in await _fills(suite, "a")] == [(half, None), (-half, FillKind.BUST)]


async def _correct(suite: "TradingConformance") -> None:
    await suite.start(venue_lag=VENUE_LAG)
    order = await suite.rest("a")
    half = await _fill_half(suite, order)
    less = half * 2 / 5
    await suite.venue.inject("correct", venue_order_id=order.venue_order_id, quantity=str(less))
    await suite.bridge.order(suite.source, "a", lambda order: order.filled_quantity == less)
    fills = [(fill.quantity, fill.kind) for fill in await _fills(suite, "a")]
    assert fills == [(half, None), (less - half, FillKind.CORRECTION)]


async def _new_day(suite: "TradingConformance") -> None:
    adapter = await suite.start(venue_lag=VENUE_LAG)
    await suite.rest("a")
    await adapter.stop()
    await suite.venue.inject("new_day")
    await suite.start(venue_lag=VENUE_LAG)
    await suite.rest("b")
    if suite.venue.ledger()[0].state != "live":
        lapsed = await suite.bridge.order(suite.source, "a", lambda order: not order.state.live)
        assert lapsed.state in (OrderState.CLOSED, OrderState.CANCELLED)
        assert not lapsed.filled_quantity
    await _cancel_all(suite)


CASES: dict[str, Callable[["TradingConformance"], Awaitable[None]]] = {
    "disconnect": _disconnect,
    "lag": _lag,
    "forget": _forget,
    "repeat": _repeat,
    "ignore_cancel": _ignore_cancel,
    "reuse_id": _reuse_id,
    "bust": _bust,
    "correct": _correct,
    "new_day": _new_day,
}


async def _fill_half(suite: "TradingConformance", order: Order) -> Decimal:
    """Returns once the order shows the fill, and shows that the rest is working."""
    assert order.quantity
    half = order.quantity / 2
    await suite.venue.inject("fill", venue_order_id=order.venue_order_id, quantity=str(half))
    await suite.bridge.order(suite.source, order.client_order_id, OrderState.PARTIALLY_FILLED)
    return half


async def _fills(suite: "TradingConformance", name: str) -> list[Fill]:
    return [event.fill for event in await suite.bridge.journal(suite.source, name) if event.fill]


async def _quantities(suite: "TradingConformance", name: str) -> list[Decimal]:
    return [fill.quantity for fill in await _fills(suite, name)]


async def _cancel_all(suite: "TradingConformance") -> None:
    """When a cancel-all says that it is done, the venue has nothing working."""
    client = suite.bridge.client

    async def is_done() -> bool:
        result = await client.cancel_all(suite.source, timeout=PATIENCE / 2)
        return result.matched == result.ended and not (result.under_way or result.reason)

    await eventually(is_done, "the cancel-all to be done")
    assert "live" not in [entry.state for entry in suite.venue.ledger()]
