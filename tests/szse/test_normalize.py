import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.szse.replies import Watch, components, counters, reply
from venuebus_szse.normalize import read
from venuebus_szse.normalize.snapshot import MAX_COMPONENTS, MAX_COUNTERS


def run(text, gateway="tgw"):
    return read(gateway, [reply(f"type=RunStatus {text}")])


def test_letter_case_and_leading_zeros_make_no_second_component():
    snapshot = run("g1.COMMSTATUS=01 G1.ordercount=007 G1.platformState.01=02 g1.PLATFORMSTATE.1=2")
    assert [(part.name, part.state) for part in snapshot.components()][1:] == [("G1", "up"), ("G1.platform.1", "up")]
    assert counters(snapshot) == {("order_count", "G1"): 7}


def test_empty_values_na_and_day_zero_are_absent():
    snapshot = run("G.commStatus=1 G.tradeDay=0 G.serverAddress=N/A G.pbuId= G.orderCount=NA G.reportCount=")
    assert components(snapshot)["G"] == ("up", {"kind": "gateway", "comm_status": "1"})
    assert (snapshot.trading_day, counters(snapshot), snapshot.flaws) == (None, {}, [])


def test_unknown_fields_stay_with_the_nearest_component():
    snapshot = run("os.type=Linux G.orderRate=50 G.commStatus=1 G.retryCount=4 G.comm_status=0")
    assert components(snapshot) == {
        "monitor": ("up", {"kind": "monitor", "os.type": "Linux"}),
        "G": ("up", {"kind": "gateway", "comm_status": "1", "orderRate": "50", "unknown.comm_status": "0"}),
    }
    assert counters(snapshot) == {("other_count", "G", "retrycount"): 4}


@pytest.mark.parametrize(
    "field", ["orderCount=-1", "orderCount=1_0", "orderCount=١", f"orderCount={2**63}", "tradeDay=20251301"]
)
def test_unreadable_value_is_a_flaw_and_no_figure(field):
    snapshot = run(f"G.{field}")
    assert (len(snapshot.flaws), counters(snapshot), snapshot.trading_day) == (1, {}, None)


def test_size_is_bounded_and_alerts_cover_what_is_left_out():
    watch, text = Watch("mdgw"), "serverAddress=a:1 "
    text += " ".join(f"realtime.channel.{n}.{leaf}Count=1" for n in range(2100) for leaf in ("msg", "pkt"))
    watch.poll(text)
    assert watch.poll(f"{text} resend.channel.9.lostPktCount=1") == ["degraded", "lost_packets", "status_truncated"]
    assert (len(watch.snapshot.components()), len(watch.snapshot.counters())) == (MAX_COMPONENTS, MAX_COUNTERS)


NAMES = st.sampled_from(
    [
        "G.commStatus",
        "g.tradeDay",
        "G.certificationExpireTime",
        "certificationExpireTime",
        "G.orderCount",
        "x.y",
        ".",
        "G.platformState.1",
        "G.1.compId",
        "g.01.orderCount",
        "G.1.orderCount",
        "realtime.line.1.status",
        "day",
        "realtime.channel.1.lostPktCount",
        "Realtime.channel.01.lostPktCount",
        "tradingDay",
        "progVersion",
    ]
)
FIELDS = st.lists(st.tuples(NAMES, st.sampled_from(["", "NA", "0", "1", "99", "20250101", "9" * 30, "证", "-1"])))


@given(st.sampled_from(["tgw", "mdgw"]), st.lists(FIELDS, max_size=3))
def test_any_fields_give_unique_series_and_no_negative_rise(gateway, polls):
    watch = Watch(gateway)
    for fields in polls:
        text = " ".join(map("=".join, fields))
        state, *_ = watch.poll(text, sessions=text)
        assert len(counters(watch.snapshot)) == len(watch.snapshot.counters())
        assert all(rise > 0 for rise in watch.trends.rises().values())
        assert not (state == "up" and watch.snapshot.broken_links)
