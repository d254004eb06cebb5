"""One-off errands at the router: logging it in and out, and changing the password. They block, and use no bus."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from venuebus.errors import LoginRefusedError, VenueError
from venuebus_cgate import abi, binding
from venuebus_cgate.binding import Connection, Listener, NoRoomError, Publisher, unique_name
from venuebus_cgate.codec import encode_text
from venuebus_cgate.commands import Answer, read_reply
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.posting import Heard, Inbox

LOGIN, LOGOUT = 1, 2
ROUTER_CONNECTED, ROUTER_DISCONNECTED, LOGON_FAILED = 1, 2, 5
MAX_CREDENTIAL = 64


class NoAnswerError(VenueError):
    """The request went out, and may or may not have taken effect."""


def log_in(settings: CgateSettings, user: str, password: str, seconds: float) -> bool:
    """False if the router was logged in already, in which case nothing is sent."""
    parts = []
    for name, value in (("username", user), ("password", password)):
        if not value or ";" in value:
            raise ValueError(f"{name}: must not be empty or have ; in it")
        parts.append(b"%b=%b" % (name.upper().encode(), encode_text(name, value, MAX_CREDENTIAL)))
    text = b";".join(parts) + b"\0"
    try:
        return _switch(settings, LOGIN, text, ROUTER_CONNECTED, seconds)
    except NoRoomError as error:
        limit = error.room - (len(text) - len(user) - len(password))
        raise ValueError(
            f"the library takes {limit} characters for the user name and the password together; "
            "put longer ones in the router's ini file"
        ) from None


def log_out(settings: CgateSettings, seconds: float) -> bool:
    """False if the router was not logged in."""
    return _switch(settings, LOGOUT, b"", ROUTER_DISCONNECTED, seconds)


def change_password(settings: CgateSettings, old: str, new: str, scheme: Path, seconds: float) -> Answer:
    name, inbox = unique_name(), Inbox()
    heard: list[Heard] = []

    def answered() -> bool:
        heard.extend(inbox.take())
        return bool(heard)

    url = f"p2mqpwd://FORTS_SRV;category=FORTS_MSG;name={name};scheme=|FILE|{scheme}|change_password_message"
    with (
        _connected(settings, None, seconds) as connection,
        Publisher(connection, url) as publisher,
        Listener(connection, f"p2mqpwdreply://;ref={name}", inbox.on_message) as listener,
    ):
        connection.activate(publisher, f"the password publisher, with the scheme {scheme},", seconds)
        connection.activate(listener, "the reply listener", seconds)
        layouts = {layout.id: layout for layout in publisher.scheme()}
        command = next((layout for layout in layouts.values() if layout.name == "ChangePassword"), None)
        if command is None:
            raise VenueError(f"{scheme} has no ChangePassword")
        with publisher.message(command.name, command.encode({"old_pwd": old, "new_pwd": new}), 1) as message:
            publisher.post(message, reply=True)
        _await_answer(connection, answered, seconds)
    return read_reply(*heard[0][1:], layouts)


def _switch(settings: CgateSettings, request: int, text: bytes, goal: int, seconds: float) -> bool:
    news: list[int] = []

    def on_message(_connection: Any, _listener: Any, message: Any, _user: Any) -> int:
        if message.type == abi.MSG_DATA and message.msg_id in (ROUTER_CONNECTED, ROUTER_DISCONNECTED, LOGON_FAILED):
            news.append(message.msg_id)
        return 0

    with (
        _connected(settings, "p2sys", seconds) as connection,
        Listener(connection, f"p2sys://;name={unique_name()}", on_message) as listener,
        Publisher(connection, f"p2sys://;name={unique_name()}") as publisher,
    ):
        connection.activate(listener, "the p2sys listener", seconds)
        connection.activate(publisher, "the p2sys publisher", seconds)
        if not _wait(connection, lambda: bool(news), seconds):
            raise VenueError(f"the router did not give its state within {seconds:g} s")
        if news[-1] == goal:
            return False
        news.clear()
        with publisher.message(request, text) as message:
            publisher.post(message, reply=False)
        _await_answer(connection, lambda: goal in news or LOGON_FAILED in news, seconds)
        if goal not in news:
            raise LoginRefusedError("the exchange refused the user name or the password")
        return True


@contextlib.contextmanager
def _connected(settings: CgateSettings, protocol: str | None, seconds: float) -> Iterator[Connection]:
    library = binding.load(settings.library)
    url = settings.connection_url(f"cli{secrets.token_hex(3)}", protocol=protocol)
    with library.environment(settings.environment(passwords=protocol is None)), Connection(library, url) as connection:
        connection.activate(connection, "the router connection", seconds)
        yield connection


def _wait(connection: Connection, done: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        connection.process(50)
    return done()


def _await_answer(connection: Connection, done: Callable[[], bool], seconds: float) -> None:
    try:
        if not _wait(connection, done, seconds):
            raise VenueError(f"no answer within {seconds:g} s")
    except VenueError as error:
        raise NoAnswerError(str(error)) from None
