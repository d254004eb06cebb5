"""What the venue checks in a message before it acts: the Logon's signature, and each message's form."""

import hashlib
import hmac
from typing import NamedTuple

from venuebus_sim.gsx.wire import Message

VENUE = "GSX"
HEARTBEAT = 30
CLOCK_TOLERANCE = 120

_REQUIRED = {
    "0": (),
    "1": (112,),
    "2": (7, 16),
    "3": (45,),
    "4": (36,),
    "5": (),
    "A": (98, 108, 95, 96),
    "D": (11, 55, 44, 54, 40, 38, 152, 60),
    "F": (11, 37, 41, 54, 55, 60),
    "M": (66,),
    "V": (262, 263, 264, 267, 269, 146, 55),
}
_FORMATS = {
    **dict.fromkeys((7, 16, 36, 45, 146, 264, 267, 812), Message.count),
    **dict.fromkeys((52, 60, 122), Message.time),
}


class Flaw(NamedTuple):
    """The content of a session Reject."""

    text: str
    reason: int
    tag: int | None = None


def logon_objection(logon: Message, access_key: str, secret_key: str) -> str | None:
    if logon[49] != access_key or logon[56] != VENUE:
        return "user not exist"
    # The values in the order of their names: $secretKey, MsgSeqNum, MsgType, SenderCompID, SendingTime, TargetCompID.
    signed = ",".join([secret_key, logon[34], logon[35], logon[49], logon[52], logon[56]])
    signature = hashlib.md5(signed.encode(), usedforsecurity=False).hexdigest()
    if logon.count(95) != len(signature) or not hmac.compare_digest(logon[96].encode(), signature.encode()):
        return "failed to verify signature"
    if logon.count(108) != HEARTBEAT:
        return "the parameter 'HeartBtInt' is fixed to 30 seconds"
    return None


def flaw(message: Message, now: float) -> Flaw | None:
    if message.kind not in _REQUIRED:
        return Flaw("Invalid MsgType", 11, 35)
    repeated = (122,) if message[43] == "Y" and message.kind != "4" else ()
    for tag in (52, *repeated, *_REQUIRED[message.kind]):
        if tag not in message:
            return Flaw("Required tag missing", 1, tag)
    seen = set()
    for tag, value in message.fields:
        if not value:
            return Flaw("Tag specified without a value", 4, tag)
        if tag in _FORMATS and _FORMATS[tag](message, tag) is None:
            return Flaw("Incorrect data format for value", 6, tag)
        if tag in seen and not (message.kind == "V" and tag in (55, 269)):
            return Flaw("Tag appears more than once", 13, tag)
        seen.add(tag)
    sent = message.time(52) or 0
    if abs(sent - now) > CLOCK_TOLERANCE or (message.time(122) or 0) > sent:
        return Flaw("SendingTime accuracy problem", 10, 52)
    return None
