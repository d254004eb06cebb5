"""Makes new inputs from valid ones, with an eye for the values at which parsers break."""

import re

MAX_INPUT_BYTES = 64 * 1024

_VALUES = [
    *(str(sign * 2**bits + step).encode() for bits in (0, 8, 31, 63, 64) for step in (-1, 0, 1) for sign in (1, -1)),
    *(b"9" * digits for digits in (8, 18, 19, 30, 31, 5000)),
    *b"-0 .5 5. 1e99 0E-8 1_0 +1 NaN Infinity null true [] {} [{}] NA N/A * Y .. / %s {0}".split(),
    *rb"\ud800 \udc00x \u0000 \n \ 00010101 19700101 22611231 99991231 23:59:60".split(),
    *(text.encode() for text in ("", " ", "²", "١٢", "İ", "ß", "买入", "\ufeff", "\u2028", "\r", "\n", "\0", "\x1a")),
    "买入".encode("gbk"),
    b"0." + b"0" * 29 + b"1",
    b"[" * 2000,
]
_WORD = re.compile(rb"[A-Za-z0-9_-]+")
_VALUE = re.compile(rb'(?<==)[^|\r\n]*|(?<=:")[^"]*|(?<=:)"[^"]*"')
_PIECE = re.compile(rb"[^|,\n]{0,200}[|,\n]?")


def mutate(data, seeds, random):
    for _ in range(random.choice((1, 1, 2, 3, 5, 8))):
        start, end, new = _edit(data, random.choice(seeds), random)
        data = (data[:start] + new + data[end:])[:MAX_INPUT_BYTES]
    return data


def _edit(data, other, random):
    """A span, and what takes its place."""
    at = random.randint(0, len(data))
    match random.randrange(10):
        case 0:
            return at, at + 1, random.randbytes(1)
        case 1:
            width = random.choice((1, 2, 4, 8))
            number = random.choice((0, 1, random.randrange(128), 256**width // 2 - 1, 256**width // 2, 256**width - 1))
            return at, at + width, number.to_bytes(width, "little")
        case 2:
            value = random.choice(_VALUES)[:32]
            return at, at + len(value), value
        case 3:
            start = random.randint(0, len(other))
            return at, at + random.choice((0, 1, 16, len(data))), other[start : start + random.choice((0, 8, 200))]
        case 4 | 5:
            return *_span(_VALUE, data, random), random.choice(_VALUES)
        case 6:
            return *_span(_WORD, data, random), random.choice(_VALUES)
        case 7:
            return *_span(_WORD, data, random), other[slice(*_span(_WORD, other, random))]
        case 8:
            start, end = _span(_PIECE, data, random)
            return start, random.choice((start, end)), other[slice(*_span(_PIECE, other, random))]
    start, end = _span(random.choice((_PIECE, _PIECE, _WORD)), data, random)
    return start, end, data[start:end] * random.choices((0, 2, 20, 2000), (20, 10, 4, 1))[0]


def _span(pattern, data, random):
    found = pattern.search(data, random.randint(0, len(data))) or pattern.search(data)
    return found.span() if found else (0, 0)
