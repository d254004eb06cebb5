"""What the orders add up to in each symbol: what has traded, what may have, and what still can. No I/O.

Every figure is a sum of the orders' stakes, and an order's stake depends on its state alone. So a change costs the
same however many orders are live, and busts, verdicts and reopened orders need no rules of their own.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from venuebus.contract.models import Order, PlaceOrder, Side
from venuebus.contract.models.scalars import EXACT
from venuebus.runtime.orders.states import CLOSED, FILLED, REJECTED

ZERO = Decimal(0)
UNSIZED = Decimal(10) ** 40
"""Stands for a quantity that nobody knows. It is beyond every limit, and unlike infinity it can be taken off again."""
NAMELESS = ""
"""The symbol under which we note that an order of no known symbol or side has been active."""
MAX_FORMER = 64

_JOINED = ", which carries its fills"
_add, _subtract = EXACT.add, EXACT.subtract


class Stake(NamedTuple):
    """One order's part in a position."""

    symbol: str
    buys: bool
    filled: Decimal = ZERO
    doubt: Decimal = ZERO
    """What an ended order may have traded beyond `filled`."""
    ts_doubt: int = 0


@dataclass(slots=True)
class Holding:
    net: Decimal = ZERO
    doubt_bought: Decimal = ZERO
    doubt_sold: Decimal = ZERO
    ts_set: int = 0
    """When the position was last given outright, which settled every doubt from before."""
    ts_changed: int = 0
    ts_guessed: int = 0
    """When an order last ended on a guess, and so may be working after all."""
    started: bool = False
    """Whether an operator has given the figure from which it counts."""


class Holdings:
    def __init__(self, fills_complete: Callable[[Order], bool]) -> None:
        self._fills_complete = fills_complete
        self.held: defaultdict[str, Holding] = defaultdict(Holding)
        self._working: dict[tuple[str, Side], Decimal] = {}
        self._reserved: dict[str, tuple[str, Side, Decimal]] = {}
        self._spellings: defaultdict[str, set[str]] = defaultdict(set)
        self._former: dict[str, deque[Decimal]] = {}
        """The latest positions that each symbol has had since the venue last agreed with ours."""

    def may_have_been(self, symbol: str, position: Decimal) -> bool:
        """Whether a venue that gives this position may only be behind our fills."""
        former = self._former.get(symbol)
        return former is None or len(former) == MAX_FORMER or position in former

    def agreed(self, symbol: str) -> None:
        if symbol in self.held:
            self._former[symbol] = deque(maxlen=MAX_FORMER)

    def spellings(self, symbol: str) -> set[str]:
        """The symbols in use that differ from this one only in case, and that a venue may take for the same."""
        return self._spellings.get(symbol.casefold(), set()) - {symbol}

    def symbols(self) -> set[str]:
        """Those that have traded lately, or may still."""
        return {*self.held, *(symbol for symbol, _ in self._working)} - {NAMELESS}

    def tidy(self, quiet_since: int) -> None:
        """Forget the symbols that have been flat since then."""
        for symbol, holding in list(self.held.items()):
            flat = not (holding.net or holding.doubt_bought or holding.doubt_sold or holding.ts_set)
            if symbol and flat and holding.ts_changed < quiet_since:
                del self.held[symbol]
                self._former.pop(symbol, None)
        self._spellings.clear()
        for symbol in (*self.held, *(symbol for symbol, _ in self._working)):
            self._spellings[symbol.casefold()].add(symbol)

    def working(self, symbol: str, side: Side) -> Decimal:
        """All that may still trade: live orders, `unknown` ones included, and those on their way to the journal."""
        return self._working.get((symbol, side), ZERO)

    def reserve(self, request: PlaceOrder, quantity: Decimal) -> None:
        """Count an order from the moment that it passes the limit until it is tracked, or released."""
        self._reserved[request.client_order_id] = request.symbol, request.side, quantity
        self._work(request.symbol, request.side, quantity)

    def release(self, client_order_id: str) -> None:
        if reserved := self._reserved.pop(client_order_id, None):
            self._work(reserved[0], reserved[1], reserved[2].copy_negate())

    def track(self, before: Order | None, after: Order) -> None:
        """Follow what may still trade. `before` is None for an order that was not in memory."""
        if before is None:
            self.release(after.client_order_id)
        elif before.state.live and before.symbol and before.side:
            stays = after.state.live and after.symbol == before.symbol and after.side is before.side
            if stays and remainder(after) == remainder(before):
                return
            self._work(before.symbol, before.side, remainder(before).copy_negate())
        if after.state.live and after.symbol and after.side:
            self._work(after.symbol, after.side, remainder(after))

    def stake(self, order: Order | None) -> Stake | None:
        if order is None or (order.state.live and not order.filled_quantity) or (order.external and _was_joined(order)):
            return None
        doubt = ZERO if order.state.live or self._is_settled(order) else remainder(order)
        if not (doubt or order.filled_quantity):
            return None
        if order.symbol is None or order.side is None:
            return Stake(NAMELESS, True, ts_doubt=order.ts_recv)
        ts_doubt = order.ts_recv if doubt else 0
        return Stake(order.symbol, order.side is Side.BUY, order.filled_quantity or ZERO, doubt, ts_doubt)

    def count(self, before: Stake | None, order: Order | None) -> bool:
        """Put the order's stake in the place of the one that was counted, and say whether they differ."""
        if (after := self.stake(order)) == before:
            return False
        if stake := after or before:
            self._note_former(stake.symbol)
        if before:
            holding = self.add(before._replace(filled=before.filled.copy_negate(), doubt=before.doubt.copy_negate()))
        if after:
            holding = self.add(after)
        if order:
            holding.ts_changed = max(holding.ts_changed, order.ts_recv)
            if after and after.doubt and (order.inferred or order.resolved):
                holding.ts_guessed = max(holding.ts_guessed, order.ts_recv)
        return True

    def add(self, stake: Stake) -> Holding:
        holding = self.held[stake.symbol]
        holding.net = _add(holding.net, stake.filled) if stake.buys else _subtract(holding.net, stake.filled)
        if stake.ts_doubt > holding.ts_set and stake.buys:
            holding.doubt_bought = max(ZERO, _add(holding.doubt_bought, stake.doubt))
        elif stake.ts_doubt > holding.ts_set:
            holding.doubt_sold = max(ZERO, _add(holding.doubt_sold, stake.doubt))
        return holding

    def settle(self, symbol: str, quantity: Decimal, now: int) -> Holding:
        """The position is this, whatever the orders that have ended may have traded."""
        holding = self.held[symbol]
        holding.net, holding.doubt_bought, holding.doubt_sold = quantity, ZERO, ZERO
        holding.ts_set = max(now, holding.ts_changed)
        return holding

    def _note_former(self, symbol: str) -> None:
        """What a symbol had under an earlier leader is not known, so it gets no list until the venue has agreed."""
        if symbol not in self.held:
            self._former[symbol] = deque(maxlen=MAX_FORMER)
        if symbol in self._former:
            self._former[symbol].append(self.held[symbol].net)

    def _is_settled(self, order: Order) -> bool:
        if order.state is REJECTED:
            return True
        if order.state is FILLED:
            return order.filled_quantity is not None
        if order.resolved and (order.state is not CLOSED or order.resolved_quantity is not None):
            return True
        return not order.inferred and self._fills_complete(order)

    def _work(self, symbol: str, side: Side, change: Decimal) -> None:
        key = symbol, side
        if (working := self._working.get(key)) is None:
            self._spellings[symbol.casefold()].add(symbol)
        if total := _add(working or ZERO, change):
            self._working[key] = total
        else:
            self._working.pop(key, None)


def _was_joined(external: Order) -> bool:
    """Whether one of our own orders carries its fills. The first release said so only in words."""
    return bool(external.twin) or (external.state is CLOSED and _JOINED in (external.reason or ""))


def remainder(order: Order) -> Decimal:
    """The most that the order can trade beyond its known fills."""
    size = order.quantity or order.estimated_quantity
    if size is None:
        # Somebody else's order of no known size must not stop ours for good.
        return ZERO if order.external else UNSIZED
    if order.pending_quantity:
        size = max(size, order.pending_quantity)
    return max(ZERO, _subtract(size, order.filled_quantity)) if order.filled_quantity else size
