"""`tapes.Tape` and `tapes.frame_trades`, compiled. Each piece of a message is measured before it is written.

With many symbols, a tape has left the processor's cache by its next trade. So a trade touches few places in memory,
and is kept where the one that it replaces was.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.string cimport memcpy

cdef enum:
    RECENT_TRADES = 100
    # "PUB ", a space, two line ends, the end of the JSON, and two numbers of 64 bits.
    MOST_BESIDES = 9 + 2 + 2 * 20

ctypedef struct slot_t:
    char *text
    Py_ssize_t size


cdef inline Py_ssize_t digits(unsigned long long number) noexcept:
    cdef Py_ssize_t count = 1
    while number >= 10:
        number //= 10
        count += 1
    return count


cdef inline char* put_number(char* to, unsigned long long number) noexcept:
    cdef char* end = to + digits(number)
    cdef char* at = end
    while at > to:
        at -= 1
        at[0] = c'0' + number % 10
        number //= 10
    return end


cdef inline char* put(char* to, const char* text, Py_ssize_t size) noexcept:
    memcpy(to, text, size)
    return to + size


cdef class Tape:
    cdef public unsigned long long seq
    cdef unsigned long long count
    # The subject and then the opening.
    cdef bytes names
    cdef Py_ssize_t subject_size, opening_size
    cdef slot_t slots[RECENT_TRADES]

    def __cinit__(self, bytes subject not None, bytes opening not None):
        self.names, self.subject_size, self.opening_size = subject + opening, len(subject), len(opening)

    def __dealloc__(self):
        for at in range(RECENT_TRADES):
            PyMem_Free(self.slots[at].text)

    @property
    def subject(self):
        return self.names[: self.subject_size]

    def keep(self, bytes payload not None):
        self.store(payload, len(payload))

    def recent(self):
        cdef slot_t *slot
        cdef unsigned long long at
        found = []
        for at in range(self.count - min(self.count, <unsigned long long>RECENT_TRADES), self.count):
            slot = &self.slots[at % RECENT_TRADES]
            found.append(slot.text[: slot.size])
        return found

    cdef inline int store(self, const char *payload, Py_ssize_t size) except -1:
        cdef slot_t *slot = &self.slots[self.count % RECENT_TRADES]
        cdef char *text = slot.text
        # Room comes in steps of 32 bytes, so that most trades fit where another was.
        if text == NULL or size | 31 != slot.size | 31:
            text = <char *>PyMem_Realloc(text, size | 31)
            if text == NULL:
                raise MemoryError
        memcpy(text, payload, size)
        slot.text, slot.size = text, size
        self.count += 1
        return 0


def frame_trades(tapes, list symbols not None, list trades not None, bytes envelope not None):
    cdef Tape tape = None
    cdef bytes trade, frames
    cdef Py_ssize_t room = 0, count = 0, inner, size, index
    cdef const char *names
    cdef char *at
    cdef char *payload
    # Copies that no Python code can change between the measuring and the writing.
    cdef tuple given = tuple(trades)
    cdef list found = symbols[:]
    if len(found) != len(given):
        raise ValueError("each trade needs a symbol")
    last = None
    for index in range(len(given)):
        if found[index] is not last or tape is None:
            last = found[index]
            tape = tapes[last]
        found[index], trade = tape, given[index]
        if tape is not None:
            room += tape.subject_size + tape.opening_size + len(trade) + len(envelope) + MOST_BESIDES
    frames = PyBytes_FromStringAndSize(NULL, room)
    at = PyBytes_AS_STRING(frames)
    for index in range(len(given)):
        tape, trade = <Tape>found[index], <bytes>given[index]
        if tape is None:
            continue
        tape.seq += 1
        names, inner = PyBytes_AS_STRING(tape.names), max(len(trade) - 2, 0)
        size = tape.opening_size + inner + len(envelope) + digits(tape.seq) + 2
        at = put(put(put(at, b"PUB ", 4), names, tape.subject_size), b" ", 1)
        payload = put(put_number(at, size), b"\r\n", 2)
        at = put(put(payload, names + tape.subject_size, tape.opening_size), PyBytes_AS_STRING(trade) + 1, inner)
        at = put(put_number(put(at, envelope, len(envelope)), tape.seq), b'"}\r\n', 4)
        tape.store(payload, size)
        count += 1
    return frames[: at - PyBytes_AS_STRING(frames)], count
