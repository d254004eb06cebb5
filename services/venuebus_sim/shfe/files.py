"""Writes settlement files. The columns are made up, since the exchange's own are not public."""

import io
import random
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence

KINDS = {
    "000": ("order", "Order"),
    "001": ("trade", "Trade"),
    "002": ("settlement", "Settlement"),
    "003": ("settlement_detail", "SettlementDetail"),
    "004": ("capital", "Capital"),
    "005": ("money_io", "MoneyIO"),
    "006": ("mortgage_detail", "MortgageDetail"),
    "007": ("position_change", "PositionChange"),
    "008": ("comb_order", "CombOrder"),
    "009": ("delivery_margin", "DeliveryMargin"),
    "015": ("instrument_param", "InstrumentParam"),
    "020": ("exchange_rate", "ExchangeRate"),
    "023": ("daily_fund_chg", "DailyFundChg"),
    "026": ("daily_fund_detail", "DailyFundDetail"),
    "027": ("trade_adjust", "TradeAdjust"),
    "100": ("all", "All"),
}
SUFFIXES = {"0": "DBF", "2": "TXT"}
CONTRACTS = {"cu2011": 67315, "cu2012": 67820, "al2012": 14650, "rb2101": 3712}
COLUMNS = (("SERIAL", "C", 10, 0), ("CLIENTID", "C", 12, 0), ("INSTRID", "C", 12, 0), ("MEMO", "C", 10, 0),
           ("AMOUNT", "N", 20, 3))  # fmt: skip


def rows(seed: str, count: int) -> Iterator[list[str]]:
    dice, contracts = random.Random(seed), list(CONTRACTS)
    for serial in range(1, count + 1):
        amount = f"{dice.randrange(-(10**9), 10**9)}.{dice.randrange(1000):03}"
        yield [
            str(serial),
            f"{dice.randrange(10**8):08}",
            dice.choice(contracts),
            dice.choice(("买入", "卖出")),
            amount,
        ]


def dbf(content: Iterable[Sequence[str]], count: int) -> Iterator[bytes]:
    """A Visual FoxPro table in GBK."""
    size = 1 + sum(width for _, _, width, _ in COLUMNS)
    yield struct.pack("<4BIHH17xB2x", 0x30, 20, 1, 7, count, 32 * len(COLUMNS) + 296, size, 0x7A)
    for name, kind, width, places in COLUMNS:
        yield struct.pack("<11sc4xBB14x", name.encode(), kind.encode(), width, places)
    yield b"\r" + bytes(263)
    for row in content:
        yield b" " + _padded(row)
    yield b"\x1a"


def report(title: str, content: Iterable[Sequence[str]]) -> Iterator[bytes]:
    yield f"上海期货交易所 {title}\r\n\r\n".encode("gbk")
    for row in content:
        yield _padded(row) + b"\r\n"


def zipped(members: Mapping[str, Iterable[bytes]]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, pieces in members.items():
            entry = zipfile.ZipInfo(name)
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as member:
                member.writelines(pieces)
    return buffer.getvalue()


def _padded(row: Sequence[str]) -> bytes:
    cells = ((text.encode("gbk"), kind, width) for text, (_, kind, width, _) in zip(row, COLUMNS, strict=True))
    return b"".join(raw.rjust(width) if kind == "N" else raw.ljust(width) for raw, kind, width in cells)
