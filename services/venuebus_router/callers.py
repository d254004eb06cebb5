"""Works out who sent a request, and whether that is proven."""

import contextlib
import json
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import quote, unquote

from venuebus.bus.connection import Bus
from venuebus.contract import subjects
from venuebus.contract.errors import NoReplyError, StoreError
from venuebus.contract.redaction import redact

SERVER_HEADER = "Nats-Request-Info"
"""The server writes it, over any that the sender gave, when a request crosses from one account to another."""
MAX_NAME = 64

_USER = re.compile(f'"acc":"{subjects.USER_ACCOUNT}([a-z0-9_-]+)"')


class Callers:
    """Anyone in the router's own account can write any header. So the server's header is proof only where the
    routers have an account to themselves and each caller has another, as under the shipped roles."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._under_roles: bool | None = None

    async def name(self, headers: Mapping[str, str]) -> str | None:
        if self.must_ask(headers):
            # With no answer it stays open, and the next request asks again.
            with contextlib.suppress(NoReplyError):
                self._under_roles = await self._has_own_account()
        return self.known_name(headers)

    def must_ask(self, headers: Mapping[str, str]) -> bool:
        """Whether the name depends on something that the server has yet to say."""
        return self._under_roles is None and _USER.search(headers.get(SERVER_HEADER, "")) is not None

    def known_name(self, headers: Mapping[str, str]) -> str | None:
        if self._under_roles and (proof := _USER.search(headers.get(SERVER_HEADER, ""))):
            return f"nats:{proof[1]}"
        claim = headers.get(subjects.CALLER_HEADER) or headers.get(subjects.CALLER_HEADER.lower())
        return _claimed(claim[: 12 * MAX_NAME]) if claim else None

    async def _has_own_account(self) -> bool:
        try:
            answer = json.loads((await self._bus.request(subjects.WHO_AM_I, b"", 1)).data)
            return bool(answer["data"]["account"] == subjects.ROUTER_ACCOUNT)
        except NoReplyError:
            raise
        except (StoreError, ValueError, KeyError, TypeError):
            return False


@lru_cache(maxsize=1024)
def _claimed(text: str) -> str:
    """Plain ASCII, with anything else as percent escapes, so that it stays text in a header, a log and a table."""
    return "claimed:" + quote(redact(unquote(text))[:MAX_NAME], safe="@/:", errors="replace")
