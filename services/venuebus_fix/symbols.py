"""Our symbols and the broker's."""

from collections.abc import Mapping

from venuebus.adapters.fix import Tag
from venuebus.errors import NotSentError
from venuebus.models import ErrorCode

MAX_LENGTH = 64
_NO_SYMBOL = ("", "[N/A]", "N/A", "NA", "NONE", "*")


class Symbols:
    def __init__(self, table: Mapping[str, Mapping[str, str]]) -> None:
        self._table = table
        self._ours: dict[str, list[str]] = {}
        for symbol, fields in table.items():
            self._ours.setdefault(fields[Tag.SYMBOL], []).append(symbol)

    def fields(self, symbol: str) -> Mapping[str, str]:
        """The tags that name the instrument to the broker."""
        return self._table.get(symbol) or {Tag.SYMBOL: symbol}

    def require_ours(self, symbol: str) -> None:
        """An instrument with two names would have two positions, and twice its limit."""
        theirs = symbol in self._ours and symbol not in self._table
        if theirs and (ours := self.ours({Tag.SYMBOL: symbol})) not in (None, symbol):
            raise NotSentError(f"symbol: symbol_map calls this instrument {ours}", ErrorCode.INVALID_REQUEST)

    def ours(self, fields: Mapping[str, str]) -> str | None:
        """None if the message names no instrument, or could mean several of ours."""
        theirs = fields.get(Tag.SYMBOL, "")
        fitting = [
            symbol
            for symbol in self._ours.get(theirs, ())
            if all(fields.get(tag, value) == value for tag, value in self._table[symbol].items())
        ]
        if fitting:
            return fitting[0] if len(fitting) == 1 else None
        if theirs in _NO_SYMBOL:
            theirs = fields.get(Tag.SECURITY_ID, "")
        return theirs if 0 < len(theirs) <= MAX_LENGTH and theirs.isprintable() else None


def alike(one: str | None, other: str | None) -> bool:
    """Whether two symbols may be one. Brokers answer EUR/USD with EURUSD, or change its case."""
    return one == other or not (one and other) or _bare(one) == _bare(other)


def _bare(symbol: str) -> str:
    return "".join(filter(str.isalnum, symbol)).casefold()
