"""The local router: who may connect, its login to the exchange, and what each channel is."""

import logging
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from venuebus_sim.cgate import inifile, schemes, wire
from venuebus_sim.cgate.connection import Link
from venuebus_sim.cgate.gateway import Gateway, Post
from venuebus_sim.cgate.layout import Layout
from venuebus_sim.cgate.market import LOGIN
from venuebus_sim.cgate.partitions import Partitions
from venuebus_sim.cgate.streams import Stream
from venuebus_sim.cgate.subscriptions import BookSubscription, Subscription, table_layout
from venuebus_sim.cgate.values import ENCODING

KEY = "simulated-key"
PASSWORD = "simulated-password"
_log = logging.getLogger(__name__)


@dataclass
class Client:
    app_name: str | None = None
    """None until it has been let in."""
    manages_router: bool = False
    subscriptions: dict[int, Subscription] = field(default_factory=dict)
    publishers: dict[int, tuple[Callable[[Post], None], dict[int, Layout]]] = field(default_factory=dict)
    watchers: set[int] = field(default_factory=set)


class Router:
    def __init__(self, partitions: Partitions, gateway: Gateway) -> None:
        self._partitions, self._gateway = partitions, gateway
        self.clients: dict[Link, Client] = {}
        self.down = False
        self.gateway_down = False
        self.logged_in = True
        self.password = PASSWORD
        self.environments: set[str] = set()
        """A client's count of its calls of cg_env_open, at each of its connections."""

    def accept(self) -> Link:
        return Link(self._made, self._received, self._lost)

    def disconnect(self, app_name: str = "") -> None:
        for link, client in list(self.clients.items()):
            if app_name in (client.app_name or ""):
                link.abort()

    def lose_gateway(self) -> None:
        self.gateway_down = True
        for link, client in self.clients.items():
            for channel in () if client.manages_router else client.publishers:
                link.write(wire.frame(wire.CLOSED, channel, wire.REASON_ERROR))

    def log_in(self) -> None:
        self.logged_in = True
        self._tell(schemes.ROUTER_CONNECTED, login=LOGIN)
        for link, client in self.clients.items():
            if client.app_name:
                link.write(wire.frame(wire.READY, 0))

    def log_out(self) -> None:
        self.logged_in = False
        self._tell(schemes.ROUTER_DISCONNECTED, state=1)
        for link, client in list(self.clients.items()):
            if not client.manages_router:
                link.abort()

    def _made(self, link: Link) -> None:
        self.clients[link] = Client()
        if self.down:
            link.abort()

    def _lost(self, link: Link) -> None:
        for subscription in self.clients.pop(link).subscriptions.values():
            subscription.close()

    def _received(self, link: Link, kind: int, channel: int, body: bytes) -> None:
        client = self.clients[link]
        texts = [] if kind == wire.POST else body.decode(ENCODING, "replace").split("\0")[:-1]
        if client.app_name is None:
            if kind == wire.HELLO and len(texts) in (2, 3):
                self.environments.update(texts[2:])
                self._greet(link, client, *texts[:2])
            else:
                link.abort()
        elif kind == wire.OPEN and len(texts) == 4:
            try:
                self._open(link, channel, *texts)
            except (ValueError, ArithmeticError, struct.error) as error:
                _log.info("refused %r: %s", texts[0], error)
                link.write(wire.frame(wire.CLOSED, channel, wire.REASON_ERROR))
        elif kind == wire.CLOSE:
            client.publishers.pop(channel, None)
            client.watchers.discard(channel)
            if subscription := client.subscriptions.pop(channel, None):
                subscription.close()
        elif kind == wire.POST and channel in client.publishers and len(body) >= 8:
            handle, layouts = client.publishers[channel]
            ticket, msgid = struct.unpack_from("<II", body)
            if client.manages_router or not self.gateway_down:
                handle(Post(link, channel, ticket, msgid, layouts.get(msgid), body[8:]))
        else:
            link.abort()

    def _greet(self, link: Link, client: Client, url: str, key: str) -> None:
        name = wire.settings(url).get("app_name", "")
        link.write(wire.frame(wire.WELCOME, 0, 0 if key == KEY else wire.ERR_UNSUPPORTED))
        if key != KEY or any(other.app_name == name for other in self.clients.values()):
            link.close()
            return
        client.app_name, client.manages_router = name, url.startswith("p2sys:")
        if self.logged_in or client.manages_router:
            link.write(wire.frame(wire.READY, 0))

    def _open(self, link: Link, channel: int, url: str, settings: str, file: str, snapshot_file: str) -> None:
        client, options = self.clients[link], wire.settings(url)
        protocol, _, target = url.partition(";")[0].partition("://")
        if protocol == "p2repl":
            part = self._partitions.open(target)
            subscription = Subscription(link, channel, part, _wanted(part.stream, file, options.get("tables")))
            subscription.open(wire.settings(settings))
            client.subscriptions[channel] = subscription
        elif protocol == "p2ordbook":
            part, snapshot = self._partitions.open(target), self._partitions.open(options.get("snapshot", ""))
            book = BookSubscription(link, channel, part, _wanted(part.stream, file))
            book.stitch(snapshot, _wanted(snapshot.stream, snapshot_file), options)
            client.subscriptions[channel] = book
        elif protocol in ("p2mq", "p2mqpwd"):
            if (target, options.get("category")) != ("FORTS_SRV", "FORTS_MSG"):
                raise ValueError("the only service is FORTS_SRV, in the category FORTS_MSG")
            if self.gateway_down:
                raise ValueError("the command gateway is away")
            layouts = _parse(file) if file else schemes.TRADING_SCHEME
            if protocol == "p2mqpwd" and _shape(layouts) != _shape(schemes.PASSWORD_SCHEME):
                raise ValueError("the password scheme is built in, and the client's differs from it")
            handle = self._gateway.receive if protocol == "p2mq" else self._change_password
            link.write(wire.opened(channel, layouts))
            client.publishers[channel] = handle, {layout.msgid: layout for layout in layouts}
        elif protocol == "p2sys" and settings == "publisher":
            link.write(wire.opened(channel, [schemes.ROUTER_LOGIN, schemes.ROUTER_LOGOUT]))
            client.publishers[channel] = self._manage, {}
        elif protocol == "p2sys":
            client.watchers.add(channel)
            state = _news(channel, schemes.ROUTER_DISCONNECTED, state=1)
            if self.logged_in:
                state = _news(channel, schemes.ROUTER_CONNECTED, login=LOGIN)
            link.write(wire.opened(channel, schemes.ROUTER_NEWS))
            link.write(_news(channel, schemes.CONNECTION_CONNECTED, state=2) + state)
        else:
            link.write(wire.opened(channel, []))

    def _manage(self, post: Post) -> None:
        given = wire.settings(post.data.partition(b"\0")[0].decode(ENCODING, "replace"))
        if post.msgid == schemes.ROUTER_LOGOUT.msgid:
            self.log_out()
        elif (given.get("USERNAME"), given.get("PASSWORD")) == (LOGIN, self.password):
            self.log_in()
        else:
            self._tell(schemes.LOGON_FAILED, state=1)

    def _change_password(self, post: Post) -> None:
        if (given := post.read(schemes.CHANGE_PASSWORD)) is None:
            post.answer(schemes.SYSTEM_ERROR, code=10006, message="Ошибка разбора сообщения")
        elif given["old_pwd"] != self.password or not given["new_pwd"]:
            post.answer(schemes.PASSWORD_REPLY, Code=1, Message="Неверный пароль")
        else:
            self.password = given["new_pwd"]
            post.answer(schemes.PASSWORD_REPLY, Message="Пароль изменён")

    def _tell(self, layout: Layout, **values: object) -> None:
        for link, client in self.clients.items():
            for channel in client.watchers:
                link.write(_news(channel, layout, **values))


def _news(channel: int, layout: Layout, **values: object) -> bytes:
    return wire.frame(wire.DATA, channel, layout.msgid, data=layout.message(values))


def _shape(layouts: list[Layout]) -> list[object]:
    return [(layout.name, layout.msgid, [field[:2] for field in layout.fields]) for layout in layouts]


def _parse(file: str) -> list[Layout]:
    name, _, text = file.partition("\n")
    return inifile.parse(text.removeprefix("\ufeff".encode().decode(ENCODING)), name)


def _wanted(stream: Stream, file: str, tables: str | None = None) -> list[Layout]:
    if file:
        return _parse(file)
    return [table_layout(stream, name.strip()) for name in (tables.split(",") if tables else stream.tables)]
