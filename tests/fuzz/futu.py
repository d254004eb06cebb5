"""Futu's replies and pushes."""

import json
from contextlib import suppress

from tests.fuzz.properties import Target, fed, fits_an_order, pieces, publishable, survive_the_wire
from venuebus.errors import RequestError, VenueError
from venuebus_futu import normalize
from venuebus_futu.codec import Decoder, MalformedError, Message, Protocol, rows

_LIMIT = 8192


def _fields(text):
    return dict(pair.split("=") for pair in text.split())


def _frame(protocol, data, code=0):
    body = {"Protocol": str(protocol), "ErrCode": str(code), "ErrDesc": "words", "RetData": data}
    return json.dumps(body, separators=(",", ":")).encode() + b"\r\n"


_STOCK = _fields("Market=1 StockCode=00700")
_GEAR = _fields("BuyPrice=1500 BuyVol=100 BuyOrder=2 SellPrice=1600 SellVol=200 SellOrder=1")
_ORDER = _STOCK | _fields(
    "Status=2 OrderType=0 OrderSide=0 OrderID=7 LocalID=8 Price=1500 Qty=200 DealtQty=100 DealtAvgPrice=1499"
    " SubmitedTime=1450000000 UpdatedTime=1450000001 ErrCode=0"
)
_SEEDS = [
    _frame(1001, _STOCK | _fields("Cur=1500 Open=1400 High=1600 Low=1300 LastClose=1450 Vol=9 Turnover=13500")),
    _frame(1002, _STOCK | {"GearArr": [_GEAR, _GEAR]}),
    _frame(6001, _ORDER) + _frame(6003, _fields("SvrResult=0 LocalID=8")),
    _frame(6002, _fields("OrderErrNotifyHK=1 OrderErrDesc=large OrderErrCode=3 OrderID=7")),
    _frame(6003, None, 405) + _frame(6008, {"HKOrderArr": [_ORDER, _ORDER]}),
]


def _order(fields):
    update = normalize.update(fields)
    return fits_an_order(update.report) + publishable(update.symbol, update.local_id)


def _normalize(message):
    data = message.data
    match message.protocol:
        case Protocol.QUOTE | Protocol.BOOK:
            book = normalize.book(normalize.subject(message) or "HK.00700", data)
            return survive_the_wire(book, normalize.quote(book.symbol, data, book))
        case Protocol.ORDER_PUSH:
            return _order(data)
        case Protocol.ORDER_LIST:
            return sum(map(_order, rows(data, "HKOrderArr")))
        case Protocol.ERROR_PUSH:
            return publishable(normalize.notice(data).reason)
    try:
        normalize.check_result(message)
    except (RequestError, VenueError) as error:
        publishable(str(error))
    return 1


def check(data):
    found, models = Decoder(_LIMIT).feed(data), 0
    # By repr, because JSON can hold a NaN, which differs from itself.
    assert repr(found) == repr(fed(Decoder(_LIMIT), pieces(data))), "splitting changed the messages"
    for message in found:
        with suppress(MalformedError):
            models += _normalize(message) if isinstance(message, Message) else 0
    return models


TARGETS = {"futu": Target(check, _SEEDS)}
