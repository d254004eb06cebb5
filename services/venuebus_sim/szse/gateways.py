"""What the two gateways report. Each table holds a reply's fields, and a list is a repeated field."""

import random
from datetime import datetime, timedelta, timezone

SHENZHEN = timezone(timedelta(hours=8))
GATEWAY_IDS = ("W000001Y0001", "W000001Y0002")
BUILD = "20240823"

Table = dict[str, int | str | list[str]]

_ORDER_COUNTS = ("orderCount", "orderConfirmCount", "reportCount", "invalidOrderCount", "businessRejectCount")
_PACKET_COUNTS = ("msgCount", "fragCount", "pktCount", "sendPktCount", "lostPktCount", "errorPktCount")
_TROUBLE = ("invalidOrderCount", "businessRejectCount", "lostPktCount", "errorPktCount")


def day(ahead: int = 0) -> str:
    return f"{datetime.now(SHENZHEN) + timedelta(days=ahead):%Y%m%d}"


def _counts(prefix: str, names: tuple[str, ...]) -> Table:
    return {f"{prefix}.{name}": 0 if name in _TROUBLE else 100 for name in names}


class Gateway:
    def __init__(self) -> None:
        self.static: Table = {"progVersion": BUILD, "latestGatewayVersion": BUILD}
        self.run: Table = {"envId": 2}
        self.session: Table = {}

    def link(self, up: bool, gateway_id: str | None = None) -> None:
        """Connect to the exchange, or lose it."""
        raise NotImplementedError

    def work(self, chance: random.Random) -> None:
        """Some healthy traffic passes."""
        step = chance.randint(1, 9)
        for table in (self.run, self.session):
            for name, value in table.items():
                if name.endswith("Count") and not name.endswith(_TROUBLE) and isinstance(value, int):
                    table[name] = value + step

    def restart(self) -> None:
        for table in (self.run, self.session):
            table.update({name: 0 for name in table if name.endswith("Count")})


class TradingGateway(Gateway):
    """Two gateway ids on one port. The second has no hardware key, so no certificate."""

    def __init__(self) -> None:
        super().__init__()
        for own, keyed in zip(GATEWAY_IDS, (True, False), strict=True):
            self.static |= {
                f"{own}.gatewayType": 1,
                f"{own}.certification": "模拟证书" if keyed else "",
                f"{own}.certificationExpireTime": day(365) if keyed else "",
                f"{own}.pbuId": ["000100", "000200"] if keyed else "",
            }
            self.run |= {f"{own}.testMode": 1, f"{own}.gatewayId": own, f"{own}.serverAddress": "192.0.2.1"}
            self.run |= _counts(own, _ORDER_COUNTS)
            for number in range(2):
                prefix = f"{own}.{number}"
                self.session |= {
                    f"{prefix}.sessionStatus": 1,
                    f"{prefix}.compId": f"OMS{number + 1}",
                    f"{prefix}.platformId": number + 1,
                    **_counts(prefix, _ORDER_COUNTS),
                }
        self.link(True)

    def link(self, up: bool, gateway_id: str | None = None) -> None:
        if gateway_id not in (None, *GATEWAY_IDS):
            raise ValueError(f"gateway_id must be one of {', '.join(GATEWAY_IDS)}")
        for own in [gateway_id] if gateway_id else GATEWAY_IDS:
            self.run |= {f"{own}.commStatus": int(up), f"{own}.tradeDay": day() if up else 0}
            self.run |= {f"{own}.platformState.{platform}": 2 if up else 99 for platform in range(1, 5)}


class MarketDataGateway(Gateway):
    def __init__(self) -> None:
        super().__init__()
        self.static |= {
            "gatewayId": "W000001Q0001",
            "gatewayType": "NETWORK",
            "certification": "模拟证书",
            "certificationExpireTime": day(365),
            "session.realtime_8016.channel": ["1011", "2011"],
            "resendLine": ["192.0.2.2:7001", "192.0.2.3:7001"],
        }
        self.run |= {"testMode": 1, "tradingDay": day(), "startState": 1}
        self.run |= {"realtime.line.1.primary": 1, "realtime.line.2.primary": 0}
        for channel in ("realtime.channel.1011", "realtime.channel.2011", "resend.channel.2011"):
            self.run |= _counts(channel, _PACKET_COUNTS)
            self.session |= _counts(f"{channel}.msgType.300192", ("recvCount", "sendCount"))
        for table in (self.run, self.session):
            table |= _counts("realtime.channel.2.newsId.0", ("recvCount", "sendCount"))
        for tag in ("realtime_8016", "resend_8018"):
            self.session |= {
                f"session.{tag}.status": 1,
                f"session.{tag}.peerAddress": "192.0.2.9:50000",
                f"session.{tag}.compId": "VSS1",
            }
        self.link(True)

    def link(self, up: bool, gateway_id: str | None = None) -> None:
        self.run["serverAddress"] = "192.0.2.2:7000" if up else "NA"
        self.run |= {"realtime.line.1.status": int(up), "realtime.line.2.status": int(up)}
