"""A small ctypes client. It reads the library's structs at their published offsets, not through declarations."""

import asyncio
import ctypes
import struct
from collections import namedtuple

OK, INTERNAL, INVALID, UNSUPPORTED, TIMEOUT, INCORRECT_STATE, TOO_SMALL, OVERFLOW = (
    0, 0x20000, 0x20001, 0x20002, 0x20003, 0x20005, 0x20007, 0x20008,
)  # fmt: skip
CLOSED, ERROR, OPENING, ACTIVE = range(4)
MAX = 2**63 - 1
KINDS = {
    0x100: "open", 0x101: "close", 0x110: "reply", 0x120: "row", 0x200: "begin", 0x210: "commit", 0x1001: "timeout",
    0x1110: "life", 0x1111: "clear", 0x1112: "online", 0x1115: "state",
}  # fmt: skip
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_uint32, *[ctypes.c_void_p] * 4)
Message = namedtuple("Message", "name size fields")
Row = namedtuple("Row", "name rev values")


def peek(address, code="Q"):
    return struct.unpack(f"<{code}", ctypes.string_at(address, struct.calcsize(code)))[0]


def text(address):
    return ctypes.string_at(peek(address)).decode()


def chain(address):
    while address:
        yield address
        address = peek(address)


def read(message, data, nulls=b""):
    """Integers as numbers, text as text, and the rest as bytes."""
    values = {}
    for place, (name, (kind, size, offset)) in enumerate(message.fields.items()):
        raw = data[offset : offset + size]
        if nulls and nulls[place]:
            values[name] = None
        elif kind[0] in "iu":
            values[name] = int.from_bytes(raw, "little", signed=kind[0] == "i")
        else:
            values[name] = raw.partition(b"\0")[0].decode("cp1251") if kind[0] == "c" else raw
    return values


class Handle:
    def __init__(self, library, family):
        self.library, self.family, self.pointer = library, family, ctypes.c_void_p()

    def call(self, name, *arguments):
        return getattr(self.library, f"cg_{self.family}_{name}")(self.pointer, *arguments)

    @property
    def state(self):
        state = ctypes.c_uint32()
        assert self.call("getstate", ctypes.byref(state)) == OK
        return state.value

    def scheme(self):
        scheme = ctypes.c_void_p()
        assert self.call("getscheme", ctypes.byref(scheme)) == OK
        return [
            Message(
                text(message + 40),
                peek(message + 8),
                {text(f + 16): (text(f + 32), peek(f + 40), peek(f + 48)) for f in chain(peek(message + 24))},
            )
            for message in chain(peek(scheme.value + 16))
        ]


class Listener(Handle):
    def __init__(self, connection, url):
        super().__init__(connection.library, "lsn")
        self.events, self.hook = [], lambda kind: 0
        self._callback = CALLBACK(self._receive)
        self.created = self.library.cg_lsn_new(
            connection.pointer, url.encode(), self._callback, None, ctypes.byref(self.pointer)
        )

    @property
    def kinds(self):
        return [kind for kind, _ in self.events]

    def of(self, wanted):
        return [value for kind, value in self.events if kind == wanted]

    def rows(self, table):
        return [row.values for row in self.of("row") if row.name == table]

    def _receive(self, _connection, _listener, msg, _user):
        kind, size = KINDS[peek(msg, "I")], peek(msg + 8)
        value = data = ctypes.string_at(peek(msg + 16), size) if size else b""
        if kind == "open":
            self.messages = self.scheme()
        elif kind == "row":
            message = self.messages[peek(msg + 32)]
            nulls = peek(msg + 72) and ctypes.string_at(peek(msg + 72), peek(msg + 64))
            value = Row(text(msg + 48), peek(msg + 56), read(message, data, nulls) if size == message.size else data)
        elif kind == "reply":
            value = {
                "id": peek(msg + 40, "I"),
                "user": peek(msg + 56, "I"),
                **read(self.messages[peek(msg + 32)], data),
            }
        elif kind == "timeout":
            value = peek(msg + 56, "I")
        elif kind in ("life", "close"):
            value = int.from_bytes(data[:4], "little")
        elif kind == "clear":
            value = struct.unpack("<IqI", data)[:2]
        self.events.append((kind, value))
        return self.hook(kind)


class Publisher(Handle):
    def __init__(self, connection, url):
        super().__init__(connection.library, "pub")
        self.created = self.library.cg_pub_new(connection.pointer, url.encode(), ctypes.byref(self.pointer))

    def post(self, name, user=0, flags=1, **values):
        msg = ctypes.c_void_p()
        assert self.call("msgnew", 2, name.encode(), ctypes.byref(msg)) == OK
        fields = self.scheme()[peek(msg.value + 32)].fields
        for field, value in values.items():
            _, size, offset = fields[field]
            raw = value.encode("cp1251") if isinstance(value, str) else value.to_bytes(size, "little", signed=True)
            ctypes.memmove(peek(msg.value + 16) + offset, raw, len(raw))
        ctypes.memmove(msg.value + 56, struct.pack("<I", user), 4)
        assert self.call("post", msg, flags) == OK
        assert self.call("msgfree", msg) == OK


class Connection(Handle):
    def __init__(self, library, url):
        super().__init__(library, "conn")
        self.children = []
        assert library.cg_conn_new(f"{url};timeout=60000".encode(), ctypes.byref(self.pointer)) == OK

    async def open(self):
        return await asyncio.to_thread(self.call, "open", None)

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                self.result = await asyncio.to_thread(self.call, "process", 10, None)

    def make(self, kind, url):
        child = kind(self, url)
        if child.created == OK:
            self.children.append(child)
        return child

    async def attach(self, kind, url, settings=""):
        child = self.make(kind, url)
        assert (child.created, child.call("open", settings.encode()), child.state) == (OK, OK, OPENING)
        await self.until(lambda: child.state != OPENING)
        return child

    async def replicate(self, stream, settings=""):
        listener = await self.attach(Listener, stream if "://" in stream else f"p2repl://{stream}", settings)
        await self.until(lambda: "online" in listener.kinds or listener.state != ACTIVE)
        return listener

    def destroy(self):
        assert [each.call("destroy") for each in (*self.children, self)] == [OK] * (len(self.children) + 1)
