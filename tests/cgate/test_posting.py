"""A batch of commands leaves only while it may, and each failure says whether the command could have left."""

import math
import time
from random import Random

import pytest

from tests.fuzz import cgate_posting as both
from tests.loops import loop
from venuebus.errors import NotSentError
from venuebus_cgate.binding import CallError

TOO_LATE = "its time, or the lease, ran out before it could leave"


@pytest.fixture(params=["compiled", "python"])
def fast(request):
    return loop("venuebus_cgate._tray") if request.param == "compiled" else None


def letter(user_id, fate=both.FINE, expires=math.inf):
    return str(fate), b"body", user_id, expires


def test_only_a_post_that_broke_is_in_doubt(fast):
    letters = [letter(fate, fate) for fate in range(6)] + [letter(6, expires=0.0), letter(7)]
    posted, failures = both.posted(letters, lambda: True, fast=fast)
    assert posted == [(b"body", 0, 0), (b"body", 4, 1), (b"body", 5, 1), (b"body", 7, 1)]
    assert failures == [
        (1, NotSentError, "cg_pub_msgnew returned CG_ERR_INVALIDARGUMENT (0x20001)"),
        (2, NotSentError, "message 2 has room for 3 bytes, not 4"),
        (3, NotSentError, "message 3 has room for 0 bytes, not 4"),
        (4, NotSentError, "cg_pub_post returned CG_ERR_INCORRECTSTATE (0x20005)"),
        (5, CallError, "cg_pub_post returned CG_ERR_INTERNAL (0x20000)"),
        (6, NotSentError, TOO_LATE),
    ]


def test_nothing_leaves_without_the_lease(fast):
    assert both.posted([letter(1)], lambda: False, fast=fast) == ([], [(0, NotSentError, TOO_LATE)])


def test_lease_that_lapses_while_the_library_is_slow_stops_the_rest_of_the_batch(fast):
    lapsed = []
    posted, failures = both.posted(
        [letter(1), letter(2)], lambda: not lapsed, fast=fast, after_post=lambda: lapsed.append(time.sleep(0.005))
    )
    assert (posted, failures) == ([(b"body", 1, 1)], [(1, NotSentError, TOO_LATE)])


def test_command_that_expires_while_the_library_is_slow_stays(fast):
    letters = [letter(1), letter(2, expires=time.monotonic() + 0.02), letter(3)]
    posted, failures = both.posted(letters, lambda: True, fast=fast, after_post=lambda: time.sleep(0.03))
    assert (posted, failures) == ([(b"body", 1, 1), (b"body", 3, 1)], [(1, NotSentError, TOO_LATE)])


def test_both_versions_post_and_gather_the_same():
    loop("venuebus_cgate._tray")
    random = Random(4)
    assert sum(both.check(random.randbytes(random.choice((30, 450)))) for _ in range(30)) > 50
