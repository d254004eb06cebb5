"""Rows of cells in JSON, taken apart without making an object of each cell. packed.py has the Python version.

It reads only the plain form that venuebus writes, and leaves it to the caller to check that the text is UTF-8.
"""

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp, memcpy

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void *)
    int PyGC_Disable()
    int PyGC_Enable()
    int __builtin_ctzll(unsigned long long)
    const bint PY_LITTLE_ENDIAN

cdef enum:
    MAX_DIGITS = 18
    SHARED = 256


cdef inline const char *past_letters(const char *at, const char *end) noexcept:
    """The first quote, backslash or control character, or else the end. It looks at eight bytes at a time."""
    cdef uint64_t word, found, ones = 0x0101010101010101ULL
    while PY_LITTLE_ENDIAN and end - at >= 8:
        memcpy(&word, at, 8)
        # A byte that is less than what is taken from it borrows, which sets its top bit.
        found = ((word ^ ones * c'"') - ones) | ((word ^ ones * c"\\") - ones) | (word - ones * c" ")
        found &= ~word & ones << 7
        if found:
            return at + (__builtin_ctzll(found) >> 3)
        at += 8
    while at < end and at[0] != c'"' and at[0] != c"\\" and <unsigned char>at[0] >= c" ":
        at += 1
    return at


cdef const char *past_escape(const char *at, const char *end) noexcept:
    """NULL for a wrong one, and for half of a surrogate pair."""
    cdef int digit
    if end - at < 2:
        return NULL
    if at[1] != c"u":
        return at + 2 if at[1] in b'"\\/bfnrt' else NULL
    if end - at < 6 or (at[2] in b"dD" and at[3] > c"7"):
        return NULL
    for digit in range(2, 6):
        if at[digit] not in b"0123456789abcdefABCDEF":
            return NULL
    return at + 6


cdef inline const char *past_cell(const char *at, const char *end) noexcept:
    """The comma or bracket after a string, a null or a short integer. NULL for anything else."""
    cdef const char *digits
    if at >= end:
        return NULL
    if at[0] == b'"':
        at = past_letters(at + 1, end)
        while at < end and at[0] == c"\\":
            at = past_escape(at, end)
            if at == NULL:
                return NULL
            at = past_letters(at, end)
        if at >= end or at[0] != b'"':
            return NULL
        at += 1
    elif end - at > 4 and memcmp(at, b"null", 4) == 0:
        at += 4
    else:
        digits = at = at + (at[0] == b"-")
        while at < end and c"0" <= at[0] <= c"9":
            at += 1
        if not 0 < at - digits <= MAX_DIGITS or (digits[0] == c"0" and at - digits > 1):
            return NULL
    return at if at < end and (at[0] == b"," or at[0] == b"]") else NULL


cdef inline object cell(const char *at, const char *past, decode):
    cdef long long number = 0
    cdef bint negative = at[0] == b"-"
    if at[0] == b'"':
        if memchr(at, c"\\", past - at):
            return decode(at[: past - at])
        return PyUnicode_DecodeUTF8(at + 1, past - at - 2, NULL)
    if at[0] == b"n":
        return None
    at += negative
    while at < past:
        number = number * 10 + (at[0] - c"0")
        at += 1
    return -number if negative else number


cdef inline object place(const char *at, const char *past, decode, place_of):
    """Asks `place_of` about all but a string of digits."""
    cdef long long number = 0
    cdef const char *digit = at + 1
    if at[0] == b'"' and past - at - 2 <= MAX_DIGITS and digit[0] != c"0":
        while c"0" <= digit[0] <= c"9":
            number = number * 10 + (digit[0] - c"0")
            digit += 1
        if number and digit == past - 1:
            return 2 * number + 1
    return place_of(cell(at, past, decode))


def split(bytes data not None, Py_ssize_t offset):
    """Each row's text, and the offset after their list.

    None unless a list of rows starts at this offset, with no empty row and no space outside the strings.
    """
    cdef const char *first = data
    cdef const char *end = first + len(data)
    cdef const char *at
    cdef const char *start
    cdef list texts = []
    if not 0 <= offset < len(data) or first[offset] != b"[":
        return None
    at = first + offset
    while True:
        at = start = at + 1
        if at >= end or at[0] != b"[":
            return None
        while at[0] != b"]":
            at = past_cell(at + 1, end)
            if at == NULL:
                return None
        at += 1
        texts.append(start[: at - start])
        if at >= end or at[0] != b",":
            return (texts, at + 1 - first) if at < end and at[0] == b"]" else None


def column(list texts not None, Py_ssize_t index, decode, place_of=None):
    """One cell of each row that `split` gave, or its place. `decode` reads a string that has escapes."""
    cdef const char *at
    cdef const char *past
    cdef const char *end
    cdef bytes text
    cdef list found = []
    for text in texts:
        at = past = text
        end = at + len(text)
        for _ in range(max(index, 0) + 1):
            at = past + 1
            past = past_cell(at, end)
            if past == NULL:
                raise IndexError("a row has too few cells")
        found.append(cell(at, past, decode) if place_of is None else place(at, past, decode, place_of))
    return found


def cells(list texts not None, decode):
    """The rows that `split` gave, as lists. A cell that is the same as the one above it is the same object."""
    # The new lists would set off a collection every few hundred rows, and it would find nothing.
    cdef bint collecting = PyGC_Disable()
    try:
        return rows_of(texts, decode)
    finally:
        if collecting:
            PyGC_Enable()


cdef list rows_of(list texts, decode):
    cdef const char *starts[SHARED]
    cdef Py_ssize_t sizes[SHARED]
    cdef const char *at
    cdef const char *past
    cdef const char *end
    cdef Py_ssize_t count
    cdef bytes text
    cdef list row, above = [], rows = []
    # The copy keeps alive the texts that `starts` points into.
    cdef tuple kept = tuple(texts)
    for text in kept:
        past = text
        end = past + len(text)
        row, count = above[:], 0
        while count == 0 or past[0] != b"]":
            at = past + 1
            past = past_cell(at, end)
            if past == NULL:
                raise ValueError("a row is not in the plain form")
            if count >= len(row):
                row.append(cell(at, past, decode))
            elif count >= SHARED or sizes[count] != past - at or memcmp(starts[count], at, past - at):
                row[count] = cell(at, past, decode)
            if count < SHARED:
                starts[count], sizes[count] = at, past - at
            count += 1
        if count < len(row):
            del row[count:]
        # It holds no container. Left to the garbage collector, rows bring on one full collection after another.
        PyObject_GC_UnTrack(<void *>row)
        rows.append(row)
        above = row
    return rows
