"""What the session layer finds wrong with a message. It has no dictionary, so an unknown tag or value is no flaw."""

from dataclasses import dataclass
from enum import IntEnum

from venuebus.runtime.fix.codec import Message
from venuebus.runtime.fix.dialect import Dialect
from venuebus.runtime.fix.dictionary import MsgType, Tag
from venuebus.runtime.fix.values import SECOND, parse_integer, parse_timestamp

ADMINISTRATIVE = frozenset("01245A")
"""Acted on by the session itself. A Reject is not among them, since it concerns whoever sent the message."""
REJECTS = frozenset({MsgType.REJECT, MsgType.BUSINESS_REJECT})
_ORDER_NEWS = REJECTS | {MsgType.EXECUTION_REPORT, MsgType.ORDER_CANCEL_REJECT}

_HEADER = ("35", "34", "49", "56", "52", "43", "122", "97", "50", "57")
_ORDER = ("37", "11", "41", "39")
_DECISIVE = {
    MsgType.EXECUTION_REPORT: (*_ORDER, "17", "19", "20", "150", "55", "54", "38", "44", "31", "32", "14", "151", "6"),
    MsgType.ORDER_CANCEL_REJECT: (*_ORDER, "58", "102", "434"),
    MsgType.LIST_STATUS: ("66", "73", "431"),
    MsgType.MARKET_DATA_SNAPSHOT: ("55", "262", "268"),
    MsgType.MARKET_DATA_REJECT: ("262", "281"),
    MsgType.REJECT: ("45",),
    MsgType.BUSINESS_REJECT: ("45", "379", "380"),
    MsgType.HEARTBEAT: ("112",),
    MsgType.TEST_REQUEST: ("112",),
    MsgType.RESEND_REQUEST: ("7", "16"),
    MsgType.SEQUENCE_RESET: ("36", "123"),
    MsgType.LOGON: ("98", "108", "141"),
    "X": ("262", "268"),
}
"""Tags that are in no group of that message, and with two values leave its meaning open."""
_INCIDENTAL = {MsgType.EXECUTION_REPORT: ("1", "40", "58", "59", "60", "99")}
"""Also in no group, but not worth losing a fill over."""
_REQUIRED = {
    MsgType.TEST_REQUEST: (Tag.TEST_REQ_ID,),
    MsgType.RESEND_REQUEST: (Tag.BEGIN_SEQ_NO, Tag.END_SEQ_NO),
    MsgType.SEQUENCE_RESET: (Tag.NEW_SEQ_NO,),
}
_NUMBERS = frozenset({Tag.BEGIN_SEQ_NO, Tag.END_SEQ_NO, Tag.NEW_SEQ_NO, Tag.HEART_BT_INT})
_FLAGS = frozenset({Tag.POSS_DUP_FLAG, Tag.GAP_FILL_FLAG, Tag.RESET_SEQ_NUM_FLAG})


class Reason(IntEnum):
    """SessionRejectReason."""

    INVALID_TAG = 0
    MISSING_TAG = 1
    EMPTY_VALUE = 4
    WRONG_VALUE = 5
    WRONG_FORMAT = 6
    COMP_ID = 9
    SENDING_TIME = 10
    INVALID_TYPE = 11
    REPEATED_TAG = 13
    GROUP_COUNT = 16


@dataclass(frozen=True, slots=True)
class Flaw:
    reason: Reason
    tag: str | None
    text: str
    usable: bool = False
    """Whether the message is passed on all the same: the venue will not send it again, and it may be a fill."""

    @property
    def fatal(self) -> bool:
        return self.reason in (Reason.COMP_ID, Reason.SENDING_TIME)


def find_flaw(message: Message, dialect: Dialect, now: int) -> Flaw | None:
    """The flaw that matters most. Where a tag that must be single repeats, `fields` is left with its first value."""
    fields, kind = message.fields, message.type
    repeat = _repeat(message) if message.frame.count(b"\x01") - 3 != len(fields) else None
    flaw = _parties(message, dialect) or _times(message, dialect.sending_time_tolerance, now)
    if repeat and not (flaw and flaw.fatal):
        return repeat
    if flaw:
        return Flaw(flaw.reason, flaw.tag, flaw.text) if repeat and not repeat.usable else flaw
    if kind in ADMINISTRATIVE:
        return _administrative(message)
    if not (kind in dialect.understood or kind in dialect.version.types or kind.startswith("U")):
        return Flaw(Reason.INVALID_TYPE, Tag.MSG_TYPE, "Invalid MsgType")
    if not all(fields.values()):
        return _absent(message, next(tag for tag, value in fields.items() if not value), usable=True)
    return None


def _parties(message: Message, dialect: Dialect) -> Flaw | None:
    sender, target = message.fields.get(Tag.SENDER_COMP_ID), message.fields.get(Tag.TARGET_COMP_ID)
    if sender == dialect.target and target == dialect.sender:
        return None
    if dialect.any_case and f"{sender}\x01{target}".lower() == f"{dialect.target}\x01{dialect.sender}".lower():
        return None
    for tag, given, ours in (
        (Tag.SENDER_COMP_ID, sender, dialect.target),
        (Tag.TARGET_COMP_ID, target, dialect.sender),
    ):
        if given and given != ours:
            return Flaw(Reason.COMP_ID, tag, f"CompID problem: tag {tag} names another session")
    return _absent(message, Tag.TARGET_COMP_ID if sender else Tag.SENDER_COMP_ID, usable=message.type in _ORDER_NEWS)


def _times(message: Message, tolerance: float, now: int) -> Flaw | None:
    fields, usable = message.fields, message.type in _ORDER_NEWS
    if (sent := parse_timestamp(fields.get(Tag.SENDING_TIME, ""))) is None:
        return _absent(message, Tag.SENDING_TIME, usable=usable)
    if tolerance and abs(sent - now) > tolerance * SECOND:
        text = f"SendingTime accuracy problem: {abs(sent - now) / SECOND:.0f} s {'ahead' if sent > now else 'behind'}"
        return Flaw(Reason.SENDING_TIME, Tag.SENDING_TIME, text, usable)
    if fields.get(Tag.POSS_DUP_FLAG) != "Y":
        return None
    if (first_sent := parse_timestamp(fields.get(Tag.ORIG_SENDING_TIME, ""))) is None:
        # A gap fill was never sent before, and engines differ over whether it has the tag.
        filling = message.type == MsgType.SEQUENCE_RESET
        return None if filling else _absent(message, Tag.ORIG_SENDING_TIME, usable=usable)
    # The two may be written to different precisions.
    if first_sent // SECOND > sent // SECOND:
        text = "SendingTime accuracy problem: OrigSendingTime is later"
        return Flaw(Reason.SENDING_TIME, Tag.ORIG_SENDING_TIME, text, usable)
    return None


def _repeat(message: Message) -> Flaw | None:
    decisive = (*_HEADER, *_DECISIVE.get(message.type, ()))
    single = (*decisive, *_INCIDENTAL.get(message.type, ()))
    suspects = {tag for tag in single if message.frame.count(b"\x01%b=" % tag.encode()) > 1}
    values: dict[str, list[str]] = {}
    for tag, value in message.in_order() if suspects else ():
        if tag in suspects:
            values.setdefault(tag, []).append(value)
    if not (repeated := [tag for tag, given in values.items() if len(given) > 1]):
        return None
    message.fields.update({tag: values[tag][0] for tag in repeated})
    message.type = message.fields[Tag.MSG_TYPE]
    doubtful = [tag for tag in repeated if tag in decisive and len(set(values[tag])) > 1]
    tag, usable = (doubtful or repeated)[0], not doubtful and message.type not in ADMINISTRATIVE
    return Flaw(Reason.REPEATED_TAG, tag, f"Tag appears more than once: {tag}", usable)


def _administrative(message: Message) -> Flaw | None:
    for tag, value in message.fields.items():
        if not parse_integer(tag):
            return Flaw(Reason.INVALID_TAG, tag, "Invalid tag number")
        # Many engines leave a Logon's or a Logout's text empty, and no session is worth ending over that.
        if not value and message.type not in (MsgType.LOGON, MsgType.LOGOUT):
            return _absent(message, tag)
        if tag in _NUMBERS and parse_integer(value) is None:
            return _absent(message, tag)
        if tag in _FLAGS and value not in ("Y", "N"):
            return Flaw(Reason.WRONG_VALUE, tag, f"Value is incorrect: tag {tag} must be Y or N")
    return next((_absent(message, tag) for tag in _REQUIRED.get(message.type, ()) if tag not in message.fields), None)


def _absent(message: Message, tag: str, *, usable: bool = False) -> Flaw:
    """For a tag that has no value that can be read."""
    if tag not in message.fields:
        return Flaw(Reason.MISSING_TAG, tag, f"Required tag missing: {tag}", usable)
    if not message.fields[tag]:
        return Flaw(Reason.EMPTY_VALUE, tag, f"Tag specified without a value: {tag[:9]}", usable)
    return Flaw(Reason.WRONG_FORMAT, tag, f"Incorrect data format for value: tag {tag}", usable)
