from hypothesis import given
from hypothesis import strategies as st

from venuebus_sim.gsx.validation import logon_objection
from venuebus_sim.gsx.wire import Framer, encode, with_wrong_checksum

KEY, SECRET = "7d8f8655-ce10-428d-b10a-b9dcc25b352d", "d741bc45-d53a-4343-b97b-0f5f179ce8fe"
HEAD = [(35, "A"), (34, "1"), (49, KEY), (52, "20190328-07:56:22.176"), (56, "GSX")]
LOGON = [*HEAD, (95, "32"), (96, "7560481ce09c40be9bd1995132bef068"), (98, "0"), (108, "30")]


def test_the_specifications_logon_has_its_length_checksum_and_signature():
    frame = encode(LOGON)
    assert frame.startswith(b"8=FIX.4.4\x019=136\x01")
    assert frame.endswith(b"\x0110=243\x01")
    [logon] = Framer().feed(frame)
    assert logon_objection(logon, KEY, SECRET) is None
    assert logon_objection(logon, KEY, "other") == "failed to verify signature"


@given(st.binary(max_size=60), st.integers(1, 200))
def test_good_frames_are_found_among_bad_ones_however_they_are_cut(noise, size):
    good = encode(LOGON)
    stream = noise + good + with_wrong_checksum(good) + b"8=FIX.4.4\x019=99999999\x01" + noise + good
    framer = Framer()
    messages = [message for at in range(0, len(stream), size) for message in framer.feed(stream[at : at + size])]
    assert [message.fields for message in messages] == [LOGON, LOGON]
    assert framer.garbled == 2
