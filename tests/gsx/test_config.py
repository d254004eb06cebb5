import pytest

from tests.gsx.frames import resting
from venuebus.config import parse_config
from venuebus.errors import ConfigError, RequestError
from venuebus.models import PlaceOrder
from venuebus_gsx.outgoing import check_order

TABLE = {"adapter": "gsx", "host": "127.0.0.1", "port": 1, "access_key": "some-access", "secret_key": "some-secret"}
MARKET = {"type": "market", "price": None}


def settings(**keys):
    return parse_config({"sources": {"gsx": TABLE | keys}}).sources["gsx"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("access_key", "pasted with space "), ("symbols", ["BTC\x01"]), ("symbols", ["比特"]), ("poll_interval", 0)],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(ConfigError, match=f"sources.gsx.{key}"):
        settings(**{key: value})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"price": "6000.001"}, "invalid_request: price: GSX would round it to 2"),
        ({"symbol": "XRP/BTC", "price": "0.000000001"}, "invalid_request: price: GSX would round it to 8"),
        ({"quantity": "0.00001"}, "invalid_request: quantity: GSX would round it to 4"),
        ({"price": "0"}, "invalid_request: price"),
        ({"symbol": "BTC/€"}, "invalid_request: symbol"),
        (MARKET, "invalid_request: quantity"),
        (MARKET | {"quantity": None, "cash_quantity": "5.001"}, "invalid_request: cash_quantity: GSX would round"),
        (MARKET | {"side": "sell", "quantity": None, "cash_quantity": "5"}, "invalid_request: cash_quantity"),
        ({"type": "auction_limit"}, "unsupported: type"),
        ({"time_in_force": "ioc"}, "unsupported: time_in_force"),
    ],
)
def test_an_order_that_the_venue_would_change_is_refused(fields, message):
    with pytest.raises(RequestError, match=message):
        check_order(PlaceOrder(**resting("a", **fields)), settings())


def test_precision_is_set_by_symbol_and_trailing_zeros_do_not_count():
    finer = settings(precision={"btc/usd": {"price": 3}})
    check_order(PlaceOrder(**resting("a", price="6000.00100", quantity="1.00000", time_in_force="gtc")), finer)
    assert (finer.places("BTC/USD"), finer.places("ETH/USD")) == ((3, 4), (2, 4))
