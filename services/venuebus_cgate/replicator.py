"""Stores one stream on the bus, each row once."""

import hashlib
import time
from collections.abc import Callable, Sequence

from venuebus.adapters import Context, EncodedRows, ReplicationWriter, Rows
from venuebus.models import BatchKind
from venuebus_cgate.blocks import Block
from venuebus_cgate.codec import Layout
from venuebus_cgate.config import StreamSettings
from venuebus_cgate.follower import ReopenError
from venuebus_cgate.normalize.market import Trades
from venuebus_cgate.normalize.view import View
from venuebus_cgate.point import Point
from venuebus_cgate.subscription import Needs
from venuebus_cgate.viewer import Viewer

BATCH_BYTES = 192 * 1024
"""Rows are folded into one batch until nothing more is waiting, or they took this much on the venue's wire."""
RETENTION_CHECK_SECONDS = 60.0
_SCHEME = "scheme"
_REVISION = "rev."


class Replicator(Viewer):
    def __init__(
        self, context: Context, stream: StreamSettings, changed: Callable[[], None], view: View | None
    ) -> None:
        super().__init__(context, stream, stream.name, changed, view)
        self._writer = ReplicationWriter(context, stream.name)
        self._held: dict[Layout, EncodedRows] = {}
        self._held_bytes = 0
        self._held_since = 0
        self._unfinished = False
        """Whether the last part that was written still needs its commit."""
        self._stored_digest: str | None = None
        self._digest = ""
        self._renew = False
        max_age = context.config.retention.max_age("replication") or float("inf")
        self._check_every = min(RETENTION_CHECK_SECONDS, max_age / 10)
        self._checked = time.monotonic()

    def needs(self) -> Needs:
        # Where slices can be large, trades are made in compiled code too.
        return Needs(stored=True, read=self.view is not None and not isinstance(self.view, Trades))

    async def starting_point(self) -> Point | None:
        self._forget_held()
        stored = await self._writer.open()
        if stored is None or self._renew or not self.stream.resumes or _SCHEME not in stored.resume:
            return None
        self._stored_digest = stored.resume[_SCHEME]
        revisions = {key: value for key, value in stored.resume.items() if key.startswith(_REVISION)}
        return Point(stored.life, {key.removeprefix(_REVISION): int(value) for key, value in revisions.items()})

    async def opened(self, resumed: bool) -> None:
        shape = [(table.name, [(field.name, field.type) for field in table.fields.values()]) for table in self.tables]
        self._digest = hashlib.sha256(repr(sorted(shape)).encode()).hexdigest()[:16]
        if resumed and self._digest != self._stored_digest:
            # The rows that are stored have other columns, or a table that was not selected is missing from them.
            self._renew = True
            raise ReopenError
        await super().opened(resumed)

    async def reset(self) -> None:
        self._forget_held()
        await super().reset()
        await self._write(BatchKind.RESET)
        self._renew = False

    async def rows(self, blocks: list[Block], ts_recv: int) -> None:
        await super().rows(blocks, ts_recv)
        for block in blocks:
            self._held_since = self._held_since or ts_recv
            self._held.setdefault(block.table, EncodedRows()).add(block.json(), block.count)
            self._held_bytes += block.table.size * block.count
        if self._held_bytes >= BATCH_BYTES:
            await self.publish_changes()
            await self.flush()

    async def clear(self, table: Layout, below: int | None) -> None:
        await super().clear(table, below)
        if below is None or "replRev" in table.fields:
            revision, limit = (None, None) if below is None else ("replRev", str(below))
            await self._write(BatchKind.CLEAR, [Rows(table.name, (), (), revision=revision, below=limit)])

    async def caught_up(self) -> None:
        await super().caught_up()
        await self.flush()
        await self._write(BatchKind.ONLINE)

    async def drained(self) -> None:
        await super().drained()
        if self.whole:
            await self.flush()

    async def upkeep(self) -> None:
        await super().upkeep()
        if self.online and self.whole and time.monotonic() - self._checked > self._check_every:
            self._checked = time.monotonic()
            if await self._writer.needs_reset():
                await self.flush()
                self._renew = True
                raise ReopenError

    async def flush(self) -> None:
        if self._held or (self._unfinished and self.whole):
            tables = [_change(table, rows) for table, rows in self._held.items()]
            ts_recv = self._held_since or None
            self._forget_held()
            await self._write(BatchKind.DATA, tables, ts_recv)

    async def _write(self, kind: BatchKind, tables: Sequence[Rows] = (), ts_recv: int | None = None) -> None:
        resume = None
        if self.stream.resumes and all(map(_is_keyed, self.tables)):
            resume = {_SCHEME: self._digest}
            resume |= {_REVISION + table: str(revision) for table, revision in self.point.revisions.items()}
        partial = self.stream.mode == "online"
        self._unfinished = not self.whole
        await self._writer.write(
            kind, tables, life=self.point.life, commit=self.whole, resume=resume, partial=partial, ts_recv=ts_recv
        )

    def _forget_held(self) -> None:
        self._held, self._held_bytes, self._held_since, self._unfinished = {}, 0, 0, False


def _is_keyed(table: Layout) -> bool:
    return {"replID", "replRev"} <= table.fields.keys() and table.name.isidentifier() and table.name.isascii()


def _change(table: Layout, rows: EncodedRows) -> Rows:
    key = "replID" if "replID" in table.fields else None
    return Rows(table.name, table.columns, rows, key=key, deleted="replAct" if "replAct" in table.fields else None)
