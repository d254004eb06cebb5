"""`run`: one service in this process."""

from functools import partial

import click


@click.command()
@click.argument("name")
@click.option("--http", metavar="HOST:PORT", help="Serve /healthz, /readyz and /metrics here.")
@click.pass_context
def run(ctx: click.Context, name: str, http: str | None) -> None:
    """Run the router, or the adapter of one source."""
    import uvloop

    from venuebus import plugins
    from venuebus.config import load_config
    from venuebus.service import run_service
    from venuebus.telemetry.probes import parse_address

    path = ctx.find_root().params["config"]
    address = parse_address(http) if http is not None else None
    if name in plugins.names("services"):
        config, serve = load_config(path, sources=()), plugins.load("services", name)
    else:
        from venuebus.runtime.host import serve_source

        config, serve = load_config(path, sources=[name]), partial(serve_source, name)
    uvloop.run(run_service(name, config, serve, address))
