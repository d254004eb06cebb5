"""One monitoring port: the wire format and the session rules."""

import asyncio
import hashlib
import re
import secrets
from collections import deque
from datetime import datetime, timedelta
from typing import cast

from venuebus_sim.szse.gateways import SHENZHEN, Gateway, Table

PASSWORD = "simulated-monitor-key"
MAX_CLIENTS = 64
MAX_REQUEST = 64 * 1024

ERRORS = {
    "InvalidVersion": "协议版本无效",
    "MalformedMessage": "消息格式有误",
    "InvalidFieldName": "字段名含非法字符",
    "NeedMessageType": "首个字段须为 type",
    "UnknownMessage": "消息类型未知",
    "UnknownField": "字段未知",
    "MissingField": "字段缺失",
    "AccessDenied": "拒绝访问",
}
REQUESTS: dict[str, set[str]] = {
    "querysupportedversion": set(),
    "queryversion": set(),
    "setversion": {"version"},
    "querysalt": set(),
    "login": {"password"},
    "querydatetime": set(),
    "heartbeat": set(),
    "querystaticstatus": set(),
    "queryrunstatus": set(),
    "querysessionstatus": set(),
}


def _error(kind: str) -> Table:
    return {"type": "Error", "error": kind, "text": ERRORS[kind]}


def _render(reply: Table) -> bytes:
    text = ""
    for name, values in reply.items():
        for value in values if isinstance(values, list) else [str(values)]:
            escaped = value.replace("\\", "\\\\").replace("\r", "\\r").replace("\n", "\\n")
            text += f"{name}={escaped}\r\n"
    return f"{text}\r\n".encode()


class Monitor:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.clients: set[Client] = set()
        self.received: deque[str] = deque(maxlen=1000)
        """The types of the latest requests, in lower case."""
        self.versions = ["2.00", "2.10"]
        self.idle_seconds = 30.0
        self.clock_offset = 0.0
        self.outage = False
        self.silent = False
        self.errors: dict[str, str] = {}
        """The error kind with which to answer a type of request."""


class Client(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._buffer = b""
        self._salt = secrets.token_hex(8)
        self._version = "2.00"
        self._logged_in = False
        self._cut_off: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._monitor.outage or len(self._monitor.clients) >= MAX_CLIENTS:
            self.drop()
            return
        self._monitor.clients.add(self)
        self._heard()

    def connection_lost(self, exc: Exception | None) -> None:
        self._monitor.clients.discard(self)
        if self._cut_off:
            self._cut_off.cancel()

    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        *requests, self._buffer = (self._buffer + data).split(b"\r\n\r\n")
        for request in requests:
            self._heard()
            if not self._monitor.silent:
                self.send(_render(self._check(request.decode(errors="replace").split("\r\n"))))
        if len(self._buffer) > MAX_REQUEST:
            self.drop()

    def send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def drop(self) -> None:
        self._transport.abort()

    def _heard(self) -> None:
        if self._cut_off:
            self._cut_off.cancel()
        self._cut_off = asyncio.get_running_loop().call_later(self._monitor.idle_seconds, self.drop)

    def _check(self, lines: list[str]) -> Table:
        if not all("=" in line for line in lines):
            return _error("MalformedMessage")
        pairs = [line.split("=", 1) for line in lines]
        if not all(re.fullmatch("[A-Za-z0-9.]+", name) for name, _ in pairs):
            return _error("InvalidFieldName")
        if pairs[0][0].lower() != "type":
            return _error("NeedMessageType")
        kind, fields = pairs[0][1].lower(), {name.lower(): value for name, value in pairs[1:]}
        if kind not in REQUESTS:
            return _error("UnknownMessage")
        self._monitor.received.append(kind)
        if fields.keys() - REQUESTS[kind]:
            return _error("UnknownField")
        if REQUESTS[kind] - fields.keys():
            return _error("MissingField")
        if kind in self._monitor.errors:
            return _error(self._monitor.errors[kind])
        return self._status(kind) if kind.endswith("status") else self._answer(kind, fields)

    def _answer(self, kind: str, fields: dict[str, str]) -> Table:
        match kind:
            case "querysupportedversion":
                return {"type": "SupportedVersion", "version": self._monitor.versions}
            case "setversion" if fields["version"] not in self._monitor.versions:
                return _error("InvalidVersion")
            case "setversion" | "queryversion":
                self._version = fields.get("version", self._version)
                return {"type": "Version", "version": self._version}
            case "querysalt":
                return {"type": "Salt", "salt": self._salt}
            case "login":
                salted = self._salt + hashlib.sha256(PASSWORD.encode()).hexdigest()
                self._logged_in = fields["password"] == hashlib.sha256(salted.encode()).hexdigest()
                return {"type": "LoginReply", "loginStatus": 1} if self._logged_in else _error("AccessDenied")
            case "querydatetime":
                now = datetime.now(SHENZHEN) + timedelta(seconds=self._monitor.clock_offset)
                return {"type": "DateTime", "date": f"{now:%Y-%m-%d}", "time": f"{now:%H:%M:%S.%f}"[:-3]}
        return {"type": "HeartBeat"}

    def _status(self, kind: str) -> Table:
        if not self._logged_in:
            return _error("AccessDenied")
        gateway = self._monitor.gateway
        if kind == "querystaticstatus":
            return {"type": "StaticStatus", **gateway.static}
        if kind == "queryrunstatus":
            return {"type": "RunStatus", **gateway.run}
        return {"type": "SessionStatus", **gateway.session}
