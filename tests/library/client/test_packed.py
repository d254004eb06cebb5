import json
from random import Random

import pytest

from tests.fuzz.replica import BATCH, ROWS, SEVERAL, same_as_pydantic
from tests.loops import loop
from venuebus.bus.store import Record
from venuebus.client import packed
from venuebus.client.tables import Table
from venuebus.models import TableRows

CELLS = [None, 0, -1, 7, 10**18 - 1, -(10**17), "", "0", "null", '"', "\\", "],[", "ёж", "\n", "😀", "x" * 300]
CELLS += ["7", "07", "-7", "7 ", "7\n", "٧", 3, 14, 15, "15", "9" * 18, "9" * 19, 2 * 10**17]


@pytest.fixture(params=["compiled", "python"])
def version(request, monkeypatch):
    monkeypatch.setattr(packed, "fast", loop("venuebus.client._packed") if request.param == "compiled" else None)


@pytest.mark.usefixtures("version")
def test_any_rows_read_as_pydantic_reads_them():
    random = Random(1)
    for _ in range(150):
        cells = random.sample(CELLS, random.randint(1, 5))
        rows = [random.choices(cells, k=random.choice((1, 3, 3, 3, 260))) for _ in range(random.randint(1, 5))]
        text = json.dumps(rows, separators=(",", ":"), ensure_ascii=random.random() < 0.5).encode()
        assert same_as_pydantic(BATCH % text)
        if packed.fast and b"\\ud83d" not in text:
            assert len(packed.fast.split(text, 0)[0]) == len(rows)
    assert all(same_as_pydantic(BATCH % rows) for rows in [*ROWS, *SEVERAL, b"[]", b"[[]]", b"[[-0]]"])


@pytest.mark.usefixtures("version")
@pytest.mark.parametrize(
    "rows",
    [
        b"null",
        b"[1]",
        b"[[1.5]]",
        b"[[[1]]]",
        b"[[{}]]",
        b"[[01]]",
        b"[[1],]",
        b'[["\xff"]]',
        b'[["\\ud800"]]',
        b'[["\\x"]]',
        b'[["\n"]]',
        b'[["past eight\x1fbytes"]]',
        b'[["\\u12g4"]]',
        b'[["\\udc00"]]',
        b"[[-]]",
        b"[[-01]]",
        b"[[1]]1",
        b'[[1]],"rows":0',
        b'[[1]]}],"resume":{"rows":[[1]]},"tables":[{"name":"t"',
    ],
)
def test_batch_whose_rows_are_not_cells_is_a_stray(rows):
    assert not same_as_pydantic(BATCH % rows)


@pytest.mark.usefixtures("version")
def test_keys_that_only_look_alike_are_different_rows():
    rows = json.dumps([[key, at] for at, key in enumerate(CELLS)], separators=(",", ":"), ensure_ascii=False)
    part, table = packed.parse_part(Record(1, "vb.repl.s.X", BATCH % rows.encode() + b" " * 1024, {})), Table("t")
    table.change(part.batch.tables[0], part.rows[0])
    assert [table.get(key)["b"] for key in CELLS] == list(range(len(table)))


def test_rows_keep_the_columns_that_they_came_with():
    table = Table("t")
    table.change(TableRows(name="t", columns=["id", "rev"], rows=[["a", "1"], ["b", "5"]], key="id"))
    table.change(TableRows(name="t", columns=["rev", "id", "new"], rows=[["2", "c", 0], ["6", "d", 1]], key="id"))
    table.clear("rev", 3)
    assert list(table) == [{"id": "b", "rev": "5"}, {"rev": "6", "id": "d", "new": 1}]
