import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from venuebus.errors import VenueError
from venuebus_futu import normalize
from venuebus_futu.codec import Decoder, Garbled, MalformedError, Message, Protocol, decode, encode
from venuebus_sim.futu.wire import Splitter, frame

ENDINGS = st.sampled_from([b"\n", b"\r\n", b"\r\n\r\n", b"\n\r\n\r\n"])
NAMES = ["Price", "Qty", "Status", "OrderType", "OrderSide", "OrderID", "LocalID", "StockCode", "UpdateTime", "Close"]
NAMES += ["GearArr", "BuyPrice", "BuyOrder", "BuyVol", "Turnover", "DealtQty", "OrderErrNotifyHK", "Market"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.integers().map(str) | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(NAMES), inner, max_size=4),
    max_leaves=5,
)


def in_pieces(data, cuts, decoder):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [message for start, end in itertools.pairwise(edges) for message in decoder.feed(data[start:end])]


@given(st.lists(st.tuples(st.text(), ENDINGS), max_size=5), st.lists(st.integers(0, 2000)))
def test_frames_split_anywhere_read_the_same(frames, cuts):
    data = b"".join(frame(6001, {"StockName": name}).rstrip() + ending for name, ending in frames)
    assert [message.data["StockName"] for message in in_pieces(data, cuts, Decoder())] == [name for name, _ in frames]


@given(st.binary(max_size=600), st.lists(st.integers(0, 2000)))
def test_any_bytes_take_bounded_memory_and_the_next_frame_is_read(noise, cuts):
    decoder = Decoder(limit=100)
    in_pieces(noise, cuts, decoder)
    assert decoder.buffered <= 100
    assert decoder.feed(b"\n" + frame(1001, None, 402))[-1].code == 402


@given(st.fixed_dictionaries(dict.fromkeys(NAMES, st.just("1"))), st.dictionaries(st.sampled_from(NAMES), VALUES))
def test_any_values_are_read_or_called_malformed(sound, damage):
    data = sound | {"GearArr": []} | damage
    for read in (
        normalize.update,
        normalize.notice,
        lambda d: normalize.quote("X", d),
        lambda d: normalize.book("X", d),
    ):
        try:
            assert read(data) is not None
        except MalformedError as error:
            assert set(str(error).split()) & set(NAMES)  # noqa: PT017


def test_overlong_frame_is_reported_once():
    decoder = Decoder(limit=100)
    assert [type(found) for _ in range(50) for found in decoder.feed(b"x" * 60)] == [Garbled]


@pytest.mark.parametrize("line", [b"[" * 100_000, b"[]", b'{"Protocol":"Gear","ErrCode":"0"}', b'{"Protocol":"1001"}'])
def test_what_is_no_message_is_garbled(line):
    assert isinstance(decode(line), Garbled)


def test_error_text_in_gbk_is_read():
    [message] = Decoder().feed(frame(6003, {}, 400, "发送失败", "gbk"))
    assert isinstance(message, Message)
    assert message.text == "发送失败"


@given(st.lists(st.text(max_size=300), max_size=20))
def test_no_burst_of_requests_trips_the_servers_reading(passwords):
    burst = b"".join(encode(Protocol.UNLOCK, {"Password": password}) for password in passwords)
    assert [json.loads(line)["ReqParam"]["Password"] for line in Splitter().feed(burst)] == passwords


def test_half_a_character_in_any_text_becomes_the_replacement_character():
    data = {"Market": "1", "StockCode": "\udc00", "SvrResult": "\udc00"}
    data |= {"OrderID": "1", "OrderErrNotifyHK": "1", "OrderErrDesc": "\U00020000\ud800"}
    message = decode(json.dumps({"Protocol": "6002", "ErrCode": "0", "ErrDesc": "a\ud800", "RetData": data}).encode())
    assert (message.text, normalize.subject(message)) == ("a\ufffd", "HK.\ufffd")
    assert normalize.notice(message.data).reason.endswith(": \U00020000\ufffd")
    with pytest.raises(VenueError, match="SvrResult \ufffd,"):
        normalize.check_result(message)
