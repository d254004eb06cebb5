"""Shenzhen's monitoring replies, read as those of both kinds of gateway."""

from contextlib import suppress
from datetime import UTC, date

from tests.fuzz.properties import Target, fed, pieces, publishable, survive_the_wire
from tests.szse.replies import settings, wire
from venuebus.errors import VenueError
from venuebus_szse import health, normalize, session
from venuebus_szse.codec import Decoder, Reply
from venuebus_szse.trends import Trends

_SETTINGS = [settings("tgw"), settings("mdgw")]
_SEEDS = [
    """type=RunStatus progVersion=1.0 envId=1 W1.commStatus=1 W1.tradeDay=20250303 W1.orderCount=9 W1.testMode=0
    W1.orderConfirmCount=4 W1.invalidOrderCount=1 W1.platformState.1=2 W1.certificationExpireTime=20260101
    W1.businessRejectCount=0 W1.otherCount=3 latestGatewayVersion=2.0""",
    """type=SessionStatus W1.1.sessionStatus=1 W1.1.compId=a W1.1.platformId=1 W1.1.orderCount=2 session.1.status=1
    session.1.peerAddress=NA realtime.channel.1.msgType.300111.sendCount=5""",
    """type=RunStatus gatewayType=LIVE tradingDay=20250303 startState=1 serverAddress=a:1 realtime.line.1.status=1
    realtime.line.1.primary=1 realtime.channel.2011.pktCount=100 realtime.channel.2011.lostPktCount=1
    realtime.channel.2.newsId.a.recvCount=1 certificationExpireTime=20250304""",
    "type=DateTime date=2025-03-03 time=09:30:00.000 version=2.00 error=AccessDenied text=a\\nb",
]


def check(data):
    found = Decoder().feed(data)
    assert found == fed(Decoder(), pieces(data)), "splitting changed the replies"
    replies = [item for item in found if isinstance(item, Reply)]
    for reply in replies:
        publishable(str(session.RefusedError("Login", reply)))
        with suppress(VenueError):
            session.choose_version(reply.all("version"), None)
        with suppress(ValueError):
            session.clock_skew(reply, UTC, 0, 1)
    for config in _SETTINGS:
        trends = Trends(config.alerts)
        for count in sorted({1, len(replies)}):
            snapshot = normalize.read(config.gateway, replies[:count])
            trends.observe(snapshot, count)
            verdict = health.assess(health.Round(snapshot, date(2025, 3, 3), 0.0, {}), trends, config)
            survive_the_wire(*snapshot.components(), *snapshot.counters(), *verdict.alerts)
            assert isinstance(snapshot.trading_day, date | None)
    return len(replies)


TARGETS = {"szse": Target(check, [*map(wire, _SEEDS), wire(_SEEDS[0]) * 2, wire(_SEEDS[2]) * 2])}
