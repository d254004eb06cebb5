"""Commands out and replies in, many at a time. `posting.pxi` is the same in C.

Each call of the library from Python gives up the interpreter lock, and must then win it back from a busy event loop.
The compiled versions give it up once for a whole batch.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from venuebus.errors import NotSentError, VenueError
from venuebus_cgate import abi
from venuebus_cgate.abi import Result, ffi
from venuebus_cgate.binding import CallError, NoRoomError, Publisher, body
from venuebus_cgate.tray import fast

Letter = tuple[str, bytes, int, float]
"""A command's name, its body, its `user_id` or 0 to ask for no reply, and when it expires by the monotonic clock."""
Heard = tuple[int, int | None, bytes]
"""The `user_id` that is answered, and the reply's id and body. The id is None if the library gave up waiting."""

NOT_MADE, NO_ROOM, TOO_LATE, NOT_POSTED = range(4)
_Failure = tuple[int, int, int]
"""A letter's place, the step at which it failed, and the library's result or else the room in its message."""


class Poster:
    def __init__(self, publisher: Publisher, leading: Callable[[], bool]) -> None:
        self._publisher = publisher
        self._leading = leading
        c = publisher.library.c
        self._addresses = tuple(map(abi.address, (publisher.handle, c.cg_pub_msgnew, c.cg_pub_post, c.cg_pub_msgfree)))

    def post(self, letters: list[Letter]) -> list[tuple[int, NotSentError | VenueError]]:
        """The place of each that failed, and why. After a VenueError it may have left all the same."""
        failures = fast.post(*self._addresses, letters, self._leading) if fast else self._post_each(letters)
        return [(at, _error(letters[at], step, number)) for at, step, number in failures]

    def _post_each(self, letters: Sequence[Letter]) -> list[_Failure]:
        failures = []
        for at, (name, data, user_id, expires) in enumerate(letters):
            step = NOT_MADE
            try:
                with self._publisher.message(name, data, user_id) as message:
                    # As late as can be: the process may have been frozen since the command was queued.
                    if time.monotonic() > expires or not self._leading():
                        failures.append((at, TOO_LATE, 0))
                    else:
                        step = NOT_POSTED
                        self._publisher.post(message, reply=bool(user_id))
            except NoRoomError as error:
                failures.append((at, NO_ROOM, error.room))
            except CallError as error:
                failures.append((at, step, error.code))
        return failures


def _error(letter: Letter, step: int, number: int) -> NotSentError | VenueError:
    if step == TOO_LATE:
        return NotSentError("its time, or the lease, ran out before it could leave")
    if step == NO_ROOM:
        return NotSentError(str(NoRoomError(letter[0], number, len(letter[1]))))
    error = CallError("cg_pub_msgnew" if step == NOT_MADE else "cg_pub_post", number)
    return error if step == NOT_POSTED and number != Result.INCORRECTSTATE else NotSentError(str(error))


class Inbox:
    """Where a reply listener's messages gather, until the library returns."""

    def __init__(self) -> None:
        self._heard: list[Heard] = []
        self._front = fast.Inbox() if fast else None
        self.intercept = self._front.intercept if self._front else None

    def on_message(self, _connection: Any, _listener: Any, message: Any, _user: Any) -> int:
        if message.type in (abi.MSG_DATA, abi.MSG_TIMEOUT):
            message, self._heard = ffi.cast("cg_msg_data_t *", message), self.take()
            reply = (message.msg_id, body(message)) if message.type == abi.MSG_DATA else (None, b"")
            self._heard.append((message.user_id, *reply))
        return 0

    def take(self) -> list[Heard]:
        heard, self._heard = self._heard, []
        if self._front:
            heard += self._front.take()
        return heard
