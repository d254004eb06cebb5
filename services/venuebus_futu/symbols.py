"""Symbols such as `HK.00700`, and the market number and stock code that they stand for."""

import re

MARKETS = {"HK": 1, "US": 2, "SH": 3, "SZ": 4}
_PREFIXES = {number: prefix for prefix, number in MARKETS.items()}
_SYMBOL = re.compile(r"HK\.[0-9]{5,6}|S[HZ]\.[0-9]{6}|US\.[A-Z0-9.*_-]{1,15}")


def split(symbol: str) -> tuple[int, str]:
    if not _SYMBOL.fullmatch(symbol):
        raise ValueError("must look like HK.00700, US.AAPL, SH.600000 or SZ.000001")
    prefix, _, code = symbol.partition(".")
    return MARKETS[prefix], code


def join(market: int, code: str) -> str:
    return f"{_PREFIXES.get(market, market)}.{code.upper()}"
