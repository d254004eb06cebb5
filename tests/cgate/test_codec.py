import struct
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cgate.offsets import MEASURED
from venuebus.models.scalars import EXACT
from venuebus_cgate.codec import Field, Layout, SchemeError, decode_decimal

LOG = MEASURED["FORTS_ORDLOG_REPL", "orders_log"]
ADD_ORDER = MEASURED["message", "AddOrder"]


def cell(kind, data):
    return Layout("t", len(data), [Field("x", kind, 0, len(data))]).read(data)["x"]


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("05 10 00 00 00 00 00 00 00 00 00", "0.00000"),
        ("05 10 80 00 00 00 00 00 00 00 00", "0.00000"),
        ("05 10 00 00 00 00 00 00 00 00 0a", "0.00001"),
        ("05 10 00 00 00 00 01 00 32 00 00", "100.50000"),
        ("05 10 80 00 00 00 01 00 32 00 00", "-100.50000"),
        ("05 10 09 63 63 63 63 63 63 63 5a", "99999999999.99999"),
        ("02 1a 80 00 00 00 00 00 00 00 00 00 0c 22 38", "-1234.56"),
        ("05 10 00 00 00 00 64 00 00 00 00", None),
        ("00 00 00 00 00 00 00 00 00 00 00", None),
    ],
)
def test_decimal_vectors(data, text):
    assert decode_decimal(bytes.fromhex(data)) == text


@given(st.data(), st.integers(1, 26))
def test_decimal_of_any_shape_is_exact(data, precision):
    scale = data.draw(st.integers(0, precision))
    mantissa = data.draw(st.integers(1 - 10**precision, 10**precision - 1))
    number, size = abs(mantissa) * 10 ** (scale % 2), precision // 2 + (precision % 2 or scale % 2)
    pairs = [number // 100**place % 100 for place in reversed(range(size))]
    pairs[0] |= 0x80 if mantissa < 0 else 0
    expected = format(Decimal(mantissa).scaleb(-scale, EXACT), "f")
    assert cell(f"d{precision}.{scale}", bytes([scale, precision, *pairs])) == expected


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        ("i1", b"\xff", -1),
        ("u2", b"\xff\xff", 65535),
        ("i4", b"\xfe\xff\xff\xff", -2),
        ("i8", struct.pack("<q", -(2**63)), "-9223372036854775808"),
        ("u8", b"\xff" * 8, "18446744073709551615"),
        ("f", struct.pack("<d", 1e-7), "0.0000001"),
        ("f", struct.pack("<d", float("nan")), None),
        ("a", b"R", "R"),
        ("c9", b"\xd4\xfc\xfe\xf7\xe5\xf0\xf1\0xx", "Фьючерс"),
        ("b2", b"\0\xab", "00ab"),
        ("z4", b"\2\0\0\0\xab\xcd\xee\xee", "abcd"),
        ("q9", b"\1\2", "0102"),
        ("t", struct.pack("<H5BxH", 2026, 3, 9, 10, 5, 7, 42), "2026-03-09T10:05:07.042"),
        ("t", bytes(10), None),
    ],
)
def test_each_type_has_its_wire_form(kind, data, expected):
    assert cell(kind, data) == expected


def test_fields_are_read_at_their_offsets_in_any_order():
    layout = Layout("t", 12, [Field("late", "i4", 8, 4), Field("early", "i2", 2, 2)])
    assert layout.read(struct.pack("<2xh4xi", 7, 9)) == {"late": 9, "early": 7}


def test_null_map_blanks_only_its_own_row_and_fields():
    layout = Layout("t", 2, [Field("a", "i1", 0, 1), Field("b", "i1", 1, 1)])
    assert layout.decode([b"\1\2"] * 4, [b"", b"\0\1", b"\0\0", b"\1"]) == [(1, 2), (1, None), (1, 2), (None, 2)]


@given(st.sampled_from(list(MEASURED.values())), st.data())
def test_any_bytes_give_a_row_that_can_be_stored(layout, data):
    raw = data.draw(st.binary(min_size=layout.size, max_size=layout.size))
    [row] = layout.decode([raw], [data.draw(st.binary(max_size=30))])
    assert len(row) == len(layout.columns)
    assert msgspec.json.decode(msgspec.json.encode(row)) == list(row)


def test_row_of_the_wrong_size_is_refused():
    with pytest.raises(SchemeError, match="orders_log has 127 bytes"):
        LOG.decode([bytes(128), bytes(127)])


@pytest.mark.parametrize("field", [("i8", 4, 4), ("i4", 2, 4), ("i4", 6, 4), ("d2.0", 4, 2), ("t", 4, 4)])
def test_descriptor_that_does_not_fit_is_refused(field):
    with pytest.raises(SchemeError, match=r"t\.b"):
        Layout("t", 8, [Field("a", "i4", 0, 4), Field("b", *field)])


def test_command_has_each_value_at_its_measured_offset():
    data = ADD_ORDER.encode({"broker_code": "AB01", "amount": 3, "price": "100.5", "ext_id": -2})
    expected = bytearray(128)
    expected[0:4], expected[24], expected[28:33], expected[88:92] = b"AB01", 3, b"100.5", b"\xfe\xff\xff\xff"
    assert data == expected


@pytest.mark.parametrize(
    ("name", "value"), [("price", "1" * 18), ("comment", "a\0b"), ("comment", "订单"), ("amount", 2**31)]
)
def test_value_that_does_not_fit_is_refused_not_cut(name, value):
    with pytest.raises(ValueError, match=f"^{name}: "):
        ADD_ORDER.encode({name: value})
