"""Deals as far as NATS frames: the compiled loops beside the Python ones, under any types that the fields may have."""

import struct

from tests.fuzz.properties import Target
from venuebus.runtime import tapes
from venuebus.runtime.wire import encode
from venuebus_cgate import codec
from venuebus_cgate.blocks import Block
from venuebus_cgate.codec import Field, Layout, SchemeError
from venuebus_cgate.normalize.market import ACTIVE_SIDE, Trades
from venuebus_cgate.normalize.view import bind

SYMBOLS = {0: "zero", 1: "RTS-12.26", 2: 'Си "x" *\r\n', -1: "low", 255: "byte", 2**64 - 1: "high"}
NAMES = [*Trades.reads["deal"].names, "swap_price"]
TYPES = [(f"{sign}{size}", size) for size in (8, 4, 2, 1) for sign in "iu"]
TYPES += [("d16.5", 11), ("d2.1", 3), ("d30.0", 17), ("c7", 8), None]
_USUAL = [0, 2, 8, 0, 0, 0, 0, 6, 1, 8]


def table_of(name, kinds):
    fields, end = [], 0
    for field, kind in zip(NAMES, kinds, strict=True):
        if described := TYPES[kind % len(TYPES)]:
            fields.append(Field(field, described[0], end, described[1]))
            end += described[1]
    return Layout(name, end, fields)


def _tapes(room, kind):
    made = tapes.Tapes("moex", lambda: len(made) < room, kind)
    return made


def _in_python(view, block, pick, kept):
    """As `MarketData.publish_trades` writes them."""
    messages = []
    for trade in view.take(block.table.name, map(pick, block.rows())):
        if tape := kept[trade.symbol]:
            tape.seq += 1
            trade.ts_recv, trade.source, trade.epoch, trade.seq = "5", "moex", "7", str(tape.seq)
            tape.keep(payload := encode(trade))
            messages.append((tape.subject, payload))
    return tapes.frames_of(messages), len(messages)


def same_trades(table, records, room=99):
    """Returns how many came out. Raises SchemeError for types that a viewer would refuse."""
    plain = Layout(table.name, table.size, list(table.fields.values()))
    plain.encoder = None
    pick = bind({table.name: Trades.reads[table.name]}, [plain])[table.name]
    outcomes = []
    fast = tapes.fast or tapes
    for frame, kind in ((None, fast.Tape), (tapes.frame_trades, tapes.Tape), (fast.frame_trades, fast.Tape)):
        view, kept = Trades(SYMBOLS), _tapes(room, kind)
        view.online = True
        if frame:
            sent = frame(kept, *view.take_encoded(Block(table, records)), tapes.envelope_of("moex", 7, 5))
        else:
            sent = _in_python(view, Block(plain, records), pick, kept)
        outcomes.append((sent, view.nameless, [(name, tape.seq, tape.recent()) for name, tape in kept.items()]))
    assert outcomes[0] == outcomes[1] == outcomes[2], "the compiled loops differ from Python"
    return sent[1]


def check_trades(data):
    """A byte for the table and the room for symbols, one for each field's type, and then records."""
    head, records = data[: 1 + len(NAMES)].ljust(1 + len(NAMES), b"\0"), data[1 + len(NAMES) :]
    try:
        table = table_of("multileg_deal" if head[0] % 2 else "deal", head[1:])
        return same_trades(table, records + bytes(-len(records) % table.stride), room=1 + head[0] // 2)
    except SchemeError:
        return 0


def _record(isin_id, buyer, seller):
    price = bytes([5, 16, 0, 0, 0, 0, 1, 0, 50, 0, 0])
    row = struct.pack("<qi11s4qbQ11s", 0, isin_id, price, 3, 2 * 10**9, buyer, seller, 0, 10**18, price)
    return row + bytes(len(NAMES))


_RECORDS = _record(1, ACTIVE_SIDE, 0) + _record(2, 1, ACTIVE_SIDE | 1) + _record(9, 0, 0) + _record(1, 0, 0)
_SEEDS = [bytes([first, *_USUAL]) + _RECORDS for first in (0, 8, 9)]

TARGETS = {"cgate-trades": Target(check_trades, _SEEDS, compiled=True)} if codec.fast else {}
