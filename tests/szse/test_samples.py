"""The values of every sample in the exchange's interface specification, version 1.00."""

from datetime import UTC, date, datetime, timedelta, timezone

import pytest

from tests.szse.replies import components, counters, reply, wire
from venuebus_szse import codec, normalize, session

DIGEST = "59961dde6bbc4def18860d1725ea9e5edd1388d309c4209dd1e06c733e74e51a"
GW = "W123456Y0001"
ORDERS = {
    ("orderCount", "order_count"): 1000,
    ("orderConfirmCount", "order_confirm_count"): 1000,
    ("reportCount", "report_count"): 1500,
    ("invalidOrderCount", "invalid_order_count"): 100,
    ("businessRejectCount", "business_reject_count"): 100,
}
NEWS = " ".join(f"realtime.channel.2.newsId.{news}.{way}Count=2" for news in (390012, 0) for way in ("recv", "send"))


def order_fields(prefix):
    return " ".join(f"{prefix}.{name}={value}" for (name, _), value in ORDERS.items())


def news_counters(prefix):
    return {(f"{prefix}_{way}_count", "realtime", "2", n): 2 for n in ("390012", "0") for way in ("recv", "send")}


def test_login_digest():
    assert session.digest("0123456789abcdef", "password") == DIGEST


def test_requests():
    assert codec.encode("QuerySupportedVersion") == b"type=QuerySupportedVersion\r\n\r\n"
    assert codec.encode("SetVersion", version="2.00") == b"type=SetVersion\r\nversion=2.00\r\n\r\n"
    assert codec.encode("Login", password=DIGEST) == wire(f"type=Login password={DIGEST}")


@pytest.mark.parametrize(
    ("request_type", "text", "field", "values"),
    [
        ("QuerySupportedVersion", "type=SupportedVersion version=2.00 version=2.10", "version", ["2.00", "2.10"]),
        ("QueryVersion", "type=Version version=2.00", "version", ["2.00"]),
        ("SetVersion", "type=Version version=2.00", "version", ["2.00"]),
        ("QuerySalt", "type=Salt salt=0123456789abcdef", "salt", ["0123456789abcdef"]),
        ("Login", "type=LoginReply loginStatus=1", "loginStatus", ["1"]),
        ("HeartBeat", "type=HeartBeat", "version", []),
    ],
)
def test_session_replies(request_type, text, field, values):
    assert (reply(text).type, reply(text).all(field)) == (session.REPLY_TYPES[request_type], values)


def test_invalid_version():
    error = session.RefusedError("SetVersion", reply("type=Error error=InvalidVersion text=不支持的协议版本"))
    assert str(error).endswith("InvalidVersion, it does not speak that version: 不支持的协议版本")


def test_date_and_time():
    sample, zone = reply("type=DateTime date=2009-06-09 time=11:15:03.050"), timezone(timedelta(hours=8))
    ours = datetime(2009, 6, 9, 3, 15, tzinfo=UTC).timestamp()
    assert session.clock_skew(sample, zone, ours, ours) == pytest.approx(3.05)
    assert session.clock_skew(sample, zone, ours, ours + 4) == 0
    assert session.clock_skew(sample, zone, ours + 5, ours + 9) == pytest.approx(-1.95)


def test_tgw_status():
    static = f"""type=StaticStatus progVersion=20150118 latestGatewayVersion=20150423 {GW}.gatewayType=1
        {GW}.certification=TestKey1 {GW}.pbuId=000100 {GW}.pbuId=000200 {GW}.pbuId=000300"""
    run = f"""type=RunStatus envId=0 {GW}.commStatus=1 {GW}.testMode=0 {GW}.tradeDay=20140619 {GW}.gatewayId={GW}
        {GW}.serverAddress=192.168.0.1 {order_fields(GW)} """
    run += " ".join(f"{GW}.platformState.{n}=2" for n in "1234")
    sessions = "type=SessionStatus " + " ".join(
        f"{GW}.{n}.sessionStatus=1 {GW}.{n}.compId=CompId {GW}.{n}.platformId={n + 1} {order_fields(f'{GW}.{n}')}"
        for n in range(2)
    )
    snapshot = normalize.read("tgw", map(reply, (static, run, sessions)))
    program = {"kind": "monitor", "prog_version": "20150118", "latest_gateway_version": "20150423", "env_id": "0"}
    gateway = {"kind": "gateway", "gateway_type": "1", "certification": "TestKey1", "pbu_id": "000100,000200,000300"}
    gateway |= {"comm_status": "1", "test_mode": "0", "trade_day": "2014-06-19", "gateway_id": GW}
    oms = {"kind": "session", "session_status": "1", "comp_id": "CompId"}
    assert components(snapshot) == {
        "monitor": ("up", program),
        GW: ("up", gateway | {"server_address": "192.168.0.1"}),
        **{f"{GW}.platform.{n}": ("up", {"kind": "platform", "platform_state": "2", "phase": "open"}) for n in "1234"},
        **{f"{GW}.session.{n}": ("up", oms | {"platform_id": str(n + 1)}) for n in range(2)},
    }
    assert counters(snapshot) == {(name, GW): value for (_, name), value in ORDERS.items()} | {
        (f"session_{name}", GW, str(n), str(n + 1), "CompId"): value
        for (_, name), value in ORDERS.items()
        for n in range(2)
    }
    assert (snapshot.trading_day, snapshot.flaws) == (date(2014, 6, 19), [])


def test_mdgw_static_and_run_status():
    static = """type=StaticStatus gatewayId=W123456Q0001 progVersion=20150118 latestGatewayVersion=20150423
        gatewayType=NETWORK certification=TestKey1 session.realtime_9090.channel=1011
        session.realtime_9090.channel=1012 resendLine=10.10.10.10:8888 resendLine=10.10.10.10:9999"""
    run = f"""type=RunStatus envId=0 testMode=0 tradingDay=20140619 serverAddress=10.10.10.10:8888 startState=1
        realtime.line.1.status=1 realtime.line.1.primary=1 realtime.line.9901.status=0~realtime.line.9901.primary=0
        realtime.line.9902.status=1 realtime.line.9902.primary=1 {NEWS}"""
    expected = news_counters("news")
    names = {"msg": "msg", "frag": "frag", "pkt": "pkt", "sendPkt": "send_pkt"}
    names |= {"lostPkt": "lost_pkt", "errorPkt": "error_pkt"}
    for service, channel, values in [
        ("realtime", "1012", (460, 440, 220, 0, 0, 0)),
        ("realtime", "1014", (200, 20, 20, 0, 0, 0)),
        ("resend", "1012", (460, 440, 220, 0, 0, 0)),
    ]:
        for (theirs, ours), value in zip(names.items(), values, strict=True):
            run += f" {service}.channel.{channel}.{theirs}Count={value}"
            expected[f"{ours}_count", service, channel] = value
    snapshot = normalize.read("mdgw", codec.Decoder().feed(wire(static) + wire(run).replace(b"~", b" ")))
    found = components(snapshot)
    assert counters(snapshot) == expected
    assert found["gateway"] == (
        "up",
        {"kind": "gateway", "gateway_id": "W123456Q0001", "gateway_type": "NETWORK", "certification": "TestKey1"}
        | {"resend_line": "10.10.10.10:8888,10.10.10.10:9999", "test_mode": "0", "trading_day": "2014-06-19"}
        | {"server_address": "10.10.10.10:8888", "start_state": "1"},
    )
    assert found["session.realtime_9090"][1]["channel"] == "1011,1012"
    assert found["realtime.line.9901"] == ("down", {"kind": "line", "status": "0", "primary": "0"})
    for line in ("1", "9902"):
        assert found[f"realtime.line.{line}"] == ("up", {"kind": "line", "status": "1", "primary": "1"})


def test_mdgw_session_status():
    text, expected = f"type=SessionStatus session.realtime_9020.status=0 {NEWS}", news_counters("session_news")
    for tag in ("realtime_9010", "resend_9030"):
        text += f" session.{tag}.status=1 session.{tag}.peerAddress=ip:port session.{tag}.compId=compId"
    for service, channel, kind, received, sent in [
        ("realtime", "1011", "300191", 100, 0),
        ("realtime", "1011", "300192", 200, 0),
        ("realtime", "1012", "800004", 2, 2),
        ("resend", "1001", "300191", 100, 0),
    ]:
        for way, value in (("recv", received), ("send", sent)):
            text += f" {service}.channel.{channel}.msgType.{kind}.{way}Count={value}"
            expected[f"session_{way}_count", service, channel, kind] = value
    snapshot = normalize.read("mdgw", [reply(text)])
    found = components(snapshot)
    connected = ("up", {"kind": "session", "status": "1", "peer_address": "ip:port", "comp_id": "compId"})
    assert counters(snapshot) == expected
    assert found["session.realtime_9010"] == found["session.resend_9030"] == connected
    assert found["session.realtime_9020"] == ("down", {"kind": "session", "status": "0"})
