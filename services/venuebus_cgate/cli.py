"""`venuebus cgate`: talks to the router directly, so that no password crosses the bus or a command line.

Every `venuebus` command loads this module. So `router`, which brings cffi and the C declarations, is loaded on use.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from venuebus.cli import api
from venuebus.config import read_text, register_secret
from venuebus.errors import ConfigError, LoginRefusedError, RequestError, VenueError
from venuebus_cgate.config import OWN_SCHEME, CgateSettings, embeddable

PASSWORD_VARIABLE = "CGATE_PASSWORD"
NEW_PASSWORD_VARIABLE = "CGATE_NEW_PASSWORD"

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_source = click.argument("source")
_password_file = click.option(
    "--password-file", type=_FILE, help=f"Holds the password. Otherwise it is ${PASSWORD_VARIABLE}, or is asked for."
)


@click.group()
def cgate() -> None:
    """Log a Moscow Exchange router in or out, or change the login's password."""


@cgate.command()
@_source
@click.option("--user", required=True, help="The Plaza-2 login.")
@_password_file
@api.json_option
def login(source: str, user: str, password_file: Path | None) -> None:
    """Log the source's router in to the exchange."""
    from venuebus_cgate import router

    settings = _settings(source)
    password = _secret("Password", password_file, PASSWORD_VARIABLE, "--password-file")
    with _explained():
        changed = router.log_in(settings, user, password, settings.connect_timeout)
    _done(changed, "The router is logged in.", "The router was logged in already; the password was not checked.")


@cgate.command()
@_source
@api.json_option
def logout(source: str) -> None:
    """Log the source's router out. Every program that uses this router loses the exchange."""
    from venuebus_cgate import router

    settings = _settings(source)
    with _explained():
        changed = router.log_out(settings, settings.connect_timeout)
    _done(changed, "The router is logged out.", "The router was not logged in.")


@cgate.command()
@_source
@_password_file
@click.option("--new-password-file", type=_FILE, help=f"Likewise for the new one, with ${NEW_PASSWORD_VARIABLE}.")
@click.option("--scheme", type=_FILE, default=OWN_SCHEME, help="The exchange's change_password_messages.ini.")
@api.json_option
def password(source: str, password_file: Path | None, new_password_file: Path | None, scheme: Path) -> None:
    """Change the password of the login that the source's router uses."""
    from venuebus_cgate import router
    from venuebus_cgate.commands import accepted

    settings = _settings(source)
    old = _secret("Current password", password_file, PASSWORD_VARIABLE, "--password-file")
    new = _secret("New password", new_password_file, NEW_PASSWORD_VARIABLE, "--new-password-file", confirm=True)
    with _explained():
        answer = router.change_password(settings, old, new, embeddable(scheme), settings.connect_timeout)
        try:
            accepted(answer)
        except VenueError as error:
            raise router.NoAnswerError(str(error)) from None
    _done(True, "The password is changed. Put the new one in the router's ini file before its next start.", "")


def _settings(source: str) -> CgateSettings:
    settings = api.load_config([source]).sources[source]
    if not isinstance(settings, CgateSettings):
        raise ConfigError(f"sources.{source} has the adapter {settings.adapter}, not cgate")
    return settings


def _secret(prompt: str, file: Path | None, variable: str, option: str, *, confirm: bool = False) -> str:
    if file:
        value = read_text(file).rstrip("\r\n")
    elif variable in os.environ:
        value = os.environ[variable]
    elif sys.stdin.isatty():
        value = click.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True)
    else:
        raise api.CommandError(f"there is no terminal to ask on: give {option} or set {variable}", api.Exit.USAGE)
    if not value:
        raise api.CommandError(f"the {prompt.lower()} is empty", api.Exit.USAGE)
    register_secret(value)
    return value


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    from venuebus_cgate import router

    try:
        yield
    except ValueError as error:
        raise api.CommandError(str(error), api.Exit.USAGE) from None
    except RequestError as error:
        raise api.CommandError(f"the exchange refused: {error.message}", api.Exit.REJECTED) from None
    except LoginRefusedError as error:
        raise api.CommandError(str(error), api.Exit.REJECTED) from None
    except router.NoAnswerError as error:
        raise api.CommandError(f"it may or may not have taken effect: {error}", api.Exit.UNKNOWN) from None
    except VenueError as error:
        raise api.CommandError(str(error), api.Exit.UNAVAILABLE) from None


def _done(changed: bool, news: str, no_news: str) -> None:
    if api.wants_json():
        api.print_json({"changed": changed})
    else:
        api.say(news if changed else no_news)
