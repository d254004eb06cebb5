"""Settings, hours, and starting from a QuickFIX file."""

import tomllib
from datetime import date, datetime

import pytest
from click.testing import CliRunner

from venuebus.config import load_config, parse_config
from venuebus.errors import ConfigError
from venuebus.tools.cli.root import main
from venuebus_fix.hours import Schedule

SMALL = {"adapter": "fix", "host": "127.0.0.1", "port": 9876, "sender_comp_id": "ME", "target_comp_id": "BROKER"}
CFG = """# From the broker
[DEFAULT]
ConnectionType=initiator
BeginString=FIX.4.4
SenderCompID=demo.42
TargetCompID=CSERVER
SocketConnectHost=fix.example.com
HeartBtInt=20
StartTime=17:05:00 America/New_York
EndTime=17:00:00 America/New_York
StartDay=Sunday
EndDay=fr
ResetOnLogon=Y
FileStorePath=store
Username=42
Password=never-copy-this
SocketUseSSL=Y
ProxyHost=proxy.example.com

[SESSION]
TargetSubID=QUOTE
SocketConnectPort=5211

[session]
TargetSubID = TRADE
SocketConnectPort=5212  # orders
"""


def settings(**keys):
    return parse_config({"sources": {"broker": SMALL | keys}}).sources["broker"]


def test_tls_is_on_unless_it_is_turned_off():
    assert [bool(settings(**keys).tls) for keys in ({}, {"tls": True}, {"tls": False}, {"tls": "false"})] == [
        1,
        1,
        0,
        0,
    ]
    assert [settings(version=given).version for given in (4.2, "FIX.4.4", "5.0 SP2")] == ["4.2", "4.4", "5.0sp2"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"version": "4.3"}, "version"),
        ({"sender_comp_id": "ME\x0135=5"}, "control character"),
        ({"logon_fields": {"9001": "a\x0158=b"}}, "control character"),
        ({"symbol_map": {"A": "B\x01"}}, "control character"),
        ({"order_fields": {"100\x0138": "1"}}, "number of a tag"),
        ({"order_fields": {"ExDestination": "X"}}, "number of a tag"),
        ({"order_fields": {"38": "1"}}, "the adapter's to set"),
        ({"symbol_map": {"A": "X", "B": "X"}}, "same instrument"),
        ({"profile": "nope"}, "binance_spot, ctrader"),
        ({"profile": "ctrader"}, "username: the profile ctrader needs it"),
        ({"profile": "binance_spot", "api_key": "some-key"}, "private_key_file: is needed"),
        ({"profile": "ctrader", "username": "1", "password": "p", "symbols": ["1"]}, "second session"),
        ({"cancel_on_disconnect": True}, "cancel_on_disconnect_field"),
        ({"secret_key": "unused-key"}, "signature: is needed"),
        ({"signature": {"method": "hmac_sha256", "text": "{554}"}, "secret_key": "some-key"}, "has no {554}"),
        ({"hours": {"time_zone": "../etc/passwd"}}, "name of a time zone"),
        ({"hours": {"time_zone": "America"}}, "name of a time zone"),
        ({"hours": {"start": "09:00"}}, "start and end go together"),
    ],
)
def test_mistake_is_named(keys, words):
    with pytest.raises(ConfigError) as caught:
        settings(**keys)
    assert words in str(caught.value)


def at(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    ("hours", "now", "opens", "closes"),
    [
        (
            {"start": "09:30", "end": "16:00", "days": ["Monday", "fri"]},
            "2027-03-12T21:00",
            "03-15T13:30",
            "03-15T20:00",
        ),
        ({"start": "18:00", "end": "17:00"}, "2027-03-14T12:00", "03-13T23:00", "03-14T21:00"),
        ({"start": "17:00", "end": "17:00"}, "2027-01-05T22:00", "01-05T22:00", "01-06T22:00"),
        (
            {"start": "17:05", "end": "17:00", "start_day": "sun", "end_day": "fri"},
            "2027-01-06T00:00",
            "01-03T22:05",
            "01-08T22:00",
        ),
        (
            {"start": "17:05", "end": "17:00", "start_day": "sat", "end_day": "sat"},
            "2027-01-09T22:01",
            "01-09T22:05",
            "01-16T22:00",
        ),
    ],
)
def test_hours_follow_the_zone_through_a_change_of_clocks(hours, now, opens, closes):
    window = Schedule(settings(hours=hours | {"time_zone": "america/new_york"}).hours).window(at(now))
    assert (window.opens, window.closes) == (at(f"2027-{opens}"), at(f"2027-{closes}"))


def test_only_a_session_that_closes_daily_ends_the_trading_day():
    def day(now, **hours):
        return Schedule(settings(hours=hours).hours).trading_day(at(now))

    assert day("2027-01-05T23:00", start="18:00", end="17:00") == (date(2027, 1, 6), at("2027-01-05T17:00"))
    assert day("2027-01-05T23:00", day_ends="00:00") == (date(2027, 1, 5), at("2027-01-05T00:00"))
    assert day("2027-01-05T23:00", start="00:00", end="00:00") is day("2027-01-05T23:00") is None


def test_the_trading_day_follows_the_clock_in_both_directions():
    schedule = Schedule(settings(hours={"day_ends": "17:00"}).hours)
    moments = ("05T16:59", "05T17:00", "06T16:59", "05T16:59", "09T12:00")
    assert [schedule.trading_day(at(f"2027-01-{now}"))[0].day for now in moments] == [5, 6, 6, 5, 9]


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def init(text, *arguments, encoding="utf-8"):
        (tmp_path / "broker.cfg").write_bytes(text.encode(encoding))
        return CliRunner().invoke(main, ["init", "fix", "--force", "--from", "broker.cfg", *arguments])

    return init


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_init_starts_from_a_quickfix_file(init, tmp_path, encoding):
    result = init(CFG.replace("\n", "\r\n"), encoding=encoding)
    assert result.exit_code == 0, result.output
    assert "Not carried over: ProxyHost." in result.output
    written = (tmp_path / "venuebus.toml").read_text()
    assert "never-copy-this" not in written + result.output
    assert tomllib.loads(written)["sources"]["fix"] == {
        "adapter": "fix",
        "host": "fix.example.com",
        "port": 5212,
        "version": "4.4",
        "tls": True,
        "heartbeat": 20,
        "sender_comp_id": "demo.42",
        "target_comp_id": "CSERVER",
        "target_sub_id": "TRADE",
        "username": "42",
        "reset_sequence": True,
        "hours": {"time_zone": "America/New_York", "start": "17:05:00", "end": "17:00:00"}
        | {"start_day": "sun", "end_day": "fri"},
        "market_data": {"port": 5211, "target_sub_id": "QUOTE"},
    }
    assert load_config(environ={}).sources["fix"].market_data.own_session


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("initiator", "acceptor", "the broker's side"),
        ("FIX.4.4", "FIX.4.1", "has FIX.4.1"),
        ("=QUOTE", "=OTHER", "--session N"),
        ("HeartBtInt=20", "HeartBtInt", "line 8"),
        ("5212", "high", "SocketConnectPort must be"),
    ],
)
def test_file_that_cannot_be_used_is_explained(init, tmp_path, old, new, words):
    result = init(CFG.replace(old, new))
    assert result.exit_code
    assert words in " ".join(result.output.split())
    assert not (tmp_path / "venuebus.toml").exists()


def test_session_can_be_chosen_and_its_text_stays_text(init):
    assert init(CFG.replace("=QUOTE", '=a"\\b').replace("SocketUseSSL=Y", ""), "--session", "1").exit_code == 0
    source = load_config(environ={}).sources["fix"]
    assert (source.port, source.target_sub_id, source.tls, source.market_data.own_session) == (
        5211,
        'a"\\b',
        None,
        False,
    )


@pytest.mark.parametrize("value", ["Y ; as the broker asks", "Y\t// on", '"Y"', "1", "maybe"])
def test_tls_is_never_turned_off_by_how_its_switch_is_written(init, value):
    result = init(CFG.replace("SocketUseSSL=Y", f"SocketUseSSL={value}"))
    if value == "maybe":
        assert "socketusessl must be Y or N" in " ".join(result.output.split())
    else:
        assert load_config(environ={}).sources["fix"].tls
