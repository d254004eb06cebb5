import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.gsx.frames import ACCOUNT, decode, frame, from_venue
from venuebus.errors import LoginRefusedError, VenueError
from venuebus_gsx import session as module
from venuebus_gsx.codec import Message
from venuebus_gsx.session import Identity, Notice, Now, Session, Skipped

T0 = Now(0, 0)


def logging_on(next_out=1, next_in=1, **options):
    session = Session(Identity(ACCOUNT, "GSX", "the-secret-key"), next_out, next_in, 10)
    session.log_on(T0, **options)
    return session


def logged_on():
    session = logging_on()
    hear(session, "A", 1)
    session.take_output()
    return session


def hear(session, kind, seq, body=""):
    """The events, with a message as its sequence number."""
    return numbers(session.receive(from_venue(kind, body, seq), T0))


def numbers(events):
    return [event.integer("34") if isinstance(event, Message) else event for event in events]


def said(session, *tags):
    return [(one.type, *(one.fields.get(tag) for tag in tags)) for one in decode(session.take_output())]


def test_a_quiet_venue_gets_a_heartbeat_then_a_test_request_and_is_then_left():
    session = logged_on()
    for second, expected in ((29, []), (30, [("0",)]), (36, [("1",)]), (40, [])):
        session.tick(Now(0, second))
        assert said(session) == expected
    with pytest.raises(VenueError, match="silent for 72 s"):
        session.tick(Now(0, 72))


def test_a_test_request_is_echoed():
    session = logged_on()
    assert hear(session, "1", 2, "112=abc|") == []
    assert said(session, "112") == [("0", "abc")]


def test_a_gap_is_asked_for_once_and_messages_come_out_in_order():
    session = logged_on()
    assert hear(session, "8", 4) + hear(session, "8", 5) == []
    assert said(session, "7", "16") == [("2", "2", "0")]
    assert hear(session, "8", 2, "43=Y|") == [2]
    assert session.recovering
    assert hear(session, "4", 3, "43=Y|123=Y|36=4|") == [4, 5]
    assert hear(session, "8", 4, "43=Y|") == []
    assert (session.recovering, session.next_in) == (False, 6)


def test_a_report_that_arrived_is_delivered_even_if_the_venue_fills_over_it():
    session = logged_on()
    hear(session, "8", 4)
    assert hear(session, "4", 2, "43=Y|123=Y|36=9|") == [4]
    assert session.next_in == 9


def test_a_gap_that_the_venue_will_not_fill_is_given_up_with_a_notice():
    session = logged_on()
    hear(session, "8", 5)
    assert session.tick(Now(0, 10)) == []
    assert said(session) == [("2",), ("2",)]
    assert numbers(session.tick(Now(0, 20))) == [Notice("the venue did not resend messages 2 to 4"), 5]
    assert not session.recovering


def test_what_cannot_be_held_is_taken_from_the_resend(monkeypatch):
    monkeypatch.setattr(module, "MAX_HELD_MESSAGES", 2)
    session = logged_on()
    for seq in range(3, 8):
        hear(session, "8", seq)
    assert [hear(session, "8", seq, "43=Y|") for seq in range(2, 8)] == [[2, 3, 4], [], [], [5], [6], [7]]


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=30), st.integers(0, 5))
def test_every_report_comes_out_once_and_in_order_whatever_is_lost(plan, delay):
    """The venue answers each ResendRequest `delay` messages late."""
    session, store, delivered, asked = logged_on(), {}, [], []

    def resend(begin):
        for seq in range(begin, max(store) + 1):
            again = ("8", seq, "43=Y|") if store[seq] else ("4", seq, f"43=Y|123=Y|36={seq + 1}|")
            delivered.extend(hear(session, *again))

    for seq, (report, lost) in enumerate([*plan, *[(False, False)] * (delay + 2)], 2):
        store[seq] = report
        if not lost:
            delivered += hear(session, "8" if report else "0", seq)
        asked += [(seq + delay, int(begin)) for _, begin in said(session, "7")]
        while asked and asked[0][0] <= seq:
            resend(asked.pop(0)[1])
    assert delivered == [seq for seq, report in store.items() if report]


@pytest.mark.parametrize(("end", "resume"), [(0, 4), (2, 3), (999999, 4)])
def test_a_resend_request_is_gap_filled_over_orders(end, resume):
    session = logged_on()
    session.send("D", [("11", "a")], T0)
    session.send("D", [("11", "b")], T0)
    session.take_output()
    assert hear(session, "2", 2, f"7=2|16={end}|") == [Skipped(range(2, resume))]
    assert said(session, "34", "43", "123", "36") == [("4", str(n), "Y", "Y", str(n + 1)) for n in range(2, resume)]
    assert session.next_out == 4


def test_a_resend_request_ahead_of_a_gap_is_answered_at_once_and_only_once():
    session = logged_on()
    hear(session, "2", 3, "7=1|16=0|")
    hear(session, "0", 2, "43=Y|")
    assert said(session) == [("4",), ("2",)]


@pytest.mark.parametrize(("kind", "body"), [("2", "7=50|16=0|"), ("2", "7=x|"), ("4", "36=1|"), ("4", "123=Y|36=2|")])
def test_an_impossible_session_message_is_rejected(kind, body):
    session = logged_on()
    hear(session, kind, 2, body)
    assert said(session, "45") == [("3", "2")]
    assert session.next_in >= 2


def test_a_sequence_reset_moves_forward_whatever_its_own_number():
    session = logged_on()
    hear(session, "4", 1, "36=20|")
    assert hear(session, "8", 20) == [20]


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        (f"35=8|34=1|49=GSX|56={ACCOUNT}|", "too low, expecting 2 but received 1"),
        (f"35=8|49=GSX|56={ACCOUNT}|", "no valid MsgSeqNum"),
        ("35=8|34=2|49=GSX|56=other|", "CompIDs"),
        (f"35=A|34=2|49=GSX|56={ACCOUNT}|", "second Logon"),
        (f"35=5|34=2|49=GSX|56={ACCOUNT}|58=sys error|", "logged out: sys error"),
    ],
)
def test_a_session_that_cannot_go_on_ends_with_a_logout(header, reason):
    session = logged_on()
    with pytest.raises(VenueError, match=reason):
        session.receive(decode(frame(header))[0], T0)
    assert said(session) == [("5",)]


@pytest.mark.parametrize(("text", "final"), [("failed to verify signature", True), ("sys error", False)])
@pytest.mark.parametrize("kind", ["5", "3"])
def test_only_refused_credentials_stop_the_retries(kind, text, final):
    with pytest.raises(VenueError, match=text) as caught:
        hear(logging_on(), kind, 2, f"58={text}|")
    assert isinstance(caught.value, LoginRefusedError) is final


def test_the_number_that_the_venue_expects_is_adopted():
    session = logging_on()
    with pytest.raises(VenueError):
        hear(session, "5", 9, "58=MsgSeqNum too low, expecting 500 but received 1|")
    assert session.next_out == 500


def test_a_venue_that_started_afresh_is_asked_for_all_that_it_said_since():
    session = logging_on(next_out=80, next_in=90)
    [notice] = hear(session, "A", 3)
    assert "restarted its sequence numbers" in notice.text
    assert said(session, "7") == [("A", None), ("2", "1")]


def test_a_first_logon_asks_for_no_history():
    session = logging_on(next_in=None)
    hear(session, "A", 700)
    assert (said(session), session.next_in) == ([("A",)], 701)


def test_a_reset_starts_at_one():
    assert said(logging_on(next_out=80, next_in=90, reset=True), "34", "141") == [("A", "1", "Y")]
