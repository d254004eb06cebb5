from hypothesis import given
from hypothesis import strategies as st

from venuebus_futu.session import LATE_SECONDS, MAX_COOKIE, Cookies, Lane


def test_cookies_wrap_without_reaching_zero():
    cookies = Cookies(MAX_COOKIE - 1)
    assert [cookies.next() for _ in range(3)] == [MAX_COOKIE, 1, 2]


@given(st.lists(st.tuples(st.sampled_from(["ask", "give up", "reply", "error"]), st.integers(0, 9)), max_size=40))
def test_no_reply_is_ever_given_to_another_request(steps):
    lane, asked, unanswered = Lane(), None, []
    for number, (step, pick) in enumerate(steps):
        if step == "ask" and asked is None:
            lane.ask(asked := f"S{number}")
            unanswered.append(asked)
        elif step == "give up":
            lane.give_up(0)
            asked = None
        elif step in ("reply", "error") and unanswered:
            about = unanswered.pop(pick % len(unanswered))
            matched = lane.answers(about if step == "reply" else None, 0)
            if step == "reply":
                assert matched == (about == asked)
            if matched:
                assert about == asked
                asked = None


def test_one_lost_reply_does_not_leave_errors_unmatched_for_ever():
    lane = Lane()
    lane.ask("lost")
    lane.give_up(0)
    lane.ask("bad")
    assert not lane.answers(None, 1)
    lane.give_up(LATE_SECONDS - 1)
    lane.ask("bad")
    assert lane.answers(None, LATE_SECONDS)
