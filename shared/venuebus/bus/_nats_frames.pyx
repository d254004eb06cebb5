"""The three functions of `frames.py`, compiled."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.unicode cimport PyUnicode_DecodeASCII
from libc.string cimport memcmp, memcpy

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object)
    const char* PyUnicode_DATA(object)
    Py_ssize_t PyUnicode_GET_LENGTH(object)

cdef enum:
    MOST_WORDS = 5
    MOST_DIGITS = 9
    # For a frame's subjects, and again for its headers. Anything longer is left to Python.
    ROOM = 1024
    # "HPUB", three spaces, two sizes and a line end.
    PUNCTUATION = 64


cdef inline bint visible(char letter) noexcept:
    return c'!' <= letter <= c'~'


cdef inline bint begins(const char* at, const char* end, const char* text, Py_ssize_t size) noexcept:
    return end - at >= size and memcmp(at, text, size) == 0


cdef Py_ssize_t number(const char* at, const char* end) noexcept:
    """-1 if it is not one."""
    cdef Py_ssize_t value = 0
    if end - at > MOST_DIGITS:
        return -1
    while at < end:
        if not c'0' <= at[0] <= c'9':
            return -1
        value = value * 10 + (at[0] - c'0')
        at += 1
    return value


cdef inline object text_of(const char* at, const char* end):
    return PyUnicode_DecodeASCII(at, end - at, NULL)


cdef dict read_headers(const char* at, const char* end):
    cdef dict headers = {}
    cdef const char* name
    cdef const char* value
    if not begins(at, end, b"NATS/1.0\r\n", 10):
        return None
    at += 10
    while True:
        name = at
        while at < end and visible(at[0]) and at[0] != c':':
            at += 1
        if at == name or not begins(at, end, b": ", 2):
            return None
        at = value = at + 2
        while at < end and (visible(at[0]) or (at[0] == c' ' and at[-1] != c' ')):
            at += 1
        if at[-1] == c' ' or not begins(at, end, b"\r\n", 2):
            return None
        headers[text_of(name, value - 2)] = text_of(value, at)
        at += 2
        if end - at == 2 and begins(at, end, b"\r\n", 2):
            return headers


cdef tuple read_frame(bytes data, Py_ssize_t start):
    cdef const char* first = PyBytes_AS_STRING(data)
    cdef const char* end = first + len(data)
    cdef const char* at = first + min(max(start, 0), len(data))
    cdef const char* starts[MOST_WORDS]
    cdef const char* ends[MOST_WORDS]
    cdef Py_ssize_t words = 0, sid, total, header_size = 0
    cdef int headed = begins(at, end, b"H", 1)
    if not begins(at + headed, end, b"MSG", 3):
        return None
    at += headed + 3
    while words < MOST_WORDS and begins(at, end, b" ", 1):
        at = starts[words] = at + 1
        while at < end and visible(at[0]):
            at += 1
        if at == starts[words]:
            return None
        ends[words] = at
        words += 1
    if not (3 <= words - headed <= 4 and begins(at, end, b"\r\n", 2)):
        return None
    at += 2
    sid, total = number(starts[1], ends[1]), number(starts[words - 1], ends[words - 1])
    if sid < 0 or total < 0 or total + 2 > end - at:
        return None
    headers = None
    if headed:
        header_size = number(starts[words - 2], ends[words - 2])
        if not 0 <= header_size <= total:
            return None
        headers = read_headers(at, at + header_size)
        if headers is None:
            return None
    reply = text_of(starts[2], ends[2]) if words - headed == 4 else ""
    payload = PyBytes_FromStringAndSize(at + header_size, total - header_size)
    return at - first + total + 2, sid, text_of(starts[0], ends[0]), reply, payload, headers


def offer_frames(kind, bytes data not None, nats, dict takers not None, dropped):
    """`kind` is `Msg`, a dataclass whose other fields have their defaults on the class."""
    new, subscriptions, start = kind.__new__, nats._subs, 0
    while (frame := read_frame(data, start)) is not None:
        message = new(kind)
        end, sid, message.subject, message.reply, message.data, message.headers = frame
        message._client = nats
        if sid not in takers or sid not in subscriptions:
            break
        try:
            if not takers[sid](message):
                break
        except Exception as error:
            dropped(message, error)
        start = end
    return start


cdef inline char* put(char* to, const char* text, Py_ssize_t size) noexcept:
    memcpy(to, text, size)
    return to + size


cdef char* put_text(char* to, const char* end, object text, char lowest, char barred) noexcept:
    """NULL if `to` is, if the text would pass `end`, or if it has anything but ASCII from `lowest` to `~`."""
    if to == NULL or type(text) is not str or not PyUnicode_IS_ASCII(text):
        return NULL
    cdef const char* letters = <const char*>PyUnicode_DATA(text)
    cdef Py_ssize_t size = PyUnicode_GET_LENGTH(text), index
    if size > end - to:
        return NULL
    for index in range(size):
        if not lowest <= letters[index] <= c'~' or letters[index] == barred:
            return NULL
    return put(to, letters, size)


cdef char* put_size(char* to, size_t size) noexcept:
    """With a space before it."""
    if size >= 10:
        to = put_size(to, size // 10)
    else:
        to = put(to, b" ", 1)
    to[0] = c'0' + size % 10
    return to + 1


cdef Py_ssize_t write_headers(char* block, dict headers) except -2:
    """Their size, or -1."""
    # Less the punctuation that can follow a text.
    cdef const char* end = block + ROOM - 4
    cdef char* at = put(block, b"NATS/1.0\r\n", 10)
    for name, value in headers.items():
        at = put_text(at, end, name, c'!', c':')
        if at == NULL or not name:
            return -1
        at = put_text(put(at, b": ", 2), end, value, c' ', 0)
        if at == NULL:
            return -1
        at = put(at, b"\r\n", 2)
    return put(at, b"\r\n", 2) - block


def write_frame(otherwise, subject, payload, headers, reply):
    """Whatever is not short and plain goes to `otherwise`, which is the Python version."""
    cdef char line[ROOM + PUNCTUATION]
    cdef char block[ROOM]
    cdef Py_ssize_t header_size = 0, size
    cdef char* at
    cdef char* to
    if headers:
        header_size = write_headers(block, headers) if type(headers) is dict else -1
    at = put(line, b"HPUB ", 5) if header_size else put(line, b"PUB ", 4)
    at = put_text(at, line + ROOM, subject, c'!', 0)
    if at != NULL:
        at = put_text(put(at, b" ", 1), line + ROOM, reply, c'!', 0)
    if at == NULL or header_size < 0 or not subject or type(payload) is not bytes:
        return otherwise(subject, payload, headers, reply)
    size = len(<bytes>payload)
    if header_size:
        at = put_size(at, header_size)
    at = put(put_size(at, header_size + size), b"\r\n", 2)
    frame = PyBytes_FromStringAndSize(NULL, at - line + header_size + size + 2)
    to = put(put(PyBytes_AS_STRING(frame), line, at - line), block, header_size)
    put(put(to, PyBytes_AS_STRING(payload), size), b"\r\n", 2)
    return frame
