from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from venuebus_szse.codec import MAX_MESSAGE_BYTES, Decoder, Flaw, OversizeError, Reply, encode

VALUES = st.text(st.sampled_from("\\rn\r\n= 证书a") | st.characters(codec="utf-8"), max_size=12)
CUTS = st.lists(st.integers(0, 200), max_size=20)


def in_pieces(data, cuts):
    decoder = Decoder()
    return [item for a, b in pairwise([0, *sorted(cuts), 10**6]) for item in decoder.feed(data[a:b])]


@given(st.lists(VALUES, min_size=1, max_size=4), CUTS)
def test_any_value_survives_any_split(values, cuts):
    data = b"".join(encode("Salt", salt=value) for value in values)
    expected = [Reply("salt", (("salt", value),)) for value in values]
    assert in_pieces(data, cuts) == in_pieces(data, range(len(data))) == expected


@given(st.lists(st.sampled_from([b"\r\n", b"\n", b"type=", b"=", b"a"]) | st.binary(max_size=5)).map(b"".join), CUTS)
def test_any_bytes_read_alike_however_split_and_the_next_message_is_whole(junk, cuts):
    data = junk + b"\r\n\r\ntype=HeartBeat\r\n\r\n"
    assert in_pieces(data, cuts) == Decoder().feed(data)
    assert in_pieces(data, cuts)[-1] == Reply("heartbeat")


def test_escapes_are_read_left_to_right():
    [reply] = Decoder().feed(b"TYPE=ERROR\nTeXt=a\\r\\nb\\\\n=\\x\\\n\n")
    assert (reply.type, reply.get("text")) == ("error", "a\r\nb\\n=\\x\\")


def test_bad_line_is_a_flaw_and_the_rest_is_used():
    *flaws, reply = Decoder().feed(b"type=X\r\nnonsense\r\nname=" + "证书".encode("gbk") + b"\r\nb=1\r\n\r\n")
    assert [flaw.reason for flaw in flaws] == ["a line is not name=value", "a line is not UTF-8"]
    assert reply.get("b") == "1"


def test_message_without_a_type_is_no_reply():
    assert [type(item) for item in Decoder().feed(b"a=1\r\ntype=X\r\n\r\n")] == [Flaw]


@pytest.mark.parametrize("unit", [b"x" * 1024, b"a=" + b"1" * 1020 + b"\r\n"], ids=["one line", "many lines"])
def test_endless_message_is_refused(unit):
    decoder = Decoder()
    assert decoder.feed(unit * (MAX_MESSAGE_BYTES // 1024)) == []
    with pytest.raises(OversizeError):
        decoder.feed(unit)
