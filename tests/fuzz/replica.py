"""A stored batch as a replica reads it, beside what pydantic makes of it."""

import contextlib
import json
from unittest import mock

from tests.fuzz.properties import Target
from venuebus.bus import strays
from venuebus.bus.store import Record
from venuebus.client import packed
from venuebus.models import ReplicationBatch

BATCH = b'{"epoch":"5","stream":"X","kind":"data","tables":[{"name":"t","columns":["a","b"],"rows":%b,"key":"a"}]}'
ROWS = [
    b'[["1",null,-7],["1","",0],["1","a\\"],[\\\\",123456789012345678]]',
    '[["ёж","\\u0451\\t"],["ёж","\\ud83d\\ude00"],[null]]'.encode(),
    b"[[1, 2],[],[18446744073709551616,true,1.0]]",
    b"[[1,2,3,4],[1,2,3,4],[1,22,3],[1,22,3,4,5]]",
]
SEVERAL = [
    b'[[1]]},{"name":"u","rows": [[2]]},{"name":"\\"rows\\":[[3]]","rows":[[4]]',
    b'[[1]],"rows":[[2],[3]]',
    b'[[1]],"r\\u006fws":[[2]]',
]
"""Each goes on from a table's rows to more that looks like them."""


def same_as_pydantic(data):
    record = Record(1, "vb.repl.s.X", data, {})
    with mock.patch.object(packed, "QUICK_FROM_BYTES", 0), mock.patch.object(strays.log, "disabled", True):
        part, expected = packed.parse_part(record), strays.parse_event(ReplicationBatch, record)
    assert (part is None) == (expected is None), "only one of them takes it for a stray"
    if part is None:
        return 0
    for rows, table in zip(part.rows, expected.tables, strict=True):
        assert list(map(json.loads, rows.texts)) == table.rows
        for index in range(min(map(len, table.rows), default=0))[:4]:
            assert rows.column(index) == [row[index] for row in table.rows]
            assert rows.places(index) == [packed.place_of(row[index]) for row in table.rows]
    assert part.whole().encode() == expected.encode()
    return 1


def check(data):
    """As a whole batch, as a batch's rows, and straight into the compiled loop, which must stay in bounds."""
    if packed.fast:
        found = packed.fast.split(data, 0) or packed.fast.split(data, len(data) // 2)
        for texts in (found[0] if found else [], [data]):
            with contextlib.suppress(ValueError, IndexError):
                packed.fast.cells(texts, bytes)
            with contextlib.suppress(ValueError, IndexError):
                packed.fast.column(texts, len(data) % 4, bytes, repr if len(data) % 3 else None)
    return same_as_pydantic(data) + same_as_pydantic(BATCH % data)


TARGETS = {"batches": Target(check, [*ROWS, *(BATCH % rows for rows in [*ROWS, *SEVERAL])], compiled=True)}
