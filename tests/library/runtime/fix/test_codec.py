from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.gsx.frames import decode, frame
from venuebus.adapters import fix as codec
from venuebus.adapters.fix import Decoder, Garbled, MalformedError, Message

GOOD = frame("35=0|34=7|")
VALUES = st.text(st.characters(exclude_characters="\x01", exclude_categories=["Cs"]), max_size=300)
BODIES = st.lists(st.tuples(st.integers(2000, 9999).map(str), VALUES), max_size=8)


def in_pieces(data, size):
    decoder = Decoder()
    return [item for at in range(0, len(data), size) for item in decoder.feed(data[at : at + size])]


@given(st.lists(BODIES, min_size=1, max_size=4), st.integers(1, 200))
def test_what_is_encoded_decodes_however_it_is_split(bodies, size):
    frames = [codec.encode([("35", "8"), *body]) for body in bodies]
    assert frames == [frame(b"35=8\x01" + "".join(f"{t}={v}\x01" for t, v in body).encode()) for body in bodies]
    assert [item.fields for item in in_pieces(b"".join(frames), size)] == [{"35": "8"} | dict(b) for b in bodies]


@given(
    st.lists(st.binary(max_size=20) | st.sampled_from([b"8=FIX.4.4\x019=", b"12", b"\x01", b"10=", GOOD[:-3]])),
    st.integers(1, 60),
)
def test_the_stream_is_found_again_after_any_garbage(junk, size):
    last = frame("35=0|34=8|")
    items = in_pieces(b"".join(junk) + GOOD + last, size)
    assert [item.frame for item in items if isinstance(item, Message)][-2:] == [GOOD, last]


@given(st.binary(max_size=80))
def test_any_body_is_a_message_or_garbage(body):
    *_, last = Decoder().feed(frame(b"35=8\x01" + body + b"\x01") + GOOD)
    assert last.frame == GOOD


@given(st.binary(max_size=40) | st.just(b"a\x0137=forged"))
def test_raw_data_may_hold_any_byte(raw):
    [message] = decode(frame(b"35=8\x0137=1\x0195=%d\x0196=%b\x0114=2\x01" % (len(raw), raw)))
    assert message.fields == {"35": "8", "37": "1", "95": str(len(raw)), "96": raw.decode(errors="replace"), "14": "2"}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (GOOD.replace(b"34=7", b"34=8"), "wrong CheckSum"),
        (GOOD.replace(b"9=10", b"9=8"), "wrong BodyLength"),
        (GOOD.replace(b"9=10", b"9=5000"), "wrong BodyLength"),
        (GOOD.replace(b"9=10", b"9=999999999"), "the limit is 1048576"),
        (GOOD.replace(b"FIX", b"FAX"), "not a FIX frame"),
        (b"35=0\x01" + GOOD.replace(b"\x019=", b"\x0134=7\x019="), "not a FIX frame"),
        (frame("34=1|"), "third field is not MsgType"),
        (frame("34=1|35=0|"), "third field is not MsgType"),
        (frame("35=A|95=50|96=short|"), "wrong length for tag 96"),
    ],
)
def test_a_bad_frame_is_named_and_does_not_hold_up_the_next(data, reason):
    garbled, message = Decoder().feed(data + GOOD)
    assert reason in garbled.reason
    assert message.frame == GOOD


def test_an_oversized_frame_is_one_report_and_is_not_kept():
    decoder = Decoder()
    items = decoder.feed(b"8=FIX.4.4\x019=999999999\x01")
    for _ in range(50):
        items += decoder.feed(b"x" * 65536)
        assert decoder.buffered < 20
    assert [type(item) for item in items + decoder.feed(GOOD)] == [Garbled, Message]


def test_a_field_without_a_tag_does_not_shift_the_others():
    [message] = decode(frame("35=8|stray|58=a=b|14=2|"))
    assert message.fields == {"35": "8", "58": "a=b", "14": "2"}


def test_a_value_cannot_smuggle_in_a_field():
    with pytest.raises(ValueError, match="separator"):
        codec.encode([("35", "D"), ("55", "BTC\x0138=9")])


@pytest.mark.parametrize(("text", "value"), [("0.10", "0.1"), ("5.", "5"), (".5", "0.5"), ("0E-8", "0")])
def test_numbers_are_exact(text, value):
    assert codec.parse_number(text) == Decimal(value)


@pytest.mark.parametrize("text", ["", "NaN", "Infinity", "1_0", " 1", "1e99", "1e9999", "9" * 31, "١"])
def test_what_is_not_a_number_is_refused(text):
    with pytest.raises(MalformedError):
        codec.parse_number(text)


@given(st.integers(0, 4 * 10**12))
def test_times_keep_their_milliseconds(milliseconds):
    assert codec.parse_timestamp(codec.format_timestamp(milliseconds * 10**6)) == milliseconds * 10**6


@pytest.mark.parametrize(
    ("ending", "nanoseconds"),
    [("07", 7 * 10**9), ("60.5", 605 * 10**8), ("00.123456789012", 123456789)]
    + [(ending, None) for ending in ("", "7", "61", "07.", "07,5", "07.١", "07.1_0", "07.1234567890123")],
)
def test_seconds_have_up_to_twelve_places(ending, nanoseconds):
    assert codec.parse_timestamp(f"19700101-00:00:{ending}") == nanoseconds


@pytest.mark.parametrize("text", ["", "20190230-00:00:00", "20190404-24:00:00", "99990101-00:00:00"])
def test_an_impossible_time_is_absent(text):
    assert codec.parse_timestamp(text) is None


def test_a_length_that_spans_two_frames_never_merges_them_even_if_the_checksum_fits():
    second = frame("35=8|37=2|39=2|")
    data = frame(b"35=8\x0137=1\x0139=0\x0110=000\x01" + second)
    for cut in range(len(data)):
        decoder = Decoder()
        garbled, message, _ = decoder.feed(data[:cut]) + decoder.feed(data[cut:])
        assert "wrong BodyLength" in garbled.reason
        assert message.frame == second


@given(st.sampled_from(sorted(codec.VERSIONS)), st.text(max_size=20) | st.just("a\x0137=forged"), st.integers(1, 30))
def test_every_version_carries_a_data_field_whole(version, text, size):
    data = codec.encode([("35", "B"), *codec.data_field("358", text)], codec.VERSIONS[version].begin_string)
    assert [item.fields["359"] for item in in_pieces(data * 2, size)] == [text] * 2


def test_a_data_field_with_a_false_length_cannot_smuggle_in_a_field():
    with pytest.raises(ValueError, match="separator"):
        codec.encode([("35", "A"), ("95", "1"), ("96", "x\x0138=9")])


def test_a_group_starts_after_its_counter_and_must_have_that_many_entries():
    [message] = decode(frame("35=8|137=0|136=2|137=1|9001=x|138=USD|137=2|151=0|138=late|"))
    assert message.group("137", "136", ends={"151"}) == [{"137": "1", "9001": "x", "138": "USD"}, {"137": "2"}]
    assert message.group("448", "453") == []
    with pytest.raises(MalformedError, match="tag 136"):
        decode(frame("35=8|136=2|137=1|"))[0].group("137", "136")


def test_a_frame_for_the_log_has_no_password_or_signature_and_is_one_line():
    line = codec.masked(frame("35=A|553=me|554=pw|95=3|96=a|b|58=x\ny|"))
    assert "|553=me|554=[redacted]|95=3|96=[redacted]|58=x\\ny|10=" in line
