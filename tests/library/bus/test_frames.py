"""The compiled loop reads and writes the frames that Python does, and refuses the same ones."""

import random

from tests.fuzz.bus import FRAMES, read_alike, write_alike
from tests.loops import loop
from venuebus.bus.frames import publish_command, write_frame

ODD = [
    b" ",
    b"  ",
    b"\r",
    b"\n",
    b"\r\n",
    b":",
    b": ",
    b"\t",
    b"\x00",
    b"\x7f",
    "é".encode(),
    b"\xff",
    b"0",
    b"9" * 9,
    b"",
]


def spoilt(chance, data):
    for _ in range(chance.randrange(3)):
        at = chance.randrange(len(data) + 1)
        data = data[:at] + chance.choice(ODD) + data[at + chance.randrange(2) :]
    return data


def test_both_versions_read_the_same_frames():
    loop("venuebus.bus._nats_frames")
    chance, read = random.Random(1), 0
    for _ in range(4000):
        block = spoilt(chance, b"NATS/1.0\r\nA: b c\r\nD: e\r\n\r\n")
        fitting = b"HMSG a 1 %d %d\r\n%bx\r\n" % (len(block), len(block) + 1, block)
        read += read_alike(fitting) + read_alike(spoilt(chance, chance.choice(FRAMES)))
    assert 3000 < read < 7000
    for frame in FRAMES:
        assert read_alike(frame[:-1]) == max(read_alike(frame[:size]) for size in range(len(frame)))


def test_both_versions_write_and_refuse_the_same_frames():
    loop("venuebus.bus._nats_frames")
    chance = random.Random(1)
    forms = [b"a|", b"a.b|r.1", b"a||N|v", b"a|r|Name|a value|B|"]
    assert 1500 < sum(write_alike(spoilt(chance, chance.choice(forms))) for _ in range(4000)) < 3500
    for size in range(990, 1030):
        assert all(write_alike(form % (b"x" * size)) for form in (b"%b|r", b"a|%b", b"a||%b|v", b"a||n|%b|m|v"))
    assert publish_command("a", bytearray(b"hi"), {}, "") == write_frame("a", b"hi", None, "") == b"PUB a  2\r\nhi\r\n"
