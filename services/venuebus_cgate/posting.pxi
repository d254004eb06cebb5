# Commands out and replies in, without the interpreter lock. posting.py has the Python versions.

from posix.time cimport clock_gettime, timespec

from time import monotonic

cdef extern from *:
    """
    #ifndef CLOCK_BOOTTIME
    #define CLOCK_BOOTTIME CLOCK_MONOTONIC
    #endif
    """
    int CLOCK_BOOTTIME

cdef enum:
    MSG_DATA = 0x110
    KEY_NAME = 2
    NEED_REPLY = 1
    INBOX_SLOTS = 64
    REPLY_BYTES = 496

# As in posting.py.
cdef enum step_t:
    NOT_MADE, NO_ROOM, TOO_LATE, NOT_POSTED, POSTED

# For how long it is believed that we lead. It is less than Python itself may wait for the lock between two lines.
cdef double FRESH_SECONDS = 0.001

# As in abi.py.
ctypedef struct data_t:
    uint32_t type
    size_t data_size
    char *data
    int64_t owner_id
    size_t msg_index
    uint32_t msg_id
    const char *msg_name
    uint32_t user_id

ctypedef uint32_t (*make_t)(void *, uint32_t, const char *, data_t **) noexcept nogil
ctypedef uint32_t (*post_t)(void *, data_t *, uint32_t) noexcept nogil
ctypedef uint32_t (*discard_t)(void *, data_t *) noexcept nogil

ctypedef struct letter_t:
    const char *name
    const char *body
    size_t size
    uint32_t user_id
    double expires
    step_t step
    size_t number

ctypedef struct reply_t:
    uint32_t user_id
    uint32_t msg_id
    size_t size
    char body[REPLY_BYTES]


cdef double uptime() noexcept nogil:
    """It also runs while the machine is suspended, as the lease's clock does."""
    cdef timespec now
    clock_gettime(CLOCK_BOOTTIME, &now)
    return now.tv_sec + now.tv_nsec / 1e9


def post(uintptr_t publisher, uintptr_t make, uintptr_t send, uintptr_t discard, list letters not None, leading):
    """Takes the addresses of `cg_pub_msgnew`, `cg_pub_post` and `cg_pub_msgfree`, and returns the failures."""
    cdef size_t at, room, count = len(letters)
    cdef bytes name, body
    cdef data_t *message
    cdef letter_t *letter
    cdef double asked, then
    cdef bint leads
    cdef letter_t *batch = <letter_t *>calloc(count + 1, sizeof(letter_t))
    if batch == NULL:
        raise MemoryError
    try:
        alive = []
        for at in range(count):
            letter = &batch[at]
            text, body, letter.user_id, letter.expires = letters[at]
            name = text.encode()
            alive.append((name, body))
            letter.name, letter.body, letter.size = name, body, len(body)
        asked, then, leads = uptime(), monotonic(), leading()
        with nogil:
            for at in range(count):
                letter = &batch[at]
                letter.step, letter.number = NOT_MADE, (<make_t>make)(<void *>publisher, KEY_NAME, letter.name, &message)
                if letter.number:
                    continue
                try:
                    room = message.data_size if message.data != NULL else 0
                    if room != letter.size:
                        letter.step, letter.number = NO_ROOM, room
                        continue
                    if room:
                        memcpy(message.data, letter.body, room)
                    message.user_id = letter.user_id
                    # As late as can be: the process may have been frozen, or the library slow with the one before.
                    if uptime() - asked > FRESH_SECONDS:
                        with gil:
                            asked, then, leads = uptime(), monotonic(), leading()
                    if not leads or then + (uptime() - asked) > letter.expires:
                        letter.step = TOO_LATE
                        continue
                    letter.number = (<post_t>send)(<void *>publisher, message, NEED_REPLY if letter.user_id else 0)
                    letter.step = NOT_POSTED if letter.number else POSTED
                finally:
                    (<discard_t>discard)(<void *>publisher, message)
        return [(at, <int>batch[at].step, batch[at].number) for at in range(count) if batch[at].step != POSTED]
    finally:
        free(batch)


cdef class Inbox:
    """Takes the replies for which it has room. Every other message goes, untouched, to the Python callback."""

    cdef reply_t replies[INBOX_SLOTS]
    cdef size_t count
    cdef callback_t others

    def intercept(self, uintptr_t others):
        """As the tray's."""
        self.others = <callback_t>others
        return <uintptr_t>on_reply, <uintptr_t><void *>self

    def take(self):
        heard = [(reply.user_id, reply.msg_id, reply.body[: reply.size]) for reply in self.replies[: self.count]]
        self.count = 0
        return heard


cdef uint32_t on_reply(void *connection, void *listener, const data_t *message, void *inbox) noexcept nogil:
    cdef reply_t *reply
    cdef size_t count = (<Inbox>inbox).count
    if message.type != MSG_DATA or message.data == NULL or message.data_size > REPLY_BYTES or count == INBOX_SLOTS:
        return (<Inbox>inbox).others(connection, listener, <const message_t *>message, NULL)
    reply = &(<Inbox>inbox).replies[count]
    reply.user_id, reply.msg_id, reply.size = message.user_id, message.msg_id, message.data_size
    memcpy(reply.body, message.data, message.data_size)
    (<Inbox>inbox).count = count + 1
    return 0
