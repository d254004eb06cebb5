"""The specification's examples, with their padded keys and their numbers in and out of strings."""

import json
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from venuebus.models import ErrorCode, PriceKind
from venuebus_shfe import codec, normalize

DAY = date(2020, 1, 7)


def reply(*entries):
    return codec.decode(json.dumps({"code": "0000", "msg": "查询成功", "data": entries}).encode())


def test_logon_reply_gives_its_token():
    body = '{"code": "0000", "msg": "登录成功", " token ": "xxxxxxxxxxxxxxxxx"}'
    assert codec.decode(body.encode())["token"] == "xxxxxxxxxxxxxxxxx"


def test_file_list_gives_kinds_and_versions():
    stem = "0001_00010101_00000001_20200810_"
    same = {" tradingDay": "20200107", " fileStatus ": "0"}
    trade = {" fileBusinessType": "001", " fileFormat ": "0", " fileName ": f"{stem}Trade_CNY", " fileVersion ": 1}
    other = {" fileBusinessType": "002", " fileFormat ": 0, "fileName": f"{stem}Settlement_ CNY", " fileVersion ": "2"}
    late = {"fileBusinessType": 4, " fileStatus ": 1, "fileVersion": None}
    files = normalize.listing(reply(same | trade, same | other, same | late), DAY, "dbf")
    assert [(file.kind, file.ready, file.version, file.name) for file in files] == [
        ("trade", True, 1, f"{stem}Trade_CNY"),
        ("settlement", True, 2, f"{stem}Settlement_ CNY"),
        ("capital", False, None, None),
    ]


@pytest.mark.parametrize(("kind", "key"), [("reference", "settlePriceRef"), ("final", "settlePrice")])
def test_prices_are_read(kind, key):
    entries = [
        {"tradingDay": "20200107", "instrumentId": "cu2012", key: "67820.00"},
        {"tradingDay": 20200107, " instrumentId": "cu2011", key: "67315.00"},
        {"tradingDay": "20200107", "instrumentId": "cu2101", key: ""},
        {"tradingDay": "20200108", "instrumentId": "cu2102", key: "1"},
    ]
    prices = normalize.prices(reply(*entries), DAY, PriceKind(kind))
    assert [(price.symbol, str(price.price)) for price in prices] == [
        ("cu2011", "67315.00"),
        ("cu2012", "67820.00"),
        ("cu2101", "None"),
    ]


def test_price_sent_as_a_number_stays_exact():
    body = b'{"code":0,"data":[{"instrumentId":"a","settlePrice":1234567891234567.123}]}'
    assert normalize.prices(codec.decode(body), DAY, PriceKind.FINAL)[0].price == Decimal("1234567891234567.123")


@pytest.mark.parametrize(
    ("codes", "expected", "retryable"),
    [
        ("1001", ErrorCode.UNAVAILABLE, False),
        ("1002 1003 1004 1009", ErrorCode.UNAVAILABLE, True),
        ("1005 2001", ErrorCode.INVALID_REQUEST, False),
        ("1007 2002", ErrorCode.UNSUPPORTED, False),
        ("2003 2005", ErrorCode.NOT_FOUND, True),
        ("3001 3002 3003", ErrorCode.RATE_LIMITED, True),
        ("1006 1008 2004 2999 8001 9999", ErrorCode.VENUE_ERROR, False),
    ],
)
def test_every_return_code_has_an_error_code(codes, expected, retryable):
    for code in codes.split():
        error = codec.refusal(codec.decode(f'{{"code":"{code}","msg ": "业务异常！"}}'.encode()))
        assert (error.code, error.retryable, error.venue_code) == (expected, retryable, code)
        assert error.message.endswith("业务异常！")


@pytest.mark.parametrize("body", [b"", b"[]", b"<html>", b'{"msg":"x"}', b"\xff", b"[" * 100_000], ids=range(6))
def test_what_is_no_reply_is_bad_input(body):
    with pytest.raises(codec.BadInputError):
        codec.decode(body)


KEYS = ["tradingDay", "instrumentId", "settlePrice", "fileBusinessType", "fileStatus", "fileVersion", "fileName"]
VALUES = st.sampled_from(["0", "1", "001", 1, None, [], True, 1e99, "\ud800"]) | st.text(max_size=5)


@given(st.lists(st.dictionaries(st.sampled_from(KEYS), VALUES), max_size=3))
def test_any_entries_are_encodable_models_or_bad_input(entries):
    for read, last in ((normalize.prices, PriceKind.FINAL), (normalize.listing, "dbf")):
        try:
            models = read(reply(*entries), DAY, last)
        except codec.BadInputError:
            continue
        assert all(json.loads(model.encode()) for model in models)
