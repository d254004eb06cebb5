"""`run`: one service in this process."""

from functools import partial

import click

from venuebus import plugins
from venuebus.cli import api
from venuebus.service import run_service
from venuebus.supervision.local_nats import located
from venuebus.telemetry.probes import parse_address


@click.command()
@click.argument("name")
@click.option("--http", metavar="HOST:PORT", help="Serve /healthz, /readyz and /metrics here.")
def run(name: str, http: str | None) -> None:
    """Run one service until SIGTERM or Ctrl-C.

    NAME is `router`, another installed service, or a source in the configuration.
    """
    address = None if http is None else parse_address(http)
    if name in plugins.names("services"):
        config, serve = api.load_config(), plugins.load("services", name)
    else:
        from venuebus.runtime.host import serve_source

        config, serve = api.load_config([name]), partial(serve_source, name)
    config = config.model_copy(update={"nats": located(config.nats)})
    api.run(run_service(name, config, serve, address))
