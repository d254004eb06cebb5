"""CGate's compiled loops beside their Python versions: records to JSON, and the callback with its tray."""

import struct
from types import SimpleNamespace
from unittest import mock

import msgspec

from tests.fuzz.properties import Target
from venuebus_cgate import abi, codec, subscription, tray
from venuebus_cgate.abi import ffi
from venuebus_cgate.blocks import Block
from venuebus_cgate.codec import Field, Layout, SchemeError
from venuebus_cgate.stream_items import Ended, Opened, Slice

FIXED = {f"{sign}{size}": size for sign in "iu" for size in (1, 2, 4, 8)} | {"f": 8, "t": 10}
TYPES = [*FIXED, "d16.5", "s6.2", "a", "c20", "b4", "z8", "unheard_of"]


def table_of(columns):
    """From each column's type, size, and the gap before it. The first is the revision, and lies last."""
    fields, end = [], 0
    for number, (kind, size, gap) in reversed(list(enumerate(columns))):
        size = FIXED.get(kind) or (max(size, 3) if kind[0] in "ds" else size)
        fields.insert(0, Field(f"f{number}" if number else "replRev", kind, end + gap, size))
        end += gap + max(size, 1)
    return Layout("t", end, fields)


def _forms(block):
    try:
        span = block.revision_span()
        revisions = span, block.after(sum(span) // 2).data
    except SchemeError as error:
        revisions = str(error)
    return block.json(), list(map(list, block.rows())), revisions


def same_in_both(table, records):
    plain = Layout(table.name, table.size, list(table.fields.values()))
    plain.encoder = None
    found, expected = _forms(Block(table, records)), _forms(Block(plain, records))
    assert table.encoder
    assert found == expected, f"compiled {found[0][:400]}, and Python {expected[0][:400]}"
    return len(msgspec.json.decode(b"[%b]" % found[0]))


def check_cells(data):
    """The number of columns, three bytes to describe each, and then records."""
    width = 1 + sum(data[:1]) % 24
    described = struct.iter_unpack("3B", data[1 : 1 + 3 * width].ljust(3 * width, b"\0"))
    table = table_of([(TYPES[kind % len(TYPES)], size, gap % 4) for kind, size, gap in described])
    records = data[1 + 3 * width :] or b"\0"
    return same_in_both(table, records + bytes(-len(records) % table.stride))


_TABLES = [
    Layout("narrow", 1, [Field("a", "u1", 0, 1)]),
    Layout("wide", 40, [Field("a", "b20", 0, 20), Field("b", "c9", 20, 10), Field("c", "t", 30, 10)]),
    Layout("unwanted", 2, [Field("a", "u2", 0, 2)]),
    Layout("usual", 8, [Field("a", "i4", 0, 4), Field("b", "i4", 4, 4)]),
]
_EVENTS = [abi.MSG_BEGIN, abi.MSG_COMMIT] * 8 + [
    abi.MSG_LIFE,
    abi.MSG_CLEAR_DELETED,
    abi.MSG_ONLINE,
    abi.MSG_OPEN,
    0x102,
]
ROW, ODD_ROW, EVENT, PAUSE = 0, 255, 160, 240
"""Where the values of a step's first byte start."""


def exactly(data):
    """Memory that ends where the data does, so that a sanitizer sees a read past it."""
    return ffi.new("char[]", list(struct.unpack(f"{len(data)}c", data)))


def _message(step, first, second):
    """The message, and what must stay alive beside it."""
    if EVENT <= step < PAUSE:
        body, short = exactly(struct.pack("<Iq", first % 4, second)), exactly(bytes(32))
        message = ffi.cast("cg_msg_streamdata_t *", short)
        message.type, message.data, message.data_size = _EVENTS[step % len(_EVENTS)], body, len(body)
        return message, body, short
    index, odd = first % len(_TABLES), second % 4 if step == ODD_ROW else None
    body = exactly(bytes((second + at) % 256 for at in range(_TABLES[index].size + {0: 1, 1: -1}.get(odd, 0))))
    nulls = exactly(bytes((second >> at) % 3 for at in range(first // 4 % 6)))
    values = {"type": abi.MSG_STREAM_DATA, "msg_index": index + (4 << first % 60 if odd == 2 else 0)}
    values |= {"data": ffi.NULL if odd == 3 else body, "data_size": len(body)}
    values |= {"nulls": nulls if step % 4 else ffi.NULL, "num_nulls": len(nulls)}
    return ffi.new("cg_msg_streamdata_t *", values), body, nulls


def handed_over(chosen, script):
    """What a subscription with this tray makes of a script, in which three bytes are a message or a pause."""
    link = SimpleNamespace(settings=SimpleNamespace(queue_rows=10**9))
    with mock.patch.object(subscription, "new_tray", return_value=chosen):
        listening = subscription.Subscription(link, "", "", subscription.Needs(("narrow", "wide", "usual")))
    listening._listener = SimpleNamespace(scheme=lambda: _TABLES)
    failures = []
    slow = ffi.callback("cg_callback_t", listening.on_message, onerror=lambda *raised: failures.append(raised[1]))
    first, argument = chosen.intercept(abi.address(slow)) if chosen.intercept else (slow, 0)
    for step in struct.iter_unpack("3B", script[: len(script) // 3 * 3]):
        if PAUSE <= step[0] < ODD_ROW:
            listening.flush()
        else:
            message, *_alive = _message(*step)
            assert not ffi.cast("cg_callback_t", first)(ffi.NULL, ffi.NULL, message, ffi.cast("void *", argument))
            assert not failures, failures
    listening.flush()
    return list(map(_comparable, iter(listening.take, None)))


def _comparable(item):
    if isinstance(item, Slice):
        return [(block.table.name, block.data) for block in item.blocks], item.commit
    return str(item.error) if isinstance(item, Ended) else "opened" if isinstance(item, Opened) else repr(item)


def event(kind):
    return bytes([next(step for step in range(EVENT, PAUSE) if _EVENTS[step % len(_EVENTS)] == kind), 0, 0])


def check_callback(data):
    """The tray's limits in rows and in bytes, and then a script."""
    limits = 1 + sum(data[:1]) % 32, 1 + sum(data[1:2])
    found = handed_over(tray.fast.Tray(*limits), data[2:])
    assert found == handed_over(tray.Tray(*limits), data[2:]), "the callbacks differ"
    return len(found)


_EVERY_TYPE = bytes([len(TYPES) - 1]) + b"".join(bytes([at, 11, at]) for at in (3, 2, 1, 0, *range(4, len(TYPES))))
_CELLS = [(9, struct.pack("<H5BxH", 2024, 2, 29, 10, 5, 7, 42)), (10, bytes([5, 16, 0x80, 0, 0, 0, 1, 0, 50, 0, 0]))]
_CELLS += [(8, struct.pack("<d", 0.1)), (13, 'Съешь\t"ещё'.encode("cp1251"))]
_STORY = event(abi.MSG_BEGIN) + bytes([1, 9, 7, 2, 3, 1, 0, 2, 0, 3, 20, 5]) * 2 + event(abi.MSG_COMMIT)

TARGETS = {
    "cgate-cells": Target(
        check_cells,
        [_EVERY_TYPE + bytes(range(256)) * 2, *(bytes([0, kind, 11, 0]) + (cell + b"\0") * 3 for kind, cell in _CELLS)],
        compiled=True,
    ),
    "cgate-callback": Target(
        check_callback,
        [limits + event(abi.MSG_OPEN) + _STORY * 3 for limits in (b"\3\xff", b"\x1f\x30", b"\x1f\xff")],
        compiled=True,
    ),
}
if not (codec.fast and tray.fast):
    TARGETS = {}
