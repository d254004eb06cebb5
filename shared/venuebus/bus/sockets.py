"""What goes onto nats-py's socket and what does not. This reaches into its insides, so its minor version is pinned."""

import contextlib
import socket
import struct
import sys
from typing import Any, NamedTuple

from nats.aio.client import Client

_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


def discard_unsent(nats: Client) -> None:
    """nats-py would send this buffer after reconnecting, however much later, and has no call to drop it."""
    nats._pending.clear()
    nats._pending_data_size = 0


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


def heed_account_limit(nats: Client) -> None:
    """An account's own `max_payload` comes in a second INFO, after the login, and nats-py passes over it."""
    process = nats._process_info

    async def process_with_limit(info: dict[str, Any], initial_connection: bool = False) -> None:
        if info.get("max_payload", 0) > 0:
            nats._max_payload = info["max_payload"]
        await process(info, initial_connection)

    nats._process_info = process_with_limit  # type: ignore[method-assign]


class Node(NamedTuple):
    """A server that was configured, or that the cluster has announced."""

    address: str
    url: str
    tls_name: str | None


def other_nodes(nats: Client) -> list[Node]:
    """With only one address, that one: it may be a load balancer's, and lead to another node next time."""
    others = [server for server in nats._server_pool if server is not nats._current_server]
    nodes = []
    for server in others or nats._server_pool:
        address = server.uri.netloc.rpartition("@")[2]
        login = ":".join(part for part in server.url_credentials or () if part is not None)
        nodes.append(Node(address, f"{server.uri.scheme}://{login}{'@' if login else ''}{address}", server.tls_name))
    return nodes


async def move_to(nats: Client, node: Node) -> None:
    """Reconnect, trying this node first. The pool stays in order until `shuffle_again`."""
    nats._server_pool.sort(key=lambda server: server.uri.netloc.rpartition("@")[2] != node.address)
    nats.options["dont_randomize"] = True
    await nats.force_reconnect()


def shuffle_again(nats: Client) -> None:
    nats.options["dont_randomize"] = False
