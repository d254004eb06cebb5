"""Instruments and the session from REFDATA, and positions from POS."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from venuebus.models import Instrument, InstrumentList, InstrumentsQuery, Position
from venuebus_cgate.normalize.view import MarketEvent, Reading, Symbols, TableView

FUTURES = "fut_sess_contents"
OPTIONS = "opt_sess_contents"
STATES = {
    0: "scheduled",
    1: "running",
    2: "suspended",
    3: "force_closed",
    4: "finished",
    5: "suspended",
    6: "opening_auction",
    7: "auction_over",
    8: "close_only",
    9: "close_only_auction",
}
_CONTRACT = "replID replRev replAct isin_id isin sess_id name? base_contract_code? last_trade_date? state?"


class Session(NamedTuple):
    id: int
    state: str
    day: date | None


class Instruments(TableView):
    reads = {
        FUTURES: Reading(
            f"{_CONTRACT} min_step? step_price? lot_volume? settlement_price? limit_down? limit_up? multileg_type?"
        ),
        OPTIONS: Reading(f"{_CONTRACT} put? strike? option_series_id?", optional=True),
        "sess_option_series": Reading("replID replRev replAct series_id? min_step? step_price?", optional=True),
        "session": Reading("replID replRev replAct sess_id state end?", optional=True),
    }

    def __init__(self) -> None:
        super().__init__()
        self.symbols: dict[int, str] = {}
        self.ids: dict[str, int] = {}
        """Both keep their names through a new snapshot, so that market data and cancels go on meanwhile."""
        self.spreads: set[str] = set()
        self._stale = False

    def reset(self) -> None:
        super().reset()
        self._stale = True

    def changed(self, table: str, key: str, old: tuple[Any, ...] | None, new: tuple[Any, ...] | None) -> None:
        if new and table in (FUTURES, OPTIONS):
            self._name(new)
            if table == FUTURES and new[-1]:
                self.spreads.add(new[1])

    def commit(self, ts_recv: int) -> Iterable[MarketEvent]:
        if self._stale:
            self._stale = False
            self.symbols.clear()
            self.ids.clear()
            for row in (*self.rows(FUTURES), *self.rows(OPTIONS)):
                self._name(row)
        return ()

    def session(self) -> Session | None:
        """The one under way, or else the next, or else the last."""
        rows = sorted((row for row in self.rows("session") if row[0] is not None), key=lambda row: row[0])
        ranked = [row for row in rows if row[1] in (1, 2)][::-1] + [row for row in rows if row[1] == 0] + rows[::-1]
        if not ranked:
            return None
        number, state, end = ranked[0]
        return Session(number, STATES.get(state, str(state)), _day(end))

    def page(self, query: InstrumentsQuery) -> InstrumentList:
        session = self.session()
        rows = [(table, row) for table in (FUTURES, OPTIONS) for row in self.rows(table) if row[1]]
        sessions = {row[2] or 0 for _, row in rows}
        current = session.id if session and session.id in sessions else max(sessions, default=0)
        found = {
            row[1]: (table, row)
            for table, row in rows
            if (row[2] or 0) == current and query.symbol in (None, row[1]) and row[1] > (query.cursor or "")
        }
        symbols = sorted(found)[: query.limit]
        series = {row[0]: row[1:] for row in self.rows("sess_option_series")}
        override = session.state if session and session.id == current and session.state != "running" else None
        return InstrumentList(
            instruments=[_instrument(*found[symbol], series, override) for symbol in symbols],
            next_cursor=symbols[-1] if len(found) > len(symbols) else None,
        )

    def _name(self, row: tuple[Any, ...]) -> None:
        if row[0] is not None and row[1]:
            self.symbols[row[0]] = row[1]
            self.ids[row[1]] = row[0]


def _instrument(table: str, row: tuple[Any, ...], series: dict[Any, Any], session_state: str | None) -> Instrument:
    isin_id, symbol, _, name, underlying, last_day, state = row[:7]
    fields: dict[str, Any]
    if table == FUTURES:
        tick, tick_value, lot, settlement, down, up, legs = row[7:]
        fields = {"kind": "spread" if legs else "future", "lot_size": lot, "settlement_price": settlement}
        if None not in (settlement, down, up):
            # The limits come as distances from the settlement price.
            fields["low_limit"] = Decimal(settlement) - Decimal(down)
            fields["high_limit"] = Decimal(settlement) + Decimal(up)
    else:
        put, strike, series_id = row[7:]
        tick, tick_value = series.get(series_id, (None, None))
        fields = {"kind": "option" if put is None else "put" if put else "call", "strike": strike}
    return Instrument(
        symbol=symbol,
        name=name or None,
        venue_id=str(isin_id),
        underlying=underlying or None,
        tick_size=tick,
        tick_value=tick_value,
        last_trading_day=_day(last_day),
        state=session_state or (None if state is None else STATES.get(state, str(state))),
        **fields,
    )


def _day(cell: str | None) -> date | None:
    return date.fromisoformat(cell[:10]) if cell else None


class Positions(TableView):
    reads = {"position": Reading("replID replRev replAct client_code isin_id xpos waprice? xbuys_qty? xsells_qty?")}

    def __init__(self, symbols: Symbols, account: str | None) -> None:
        super().__init__()
        self._symbols = symbols
        self._account = account

    def held(self, symbol: str | None) -> list[Position]:
        return [
            Position(
                symbol=self._symbols.get(isin_id),
                venue_id=str(isin_id),
                account=account,
                quantity=quantity,
                average_price=price if int(quantity) else None,
                bought=bought,
                sold=sold,
            )
            for account, isin_id, quantity, price, bought, sold in self.rows("position")
            if self._account in (None, account) and symbol in (None, self._symbols.get(isin_id)) and quantity
        ]
