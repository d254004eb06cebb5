"""Writes a burst of orders to a venue with one system call, which costs more than building an order does."""

import asyncio
import time

BURST_SECONDS = 0.001
"""An order that follows another this closely probably has more behind it."""


class BurstWriter:
    """Frames leave in the order in which they were given, and none later than the event loop's next turn."""

    def __init__(self, transport: asyncio.WriteTransport) -> None:
        self._transport = transport
        self._waiting: list[bytes] = []
        self._burst_ends = 0.0

    def write(self, frame: bytes) -> None:
        """At once."""
        self._waiting.append(frame)
        self._flush()

    def write_order(self, frame: bytes) -> None:
        """At once if it comes alone, and otherwise together with the rest of this turn's orders."""
        if self._waiting:
            self._waiting.append(frame)
        elif (now := time.monotonic()) < self._burst_ends:
            self._waiting.append(frame)
            asyncio.get_running_loop().call_soon(self._flush)
        else:
            self._burst_ends = now + BURST_SECONDS
            self._transport.write(frame)

    def _flush(self) -> None:
        frames, self._waiting = self._waiting, []
        if frames and not self._transport.is_closing():
            self._transport.write(b"".join(frames))
