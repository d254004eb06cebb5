"""The listener's callback, and the loop that has the library call it. tray.py has the Python version of the tray.

The callback runs without the interpreter lock, and deals only with the usual: a sound row that leaves room, and a
transaction's start or end. Every other message goes, untouched, to the Python callback, which can deal with them all.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t, uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memmove, memset

cdef enum:
    MSG_STREAM_DATA = 0x120
    MSG_BEGIN = 0x200
    MSG_COMMIT = 0x210
    MAX_BYTES = 1 << 24

# As in abi.py. Only a row has the members after `owner_id`.
ctypedef struct message_t:
    uint32_t type
    size_t data_size
    const uint8_t *data
    int64_t owner_id
    size_t msg_index
    uint32_t msg_id
    const char *msg_name
    int64_t rev
    size_t num_nulls
    const uint8_t *nulls

ctypedef uint32_t (*callback_t)(void *, void *, const message_t *, void *) noexcept nogil
ctypedef uint32_t (*process_t)(void *, uint32_t, void *) noexcept nogil

ctypedef struct table_t:
    size_t size
    size_t width
    bint wanted
    # Used by `take`: the bytes that it has counted, and where the next record goes.
    size_t counted
    char *out


cdef class Tray:
    cdef table_t *tables
    cdef uint32_t *indices
    cdef uint8_t *records
    cdef size_t table_count, filled, max_rows, max_bytes
    cdef callback_t others
    cdef readonly size_t count
    cdef public size_t committed
    cdef public bint in_transaction, unfinished

    def __cinit__(self, size_t max_rows, size_t max_bytes):
        if not (0 < max_rows <= MAX_BYTES and 0 < max_bytes <= MAX_BYTES):
            raise ValueError("the tray's limits are out of range")
        self.max_rows, self.max_bytes = max_rows, max_bytes
        self.indices = <uint32_t *>malloc(max_rows * sizeof(uint32_t))
        if self.indices == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.tables)
        free(self.indices)
        free(self.records)

    def intercept(self, uintptr_t others):
        """The addresses of a callback and of its argument. The tray and `others` must outlive the listener."""
        self.others = <callback_t>others
        return <uintptr_t>on_message, <uintptr_t><void *>self

    @property
    def full(self):
        return self.count >= self.max_rows or self.filled >= self.max_bytes

    def arrange(self, list shapes not None):
        cdef size_t at, widest = 0, count = len(shapes)
        cdef table_t *table
        self.clear()
        self.table_count = 0
        free(self.tables)
        free(self.records)
        self.tables, self.records = <table_t *>calloc(count + 1, sizeof(table_t)), NULL
        if self.tables == NULL:
            raise MemoryError
        for at in range(count):
            table = &self.tables[at]
            table.size, table.width, table.wanted = shapes[at]
            if table.size > MAX_BYTES or not 0 < table.width <= MAX_BYTES or at > MAX_BYTES:
                raise ValueError(f"table {at} is too large, or has no columns")
            widest = max(widest, table.size + table.width)
        # A tray that is not full has room for any one record.
        self.records = <uint8_t *>malloc(self.max_bytes + widest)
        if self.records == NULL:
            raise MemoryError
        self.table_count = count

    def add(self, size_t index, bytes record not None):
        cdef size_t size = len(record)
        if self.full or index >= self.table_count or size != self.tables[index].size + self.tables[index].width:
            raise ValueError("the record does not fit its table, or the tray is full")
        memcpy(self.records + self.filled, <const char *>record, size)
        self.indices[self.count] = index
        self.count += 1
        self.filled += size

    def take(self, size_t count):
        cdef size_t at, size, taken = 0
        cdef table_t *table
        count = min(count, self.count)
        for at in range(count):
            table = &self.tables[self.indices[at]]
            table.counted, table.out = 0, NULL
        for at in range(count):
            table = &self.tables[self.indices[at]]
            table.counted += table.size + table.width
        blocks = []
        for at in range(count):
            table = &self.tables[self.indices[at]]
            if table.out == NULL:
                records = PyBytes_FromStringAndSize(NULL, table.counted)
                blocks.append((self.indices[at], records))
                table.out = PyBytes_AS_STRING(records)
            size = table.size + table.width
            memcpy(table.out, self.records + taken, size)
            table.out += size
            taken += size
        self.count, self.filled, self.committed = self.count - count, self.filled - taken, 0
        if self.count:
            memmove(self.records, self.records + taken, self.filled)
            memmove(self.indices, self.indices + count, self.count * sizeof(uint32_t))
        return blocks

    def clear(self):
        self.count = self.filled = self.committed = 0

    cdef inline bint _deal_with(self, const message_t *message) noexcept nogil:
        cdef const table_t *table
        cdef uint8_t *record
        if message.type == MSG_BEGIN:
            self.in_transaction = True
            return True
        if message.type == MSG_COMMIT and not self.unfinished:
            self.in_transaction, self.committed = False, self.count
            return True
        if message.type != MSG_STREAM_DATA or message.msg_index >= self.table_count:
            return False
        table = &self.tables[message.msg_index]
        if not table.wanted:
            return True
        if message.data == NULL or message.data_size != table.size:
            return False
        if self.count + 1 >= self.max_rows or self.filled + table.size + table.width >= self.max_bytes:
            return False
        record = self.records + self.filled
        memcpy(record, message.data, table.size)
        memset(record + table.size, 0, table.width)
        if message.nulls != NULL:
            memcpy(record + table.size, message.nulls, min(message.num_nulls, table.width))
        self.indices[self.count] = message.msg_index
        self.count += 1
        self.filled += table.size + table.width
        return True


cdef uint32_t on_message(void *connection, void *listener, const message_t *message, void *tray) noexcept nogil:
    if (<Tray>tray)._deal_with(message):
        return 0
    return (<Tray>tray).others(connection, listener, message, NULL)


def process(uintptr_t function, uintptr_t connection, uint32_t milliseconds, size_t most):
    """Call `cg_conn_process` until it fails, or `most` times. Returns its last result, and how often it did not fail."""
    cdef size_t count = 0
    cdef uint32_t code = 0
    with nogil:
        while count < most:
            code = (<process_t>function)(<void *>connection, 0 if count else milliseconds, NULL)
            if code:
                break
            count += 1
    return code, count


include "posting.pxi"
