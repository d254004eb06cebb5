"""What the `fix` adapter reads. A message is a line, as in `fix.py`."""

import tempfile
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from tests.fuzz.fix import framed
from tests.fuzz.properties import Target, publishable, survive_the_wire
from venuebus.adapters.fix import Decoder, MalformedError, Message
from venuebus.errors import ConfigError
from venuebus_fix import quickfix_cfg
from venuebus_fix.normalize import account, market, orders
from venuebus_fix.symbols import Symbols
from venuebus_fix.tables import MarketDataSettings

_QUIRKS = orders.Quirks("25016", frozenset({"-1007"}), "25017")
_SYMBOLS = Symbols({"ESZ6": {"55": "ES", "200": "202612"}})
_BOOKS = [(MarketDataSettings(), 0), (MarketDataSettings(), 1), (MarketDataSettings(unbounded_updates=True), 2)]
_REPORTS = [
    b"35=8|37=7|11=a|17=x1|150=F|39=1|38=10|44=2|14=3|6=10.5|31=11|32=3|12=0.1|13=2|136=1|137=2|138=USD|891=1|",
    b"35=8|37=7|17=x2|19=x1|20=1|150=0|39=0|14=0|31=11|32=3|60=20190404-03:46:10.098|",
    b"35=8|37=7|150=B|39=B|38=5|151=2|25017=7|12=1|59=6|432=20310102|99=1|111=2|",
    b"35=3|45=2|371=44|373=1|25016=-1007|58=unknown order|",
    b"35=AP|55=ES|200=202612|1=A|702=2|703=SOD|704=5|703=TQ|705=2|",
    b"35=y|320=a|146=2|55=A|107=one|969=0.01|561=1|55=B|231=50|202=3|1008=2|",
]
_MARKETS = [
    b"35=W|83=1|268=3|269=0|270=1.5|271=2|269=1|270=2|271=1|269=B|271=9|\n"
    b"35=X|268=3|279=1|269=0|270=1.5|271=3|83=2|279=2|269=1|1023=1|279=0|269=2|270=2|272=20190404|273=01:00:00|",
    b"35=W|893=N|268=1|269=0|278=a|270=1|271=2|\n35=W|268=1|269=1|278=b|270=3|271=2|\n"
    b"35=X|268=3|279=1|278=c|280=a|271=5|279=2|278=b|279=0|269=0|278=d|270=1|271=1|",
]
_CFG = (
    b"[DEFAULT]\nBeginString=FIX.4.4\nSenderCompID=A\nStartTime=09:00:00 UTC\nEndTime=17:00:00\nWeekdays=Mon,Tue\n"
    b"[SESSION]\nTargetSubID=QUOTE\nSocketConnectPort=1\n[SESSION]\nSSLCACertificate=a.pem\nLogonTag=1=2\nHeartBtInt=5\n"
)


def _messages(data):
    return [one for line in data.split(b"\n") for one in Decoder().feed(framed(line)) if isinstance(one, Message)]


def check_reports(data):
    count = 0
    for message in _messages(data):
        report = orders.description(orders.execution(orders.OrderMessage(message), Decimal(0), _QUIRKS), message.fields)
        refused, found = orders.refusal(message, _QUIRKS), orders.correction(message.fields, _QUIRKS)
        numbers = [getattr(one, name) for one in (report, found) if one for name in one.__slots__]
        assert all(amount >= 0 for amount in (report.filled_quantity, report.quantity) if amount), "a negative amount"
        texts = report.venue_order_id, report.fill_id, report.reason, refused.text, refused.venue_code
        count += publishable(*texts, numbers=[number for number in numbers if isinstance(number, Decimal)])
        survive_the_wire(*account.instruments([message], _SYMBOLS, {"price_digits": "1008"}).values())
        with suppress(MalformedError):
            survive_the_wire(account.position(message, _SYMBOLS))
    return count


def check_books(data):
    count, messages = 0, _messages(data)
    for settings, depth in _BOOKS:
        picture = market.Picture("A", settings, depth)
        with suppress(MalformedError):
            for message in messages:
                if message.type == "W":
                    trades = picture.snapshot(message, of_trades=False)
                else:
                    trades = picture.increment(market.entries(message, ["83"]), last=True, of_trades=False)
                book = picture.book(50)
                assert all(level.size > 0 for level in book.bids + book.asks if level.size is not None), (
                    "an empty level"
                )
                count += survive_the_wire(book, picture.quote(book), *trades)
    return count


def check_cfg(data):
    with tempfile.NamedTemporaryFile() as file, suppress(ConfigError):
        Path(file.name).write_bytes(data)
        return len(quickfix_cfg.read(Path(file.name), None)[0])
    return 0


TARGETS = {
    "fix-reports": Target(check_reports, _REPORTS),
    "fix-books": Target(check_books, _MARKETS),
    "fix-cfg": Target(check_cfg, [_CFG]),
}
