"""Numbers and frames what a session sends. No message is kept, so none can be sent again."""

from collections import deque
from itertools import pairwise

import msgspec

from venuebus.runtime.fix.codec import Fields, Message, enframe, joined
from venuebus.runtime.fix.dialect import Dialect
from venuebus.runtime.fix.dictionary import MsgType, Tag
from venuebus.runtime.fix.flaws import Flaw
from venuebus.runtime.fix.values import format_timestamp, parse_integer

MAX_INSTRUCTIONS = 10_000


class Now(msgspec.Struct, frozen=True, gc=False):
    utc: int
    """Nanoseconds, for SendingTime."""
    steady: float
    """Seconds on a clock that is never set, for timers."""


class Outbox:
    def __init__(self, dialect: Dialect, next_out: int) -> None:
        self._dialect = dialect
        self._sender = joined([(Tag.SENDER_COMP_ID, dialect.sender)])
        self._target = joined([(Tag.TARGET_COMP_ID, dialect.target), *dialect.header])
        self._frames: list[bytes] = []
        self._instructions: deque[int] = deque(maxlen=MAX_INSTRUCTIONS)
        self.next = next_out
        self.last_sent = 0.0

    def take(self) -> list[bytes]:
        frames, self._frames = self._frames, []
        return frames

    def send(self, kind: str, fields: Fields, now: Now) -> int:
        """Returns the message's sequence number."""
        self._write(kind, self.next, fields, now)
        if kind in self._dialect.instructions:
            self._instructions.append(self.next)
        self.next += 1
        return self.next - 1

    def log_on(self, now: Now, *, reset: bool) -> None:
        dialect = self._dialect
        usual = [(Tag.ENCRYPT_METHOD, "0"), (Tag.HEART_BT_INT, str(dialect.heartbeat))]
        if reset:
            self.next = 1
            self._instructions.clear()
            usual.append((Tag.RESET_SEQ_NUM_FLAG, "Y"))
        if dialect.version.application:
            usual.append((Tag.DEFAULT_APPL_VER_ID, dialect.version.application))
        self.send(MsgType.LOGON, dialect.logon(self.next, format_timestamp(now.utc), usual), now)

    def fill_gap(self, begin: int, resume: int, now: Now) -> None:
        """One long fill would make the venue drop the orders and cancels that it holds behind the gap.

        So a fill ends before each of them. A venue that has the instruction acts on it and ignores the fill over it.
        """
        header = [(Tag.POSS_DUP_FLAG, "Y"), (Tag.ORIG_SENDING_TIME, format_timestamp(now.utc))]
        for start, stop in pairwise([begin, *(seq for seq in self._instructions if begin < seq < resume), resume]):
            body = [(Tag.GAP_FILL_FLAG, "Y"), (Tag.NEW_SEQ_NO, str(stop))]
            self._write(MsgType.SEQUENCE_RESET, start, header + body, now)

    def reject(self, message: Message, flaw: Flaw, now: Now) -> None:
        fields = [(Tag.REF_SEQ_NUM, str(message.integer(Tag.MSG_SEQ_NUM) or 0))]
        if flaw.tag and parse_integer(flaw.tag.removeprefix("-")) is not None:
            fields.append((Tag.REF_TAG_ID, flaw.tag))
        if message.type:
            fields.append((Tag.REF_MSG_TYPE, message.type[:32]))
        if flaw.reason <= self._dialect.version.last_reject_reason:
            fields.append((Tag.SESSION_REJECT_REASON, str(flaw.reason.value)))
        self.send(MsgType.REJECT, [*fields, (Tag.TEXT, flaw.text)], now)

    def reject_type(self, message: Message, now: Now) -> None:
        fields = [(Tag.REF_SEQ_NUM, message.fields[Tag.MSG_SEQ_NUM]), (Tag.REF_MSG_TYPE, message.type[:32])]
        reason = [(Tag.BUSINESS_REJECT_REASON, "3"), (Tag.TEXT, "Unsupported Message Type")]
        self.send(MsgType.BUSINESS_REJECT, fields + reason, now)

    def _write(self, kind: str, seq: int, fields: Fields, now: Now) -> None:
        if "\x01" in kind:
            raise ValueError("a FIX value cannot hold the field separator")
        header = f"35={kind}\x0134={seq}\x01{self._sender}52={format_timestamp(now.utc)}\x01{self._target}"
        self._frames.append(enframe(self._dialect.version.begin_string, header + joined(fields)))
        self.last_sent = now.steady
