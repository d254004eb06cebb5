"""The top of the command tree: finds commands without importing them, and turns failures into exit codes."""

import pkgutil
from pathlib import Path
from typing import Any

import click

from venuebus.cli.exits import Exit

_BUILT_IN = {
    "run": "run:run",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_BUILT_IN]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _BUILT_IN:
            command: click.Command = pkgutil.resolve_name(f"venuebus.cli.{_BUILT_IN[cmd_name]}")
            return command
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            from venuebus.errors import ConfigError, VenuebusError, describe

            if not isinstance(error, VenuebusError):
                raise
            click.echo(f"error: {describe(error)}", err=True)
            ctx.exit(Exit.CONFIG if isinstance(error, ConfigError) else Exit.FAILED)


@click.group("venuebus", cls=_Commands)
@click.option("--config", type=click.Path(path_type=Path), metavar="FILE", help="[default: venuebus.toml]")
def main(config: Path | None) -> None:
    """Exchange connections on NATS."""
