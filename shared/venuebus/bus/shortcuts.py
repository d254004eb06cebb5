"""Short cuts between nats-py's socket and a request's handler. Like `sockets.py`, this reaches into its insides.

nats-py takes each message through a reading task, a queue and the subscription's task, and each write through another
queue and task. For an order those turns of the event loop cost as much as the work itself.
"""

import asyncio
import logging
from collections.abc import Callable

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.protocol.parser import AWAITING_CONTROL_LINE

from venuebus.bus.alarms import Alarms
from venuebus.bus.frames import Taker, offer_leading
from venuebus.contract.errors import NotPublishedError, describe

log = logging.getLogger(__name__)

MAX_UNSENT_BYTES = 16 * 1024 * 1024
"""What may wait for a socket that is open but not draining. Past it, publishing fails at once."""
_CONNECTED = Client.CONNECTED


class Intake:
    """Hands the messages of chosen subscriptions over as they are read, in the order in which they came."""

    _nats: Client

    def __init__(self) -> None:
        self._takers: dict[int, Taker] = {}

    def divert(self, subscription: Subscription, taker: Taker) -> None:
        self._takers = {sid: other for sid, other in self._takers.items() if sid in self._nats._subs}
        self._takers[subscription._id] = taker

    def attach(self, nats: Client) -> None:
        """Call after each connect, since nats-py makes a new reader for each. A WebSocket has none."""
        self._nats = nats
        nats._process_msg = self._parsed  # type: ignore[method-assign]
        if (reader := getattr(nats._transport, "_io_reader", None)) is None:
            return
        feed = reader.feed_data

        def feed_the_rest(data: bytes) -> None:
            # Only while nats-py holds nothing, so that no message overtakes another and `data` starts with a frame.
            if reader._waiter is not None and nats._ps.state == AWAITING_CONTROL_LINE and not nats._ps.buf:
                data = data[offer_leading(bytes(data), nats, self._takers, _dropped) :]
            if data:
                feed(data)

        reader.feed_data = feed_the_rest

    async def _parsed(self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes) -> None:
        nats = self._nats
        if sid in self._takers and sid in nats._subs:
            message = nats._build_message(sid, subject, reply, data, await nats._process_headers(headers))
            try:
                if self._takers[sid](message):
                    return
            except Exception as error:
                _dropped(message, error)
                return
        await Client._process_msg(nats, sid, subject, reply, data, headers)


def _dropped(message: Msg, error: Exception) -> None:
    """Raised from a taker, the error would end the connection."""
    log.warning("a message on %s was dropped: %s", message.subject[:80], describe(error))


class Outlet:
    """Writes what one turn of the event loop has published in one system call."""

    def __init__(self, alarms: Alarms, addresses: Callable[[], str]) -> None:
        self._alarms = alarms
        self._addresses = addresses
        self._due = False

    def enqueue(self, nats: Client, commands: bytes, at_once: bool = False, followed: bool = False) -> None:
        """Into nats-py's own buffer, so that they keep their place among its commands, and are discarded with them."""
        if nats._status != _CONNECTED and not nats.is_connected:
            raise NotPublishedError(f"not connected to NATS at {self._addresses()}")
        if nats._pending_data_size > MAX_UNSENT_BYTES:
            # What fills the buffer may be waiting for this very message.
            self._write(nats)
            raise NotPublishedError("NATS is not taking what is sent to it")
        nats._pending.append(commands)
        nats._pending_data_size += len(commands)
        if at_once:
            self._write(nats)
        elif not (followed or self._due):
            self._due = True
            self._alarms.loop.call_soon(self._end_turn, nats)

    def _end_turn(self, nats: Client) -> None:
        self._due = False
        self._write(nats)

    def _write(self, nats: Client) -> None:
        if not (nats._pending and nats.is_connected):
            return
        writer = getattr(nats._transport, "_io_writer", None)
        if writer and not (socket := writer.transport).is_closing() and not socket.get_write_buffer_size():
            commands, nats._pending, nats._pending_data_size = nats._pending, [], 0
            socket.write(b"".join(commands))
        elif nats._flush_queue is not None and nats._flush_queue.empty():
            # Its flusher waits for a socket that is behind, so what is unsent stays where it is counted.
            nats._flush_queue.put_nowait(asyncio.Future())
