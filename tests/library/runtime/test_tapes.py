from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.loops import loop
from venuebus.runtime import tapes as python
from venuebus.runtime.tapes import RECENT_TRADES, Tapes

trades = st.lists(st.tuples(st.sampled_from(["A", "B", "ж *", "a.b"]), st.binary(max_size=120)), max_size=12)


def framed(version, some, envelope, room, seq):
    tapes = Tapes("s", lambda: len(tapes) < room, version.Tape)
    tapes["A"].seq = seq
    sent = version.frame_trades(tapes, [symbol for symbol, _ in some], [trade for _, trade in some], envelope)
    return sent, [(symbol, tape.seq, tape.recent()) for symbol, tape in tapes.items()]


@given(trades, st.binary(max_size=9), st.integers(1, 4), st.sampled_from([0, 8, 98, 2**32 - 2, 2**63]))
def test_the_compiled_loop_frames_any_bytes_as_python_does(some, envelope, room, seq):
    fast = loop("venuebus.runtime._tapes")
    assert framed(fast, some, envelope, room, seq) == framed(python, some, envelope, room, seq)


def test_both_keep_the_latest_trades_whatever_their_sizes():
    for version in (python, loop("venuebus.runtime._tapes")):
        random, tape, kept = Random(1), version.Tape(b"subject", b"{"), []
        for _ in range(4 * RECENT_TRADES):
            assert tape.recent() == kept[-RECENT_TRADES:]
            kept.append(random.randbytes(random.choice((0, 30, 31, 32, 33, 64, 3000))))
            tape.keep(kept[-1])


@pytest.mark.parametrize(
    ("symbols", "some", "error"),
    [(["A"], [], ValueError), ([], [b"{}"], ValueError), (["A"], ["{}"], TypeError), (["A"], [None], TypeError)],
)
def test_both_refuse_what_is_not_a_symbol_and_bytes_for_each_trade(symbols, some, error):
    for version in (python, loop("venuebus.runtime._tapes")):
        with pytest.raises(error):
            version.frame_trades(Tapes("s", lambda: True, version.Tape), symbols, some, b"")
