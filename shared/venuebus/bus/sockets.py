"""Makes nats-py throw a dead connection away, with everything that it still holds."""

import contextlib
import socket
import struct
from typing import Any

from nats.aio.client import Client

_NO_LINGER = struct.pack("ii", 1, 0)


def discard_on_close(nats: Client) -> None:
    """Call after each connect, since nats-py makes a new transport for each.

    nats-py closes a socket in good order, which means sending what is buffered. If the peer has stopped reading,
    that never ends and no reconnect begins; and if the path heals, the kernel delivers those stale bytes.
    """
    transport: Any = nats._transport
    orderly = transport.close

    def close() -> None:
        writer = transport._io_writer
        if writer is None or not nats.is_reconnecting:
            return orderly()  # type: ignore[no-any-return]
        # It is closed again before each attempt to reconnect, and by then has no socket.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        writer.transport.abort()
        return None

    transport.close = close
