"""Replies built from text, and the judgement of a series of polls without a socket."""

from datetime import date

from venuebus_szse import health, normalize
from venuebus_szse.codec import Decoder
from venuebus_szse.config import SzseSettings
from venuebus_szse.trends import Trends

TODAY = date(2025, 3, 3)


def wire(text):
    """Each word is a line."""
    return ("\r\n".join(text.split()) + "\r\n\r\n").encode()


def reply(text):
    [message] = Decoder().feed(wire(text))
    return message


def settings(gateway="tgw", **keys):
    return SzseSettings(adapter="szse", gateway=gateway, host="127.0.0.1", port=1, password="unit-secret", **keys)


def components(snapshot):
    return {part.name: (part.state, part.details) for part in snapshot.components()}


def counters(snapshot):
    return {(counter.name, *counter.labels.values()): counter.value for counter in snapshot.counters()}


class Watch:
    def __init__(self, gateway="tgw", **keys):
        self.settings = settings(gateway, **keys)
        self.trends = Trends(self.settings.alerts)

    def poll(self, run, static="", sessions="", now=0, skew=0.0):
        """The state, then the alerts' codes."""
        texts = f"type=StaticStatus {static}", f"type=RunStatus {run}", f"type=SessionStatus {sessions}"
        self.snapshot = normalize.read(self.settings.gateway, map(reply, texts))
        self.trends.observe(self.snapshot, now)
        verdict = health.assess(health.Round(self.snapshot, TODAY, skew, {}), self.trends, self.settings)
        return [verdict.state, *(alert.code for alert in verdict.alerts)]
