"""The initiator's side of one FIX connection. It does no I/O and reads no clock.

It departs from the standard in two ways. A ResendRequest is always answered with a gap fill, so no order goes out
twice. And news of an order is passed on even when it earns a Reject, unless its meaning is in doubt.
"""

from dataclasses import dataclass

from venuebus.contract.errors import VenueError
from venuebus.runtime.fix.codec import Message
from venuebus.runtime.fix.dialect import Dialect
from venuebus.runtime.fix.dictionary import MsgType, Tag
from venuebus.runtime.fix.flaws import ADMINISTRATIVE, REJECTS, Flaw, Reason, find_flaw
from venuebus.runtime.fix.inbox import Inbox
from venuebus.runtime.fix.logon import turned_away
from venuebus.runtime.fix.outbox import Now, Outbox
from venuebus.runtime.fix.values import parse_integer

RESEND_REQUESTS = 2
"""How often the venue is asked for the same message before it is given up."""
_ECHO_SECONDS = 1


@dataclass(frozen=True, slots=True)
class Notice:
    """The session went on after something that an operator may want to know of."""

    text: str
    frame: bytes | None = None
    lost: bool = False
    """Whether something that the venue said will never be passed on."""


@dataclass(frozen=True, slots=True)
class Skipped:
    """Our messages with these numbers were gap-filled. The venue may or may not have acted on them."""

    numbers: range


@dataclass(frozen=True, slots=True)
class Restarted:
    """Both sides have started again at 1, so an earlier number no longer names a message."""


Event = Message | Notice | Skipped | Restarted | VenueError
"""A VenueError comes last, and ends the session."""


class Session:
    """After each call, write `outbox.take()` to the venue."""

    def __init__(self, dialect: Dialect, next_out: int, next_in: int | None) -> None:
        """With no `next_in`, there is nothing to recover and the venue's Logon sets it."""
        self._dialect = dialect
        self._start = f"8={dialect.version.begin_string}\x01".encode()
        self._passed_on = dialect.understood | REJECTS
        self._heartbeat = dialect.heartbeat
        self._quiet = max(1.2 * dialect.heartbeat, dialect.heartbeat + 1)
        self.outbox = Outbox(dialect, next_out)
        self._inbox = Inbox(next_in or 0)
        self.logged_on = False
        self.first_seq: int | None = None
        """The number of the first message that the venue sent on this connection."""
        self.asked_from: int | None = None
        """The BeginSeqNo of a ResendRequest that came before the venue's Logon."""
        self.ended = False
        """Whether the venue has answered our Logout."""
        self.jumps = 0
        """Counts the messages that came ahead of their turn, and the SequenceResets."""
        self._leaving = False
        self._events: list[Event] = []
        self._last_heard = self._asked_at = 0.0
        self._probed: float | None = None
        self._restarted_at: float | None = None
        self._asked = 0

    @property
    def next_in(self) -> int | None:
        return self._inbox.next or None

    @property
    def recovering(self) -> bool:
        """Whether messages from the venue are known to be missing."""
        return self.logged_on and self._inbox.has_gap

    def log_on(self, now: Now) -> None:
        if self._dialect.reset_on_logon:
            self._inbox = Inbox(0)
        self._last_heard = now.steady
        self.outbox.log_on(now, reset=self._dialect.reset_on_logon)

    def log_out(self, now: Now, text: str | None = None) -> None:
        if not self._leaving:
            self._leaving = True
            self.outbox.send(MsgType.LOGOUT, [(Tag.TEXT, text)] if text else [], now)

    def probe(self, now: Now) -> None:
        """Make the venue speak, which shows that it is alive and whether a message of its own went missing."""
        if self.logged_on and self._probed is None:
            self._probed = now.steady
            self.outbox.send(MsgType.TEST_REQUEST, [(Tag.TEST_REQ_ID, str(self.outbox.next))], now)

    def tick(self, now: Now) -> list[Event]:
        """Run the timers."""
        if not self.logged_on:
            return []
        if self._probed is not None and now.steady - self._probed >= self._quiet:
            return [VenueError(f"the venue has been silent for {now.steady - self._last_heard:.0f} s")]
        if now.steady - self._last_heard >= self._quiet:
            self.probe(now)
        if self.recovering and now.steady - self._asked_at >= self._dialect.answer_timeout:
            if self._asked >= RESEND_REQUESTS:
                self._give_up(self._inbox.end_of_gap, now)
            if self.recovering:
                self._ask_for_resend(now)
        if now.steady - self.outbox.last_sent >= self._heartbeat:
            self.outbox.send(MsgType.HEARTBEAT, [], now)
        return self._take_events()

    def receive(self, message: Message, now: Now) -> list[Event]:
        """What follows from one message. Application messages and Rejects come out once each, in the venue's order."""
        self._last_heard, self._probed = now.steady, None
        try:
            self._receive(message, now)
            if not self._dialect.resends and self.recovering:
                self._give_up(self._inbox.highest + 1, now)
        except VenueError as error:
            self._events.append(error)
        return self._take_events()

    def abandon_gap(self, now: Now) -> list[Event]:
        """What is held behind a gap, for when the venue is about to forget it."""
        if self.recovering:
            self._give_up(self._inbox.highest + 1, now)
        return self._take_events()

    def _receive(self, message: Message, now: Now) -> None:
        if not message.frame.startswith(self._start):
            theirs, ours = message.frame[2 : message.frame.index(b"\x01")].decode(), self._dialect.version.begin_string
            raise self._broken(f"Incorrect BeginString: {theirs} came, {ours} was due", now)
        flaw = find_flaw(message, self._dialect, now.utc)
        kind, fields = message.type, message.fields
        seq = parse_integer(fields.get(Tag.MSG_SEQ_NUM, "")) or 0
        if seq > self._inbox.next > 0 or kind == MsgType.SEQUENCE_RESET:
            self.jumps += 1
        repeated = fields.get(Tag.POSS_DUP_FLAG) == "Y"
        if not self.logged_on:
            return self._before_logon(message, seq, flaw, now)
        # In reset mode a SequenceReset's own number means nothing.
        resetting = kind == MsgType.SEQUENCE_RESET and fields.get(Tag.GAP_FILL_FLAG) != "Y"
        if not (seq or resetting):
            raise self._broken("a message has no valid MsgSeqNum", now)
        if flaw:
            self._object(message, 0 if resetting else seq, flaw, now)
        elif resetting:
            self._advance(self._new_number(message, self._inbox.next, now), now)
        elif kind == MsgType.LOGON and not repeated:
            self._second_logon(message, seq, now)
        elif kind == MsgType.LOGOUT and not repeated:
            self._logged_out(message, seq, now)
        elif seq >= self._inbox.next:
            self._accept(message, seq, now)
        elif kind == MsgType.RESEND_REQUEST:
            self._answer_resend(message, now)
        elif not repeated:
            raise self._too_low(seq, now)
        elif kind == MsgType.SEQUENCE_RESET and self.recovering:
            # A fill may start at a message that was held, and end beyond it.
            number = min(message.integer(Tag.NEW_SEQ_NO) or 0, self._inbox.highest + 1)
            self._advance(max(number, self._inbox.next), now)
        return None

    def _before_logon(self, message: Message, seq: int, flaw: Flaw | None, now: Now) -> None:
        kind = message.type
        self.first_seq = self.first_seq or seq or None
        if kind == MsgType.LOGOUT or kind in REJECTS:
            raise turned_away(message, self._dialect, logged_on=False)
        if kind not in (MsgType.LOGON, MsgType.RESEND_REQUEST):
            raise self._broken(f"the first message is not a Logon, but of type {kind[:8]!r}", now)
        if flaw:
            self.outbox.reject(message, flaw, now)
            raise self._broken(flaw.text, now, flaw)
        if not seq:
            raise self._broken("a message has no valid MsgSeqNum", now)
        if not self._inbox.next:
            self._inbox = Inbox(seq)
        elif seq < self._inbox.next:
            # As when its session rolls over at midnight. What it has said since then is asked for like any gap.
            text = f"the venue has restarted its sequence numbers: {seq} came, {self._inbox.next} was due"
            self._events.append(Notice(text, lost=True))
            self._inbox = Inbox(1)
        self._inbox.hold(seq, None, seq + 1)
        if kind == MsgType.RESEND_REQUEST:
            self.asked_from = message.integer(Tag.BEGIN_SEQ_NO)
            self._answer_resend(message, now)
            return
        self.logged_on = True
        self._heartbeat = min(self._heartbeat, message.integer(Tag.HEART_BT_INT) or self._heartbeat)
        self._advance(self._inbox.next, now)
        if self.recovering:
            self._ask_for_resend(now)

    def _second_logon(self, logon: Message, seq: int, now: Now) -> None:
        if logon.fields.get(Tag.RESET_SEQ_NUM_FLAG) != "Y":
            raise self._broken("the venue sent a second Logon", now)
        if self.recovering:
            self._give_up(self._inbox.highest + 1, now)
        # A venue that answers our answer would otherwise keep the two sides resetting for ever.
        echo = self._restarted_at is not None and now.steady - self._restarted_at < _ECHO_SECONDS
        if not (echo and self._inbox.next == 2):
            self.outbox.log_on(now, reset=True)
            self._events.append(Restarted())
            self._restarted_at = now.steady
        self._inbox = Inbox(seq + 1)

    def _logged_out(self, message: Message, seq: int, now: Now) -> None:
        if seq == self._inbox.next:
            self._advance(seq + 1, now)
        if self._leaving:
            self.ended = True
            return
        self.log_out(now)
        raise turned_away(message, self._dialect, logged_on=True)

    def _object(self, message: Message, seq: int, flaw: Flaw, now: Now) -> None:
        """A rejected message still uses up its number."""
        fresh = seq >= self._inbox.next
        if seq and not fresh and not flaw.fatal and message.fields.get(Tag.POSS_DUP_FLAG) != "Y":
            raise self._too_low(seq, now)
        # Two sides that rejected each other's Rejects would never stop.
        if message.type != MsgType.REJECT:
            self.outbox.reject(message, flaw, now)
        usable = flaw.usable and message.type in self._passed_on
        lost = fresh and not usable and message.type not in ADMINISTRATIVE
        self._events.append(Notice(f"rejected a message from the venue: {flaw.text}", message.frame, lost))
        if fresh:
            self._place(message if usable else None, seq, seq + 1, now)
        if flaw.fatal:
            raise self._broken(flaw.text, now, flaw)

    def _accept(self, message: Message, seq: int, now: Now) -> None:
        """Requests are answered even ahead of a gap: two sides that each waited for a resend would wait for ever."""
        kind, following = message.type, seq + 1
        if kind in self._passed_on:
            return self._place(message, seq, following, now)
        if kind == MsgType.TEST_REQUEST:
            self.outbox.send(MsgType.HEARTBEAT, [(Tag.TEST_REQ_ID, message.fields[Tag.TEST_REQ_ID])], now)
        elif kind == MsgType.RESEND_REQUEST:
            self._answer_resend(message, now)
        elif kind == MsgType.SEQUENCE_RESET:
            following = self._new_number(message, following, now)
        elif kind not in ADMINISTRATIVE:
            self.outbox.reject_type(message, now)
            self._events.append(Notice(f"a message of the unsupported type {kind[:8]!r}", message.frame))
        return self._place(None, seq, following, now)

    def _place(self, message: Message | None, seq: int, following: int, now: Now) -> None:
        if seq == self._inbox.next:
            if message:
                self._events.append(message)
            self._advance(following, now)
            return
        if not self.recovering:
            self._ask_for_resend(now)
        self._inbox.hold(seq, message, following)

    def _answer_resend(self, request: Message, now: Now) -> None:
        begin, end = request.integer(Tag.BEGIN_SEQ_NO), request.integer(Tag.END_SEQ_NO)
        if not begin or begin >= self.outbox.next or (end and end < begin):
            flaw = Flaw(Reason.WRONG_VALUE, Tag.BEGIN_SEQ_NO, "Value is incorrect: that range has not been sent")
            self.outbox.reject(request, flaw, now)
            return
        resume = min(end + 1, self.outbox.next) if end else self.outbox.next
        self.outbox.fill_gap(begin, resume, now)
        self._events.append(Skipped(range(begin, resume)))

    def _new_number(self, reset: Message, lowest: int, now: Now) -> int:
        number = reset.integer(Tag.NEW_SEQ_NO) or 0
        if number < lowest:
            text = f"Value is incorrect: attempt to lower the sequence number; NewSeqNo must be at least {lowest}"
            self.outbox.reject(reset, Flaw(Reason.WRONG_VALUE, Tag.NEW_SEQ_NO, text), now)
        return max(number, lowest)

    def _advance(self, number: int, now: Now) -> None:
        if number != self._inbox.next:
            self._asked, self._asked_at = 0, now.steady
        self._events += self._inbox.advance(number)

    def _give_up(self, resume: int, now: Now) -> None:
        text = f"the venue did not resend messages {self._inbox.next} to {self._inbox.end_of_gap - 1}"
        self._events.append(Notice(text, lost=True))
        self._advance(resume, now)

    def _ask_for_resend(self, now: Now) -> None:
        if not self._dialect.resends:
            return
        self._asked, self._asked_at = self._asked + 1, now.steady
        fields = [(Tag.BEGIN_SEQ_NO, str(self._inbox.next)), (Tag.END_SEQ_NO, "0")]
        self.outbox.send(MsgType.RESEND_REQUEST, fields, now)

    def _too_low(self, seq: int, now: Now) -> VenueError:
        return self._broken(f"MsgSeqNum too low, expecting {self._inbox.next} but received {seq}", now)

    def _broken(self, text: str, now: Now, flaw: Flaw | None = None) -> VenueError:
        self.log_out(now, text)
        late = flaw and (flaw.reason, flaw.tag) == (Reason.SENDING_TIME, Tag.SENDING_TIME)
        advice = "; check this machine's clock, or raise sending_time_tolerance" if late else ""
        return VenueError(f"the FIX session cannot go on: {text}{advice}")

    def _take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events
