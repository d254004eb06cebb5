"""The `[console]` table."""

import ipaddress
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from venuebus.config import Host, Port, Secret, Settings

TOKEN_LENGTHS = range(16, 513)


def is_loopback(host: str) -> bool:
    """By its spelling alone: what another name resolves to is up to whoever owns the name."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class ConsoleSettings(Settings):
    host: Host = "127.0.0.1"
    """The address to listen on. Any but loopback needs a token."""
    port: Port = 8420
    token: Secret | None = None
    """What a browser must give before it is shown any data."""

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None:
            text = token.get_secret_value()
            if len(text) not in TOKEN_LENGTHS or not text.isascii() or " " in text:
                raise ValueError(f"must be {TOKEN_LENGTHS[0]} to {TOKEN_LENGTHS[-1]} ASCII characters, with no space")
        return token

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.token is None and not is_loopback(self.host):
            raise ValueError(f"host {self.host} is not loopback, so it needs a token")
        return self

    @property
    def url(self) -> str:
        return f"http://[{self.host}]:{self.port}/" if ":" in self.host else f"http://{self.host}:{self.port}/"
