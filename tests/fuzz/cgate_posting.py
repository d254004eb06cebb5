"""CGate's compiled posting of commands and gathering of replies, beside their Python versions."""

import math
import struct
from types import SimpleNamespace
from unittest import mock

from tests.fuzz.cgate_compiled import exactly
from tests.fuzz.properties import Target
from venuebus_cgate import abi, binding, posting
from venuebus_cgate.abi import Result, ffi

FINE, NOT_MADE, WRONG_ROOM, NO_DATA, CLOSED, BROKEN = range(6)
"""What the library does with a letter. It is the letter's name."""
_RESULTS = {CLOSED: Result.INCORRECTSTATE, BROKEN: Result.INTERNAL}


class Library:
    """Has only the publisher's functions, and notes what is done with each message."""

    call = binding.Library.call

    def __init__(self, sizes, after_post=lambda: None):
        self.posted, self.held = [], {}
        self._sizes, self._after_post = iter(sizes), after_post
        own = {"cg_pub_msgnew": self._make, "cg_pub_post": self._post, "cg_pub_msgfree": self._free}
        functions = {name: ffi.callback(f"uint32_t({abi.FUNCTIONS[name]})", one) for name, one in own.items()}
        self.c = SimpleNamespace(cg_pub_new=lambda *_: 0, **functions)

    def _make(self, _publisher, _kind, name, out):
        fate, size = int(ffi.string(ffi.cast("char *", name))), next(self._sizes)
        if fate == NOT_MADE:
            return Result.INVALIDARGUMENT
        room = exactly(bytes(size - 1 if fate == WRONG_ROOM else size))
        values = {"data": ffi.NULL if fate == NO_DATA else room, "data_size": len(room), "msg_id": fate}
        out[0] = message = ffi.new("cg_msg_data_t *", values)
        self.held[abi.address(message)] = message, room
        return 0

    def _post(self, _publisher, message, flags):
        self.posted.append((binding.body(message), message.user_id, flags))
        self._after_post()
        return _RESULTS.get(message.msg_id, 0)

    def _free(self, _publisher, message):
        del self.held[abi.address(message)]
        return 0


def posted(letters, leading, *, fast, after_post=lambda: None):
    """What reached the library, and each failure."""
    library = Library([len(letter[1]) for letter in letters], after_post)
    publisher = binding.Publisher(SimpleNamespace(library=library, handle=None), "")
    with mock.patch.object(posting, "fast", fast):
        failures = posting.Poster(publisher, leading).post(letters)
    assert not library.held, "a message was not freed"
    return library.posted, [(at, type(error), getattr(error, "message", str(error))) for at, error in failures]


def _gathered(steps, fast):
    with mock.patch.object(posting, "fast", fast):
        inbox = posting.Inbox()
    slow, taken = ffi.callback("cg_callback_t", inbox.on_message), []
    first, argument = inbox.intercept(abi.address(slow)) if inbox.intercept else (slow, 0)
    for kind, size, number in steps:
        data, short = exactly(bytes([number]) * 2 * size), exactly(bytes(32))
        message = ffi.new("cg_msg_data_t *", {"msg_id": number, "user_id": number << 24 | size, "data_size": len(data)})
        message.data = ffi.NULL if kind == 252 else data
        if kind == 253:
            message = ffi.cast("cg_msg_data_t *", short)
        message.type = {253: abi.MSG_OPEN, 254: abi.MSG_TIMEOUT}.get(kind, abi.MSG_DATA)
        as_any = ffi.cast("cg_msg_streamdata_t *", message)
        assert not ffi.cast("cg_callback_t", first)(ffi.NULL, ffi.NULL, as_any, ffi.cast("void *", argument))
        if kind == 255:
            taken.append(inbox.take())
    return [*taken, inbox.take()]


def check(data):
    """Three bytes are a letter, and also a message for the inbox."""
    steps, leads = list(struct.iter_unpack("3B", data[: min(len(data) // 3 * 3, 450)])), data[:1] != b"\xff"
    letters = [
        (str(fate % 6), bytes([number]) * (size + 1), number * 0x01010101, math.inf if number % 5 != 1 else 0.0)
        for fate, size, number in steps[:12]
    ]
    found = posted(letters, lambda: leads, fast=posting.fast)
    assert found == posted(letters, lambda: leads, fast=None), "the posting differs"
    assert _gathered(steps, posting.fast) == _gathered(steps, None), "the inboxes differ"
    return len(found[0])


_EVERY_STEP = b"".join(bytes([kind, 250 - kind % 7, kind]) for kind in (*range(6), *range(252, 256)))
TARGETS = (
    {"cgate-posting": Target(check, [_EVERY_STEP, bytes([0, 134, 179]) * 66], compiled=True)} if posting.fast else {}
)
