"""The usual case of `codec.Decoder._frame`: whole, correct frames with numeric tags and no data fields.

It stops at anything else and leaves that to the Python version, which alone decides what is garbled.
Every read is at an index below `size` or `end`, and `end` is checked against `size` first.
"""

from sys import intern

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.string cimport memcmp, memcpy

cdef extern from "Python.h":
    str PyUnicode_New(Py_ssize_t size, Py_UCS4 widest)
    void* PyUnicode_DATA(object text)
    Py_ssize_t PyUnicode_GET_LENGTH(object text)

cdef enum:
    SOH = 1
    TRAILER_BYTES = 7
    KEPT_TAGS = 10000
    KEPT_VALUE_BYTES = 40
    # What a byte means in a value.
    WIDE = 1
    AWKWARD = 2

ctypedef const unsigned char* Text

cdef unsigned char[256] KINDS
KINDS[:] = [WIDE if byte > 127 else AWKWARD if byte < 32 or byte in b'="\\' else 0 for byte in range(256)]


cdef inline bint is_digit(unsigned char byte) noexcept:
    return c'0' <= byte <= c'9'


cdef Py_ssize_t find_body(Text data, Py_ssize_t at, Py_ssize_t size, Py_ssize_t* length) noexcept:
    """Where the body starts, or -1."""
    cdef Py_ssize_t last
    if size - at < 5 or memcmp(data + at, b"8=FIX", 5):
        return -1
    at += 5
    last = min(size, at + 10)
    while at < last and (data[at] == c'.' or is_digit(data[at]) or c'A' <= data[at] <= c'Z'):
        at += 1
    if size - at < 3 or memcmp(data + at, b"\x019=", 3):
        return -1
    at += 3
    last, length[0] = min(size, at + 9), 0
    while at < last and is_digit(data[at]):
        length[0] = length[0] * 10 + (data[at] - c'0')
        at += 1
    return at + 1 if at < size and data[at] == SOH else -1


cdef bint has_trailer(Text data, Py_ssize_t start, Py_ssize_t end) noexcept:
    cdef unsigned char total = 0
    cdef Py_ssize_t at
    for at in range(start, end):
        total += data[at]
    data += end
    return (
        memcmp(data - 1, b"\x0110=", 4) == 0
        and data[3] == c'0' + total // 100
        and data[4] == c'0' + total // 10 % 10
        and data[5] == c'0' + total % 10
        and data[6] == SOH
    )


cdef inline str ascii_text(Text data, Py_ssize_t size):
    if size < 2:
        # Python keeps one copy of each of these.
        return PyUnicode_DecodeUTF8(<const char*>data, size, NULL)
    cdef str text = PyUnicode_New(size, 127)
    memcpy(PyUnicode_DATA(text), data, size)
    return text


cdef class Frames:
    cdef object message
    cdef frozenset unusual
    cdef Py_ssize_t limit
    cdef list tags
    cdef list values
    # By tag, its last short ASCII value. Many repeat, and to compare costs less than to make a string.

    def __cinit__(self, message, frozenset unusual not None, Py_ssize_t limit):
        """`message` makes a Message. A frame with a tag in `unusual`, or a body over `limit`, is left alone."""
        self.message, self.unusual, self.limit = message, unusual, limit
        self.tags, self.values = [None] * KEPT_TAGS, [""] * KEPT_TAGS

    def read(self, bytes stream not None, Py_ssize_t at, list found not None):
        """Append the messages from `at` on, and return where the first other bytes start."""
        cdef Text data = stream
        cdef Py_ssize_t size = len(stream), length = 0, begin, end
        cdef bint awkward
        while 0 <= at < size:
            begin = find_body(data, at, size, &length)
            if begin < 0 or not 4 <= length <= self.limit or length > size - begin - TRAILER_BYTES:
                break
            end, awkward, pairs = begin + length, False, None
            if memcmp(data + begin, b"35=", 3) or not has_trailer(data, at, end):
                break
            fields = self.fields(data, begin, end, None, &awkward)
            if fields is None:
                break
            if awkward:
                pairs = []
                self.fields(data, begin, end, pairs, &awkward)
            frame = PyBytes_FromStringAndSize(<const char*>data + at, end + TRAILER_BYTES - at)
            found.append(self.message(frame, fields, fields["35"], pairs))
            at = end + TRAILER_BYTES
        return at

    cdef dict fields(self, Text data, Py_ssize_t at, Py_ssize_t end, list pairs, bint* awkward):
        cdef dict fields = {}
        cdef Py_ssize_t start, number
        cdef unsigned char kinds
        while at < end:
            start, number = at, 0
            while at < end and at - start < 9 and is_digit(data[at]):
                number = number * 10 + (data[at] - c'0')
                at += 1
            if at == start or at == end or data[at] != c'=' or data[start] == c'0':
                return None
            tag = self.tags[number] if number < KEPT_TAGS else None
            if tag is None:
                tag = ascii_text(data + start, at - start)
                if tag in self.unusual:
                    return None
                if number < KEPT_TAGS:
                    # The very string that the readers have, which a dict finds without comparing.
                    tag = self.tags[number] = intern(tag)
            at += 1
            start, kinds = at, 0
            while at < end and data[at] != SOH:
                kinds |= KINDS[data[at]]
                at += 1
            if kinds & WIDE:
                try:
                    value = PyUnicode_DecodeUTF8(<const char*>data + start, at - start, NULL)
                except UnicodeDecodeError:
                    return None
            elif number < KEPT_TAGS and at - start <= KEPT_VALUE_BYTES:
                value = self.values[number]
                if PyUnicode_GET_LENGTH(value) != at - start or memcmp(PyUnicode_DATA(value), data + start, at - start):
                    value = self.values[number] = ascii_text(data + start, at - start)
            else:
                value = ascii_text(data + start, at - start)
            if kinds & AWKWARD:
                awkward[0] = True
            fields[tag] = value
            if pairs is not None:
                pairs.append((tag, value))
            at += 1
        return fields
