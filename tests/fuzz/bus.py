"""NATS frames and an order's JSON through the compiled loops, beside their Python versions."""

from decimal import Decimal
from types import SimpleNamespace

from tests.fuzz.properties import Target
from venuebus.bus import frames
from venuebus.errors import NotPublishedError
from venuebus.models import Fill, Order, OrderState

ORDER = Order(client_order_id="a", state=OrderState.OPEN)
NATS = SimpleNamespace(_subs={1, 2, 4, 12})
FRAMES = [
    b"MSG no 1 0\r\n\r\nMSG a 1 0\r\n\r\n",
    b"MSG a 2 0\r\n\r\nMSG a 3 0\r\n\r\n",
    b"MSG a 2 0\r\n\r\nMSG a 4 0\r\n\r\n",
    b"MSG a.b 1 2\r\nhi\r\nMSG 7 12 34 0\r\n\r\n",
    b"HMSG a 1 r.1 18 20\r\nNATS/1.0\r\nA: 1\r\n\r\n{}\r\n",
    b"HMSG a 2 31 31\r\nNATS/1.0\r\nA: b: c d\r\nB-c: 2\r\n\r\n\r\n",
]
TEXTS = [b"a.b|r.1|Name|a value|Other|", b"a|", b"a" * 1010 + b"|b", b"a|b|c|" + b"d" * 1000, b"a|" + b"b" * 3950]


def written(write, *arguments):
    try:
        return write(*arguments)
    except (NotPublishedError, UnicodeError) as error:
        return repr(error)


def texts_of(data):
    return [*data.decode(errors="surrogateescape").split("|"), "", ""]


def offered(offer, data):
    """Where it stopped, and what it handed over. The subject `no` is declined, and `7` makes the taker fail."""
    seen = []

    def take(message):
        seen.append(message)
        return message.subject != "no" and (message.subject != "7" or {}[0])

    return offer(data, NATS, dict.fromkeys((1, 2, 3, 12), take), lambda *failure: seen.append(repr(failure))), seen


def read_alike(data):
    found = offered(frames.offer_leading, data)
    assert found == offered(frames.offer_frames, data), "the two versions read it differently"
    return len(found[1])


def write_alike(data):
    subject, reply, *rest = texts_of(data)
    arguments = subject, data, dict(zip(rest[:-2:2], rest[1::2], strict=False)), reply
    frame = written(frames.publish_command, *arguments)
    assert frame == written(frames.write_frame, *arguments), "the two versions write it differently"
    return isinstance(frame, bytes)


def encoded_alike(message):
    assert message.encode() == message.__pydantic_serializer__.to_json(message, exclude_none=True)
    return 1


def encode_alike(data):
    name, reason, *rest = texts_of(data.decode(errors="replace").encode())
    number = int.from_bytes(data[:8], signed=True)
    amount = Decimal(number).scaleb(len(data) % 40 - 30)
    changes = {"client_order_id": name, "reason": reason, "seq": number, "refs": dict.fromkeys(rest, name)}
    return encoded_alike(ORDER.replacing(changes | {"fill": Fill(quantity=amount, fill_id=name)}))


TARGETS = {
    "nats-frames": Target(lambda data: read_alike(data) + write_alike(data), FRAMES + TEXTS, compiled=True),
    "order-json": Target(encode_alike, TEXTS, compiled=True),
}
