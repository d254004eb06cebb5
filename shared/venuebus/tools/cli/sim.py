"""`sim` and `inject`: a venue's simulator, and its faults."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

import click

from venuebus.bus.service import settle_garbage_collector
from venuebus.bus.telemetry.logs import setup_logging
from venuebus.contract import plugins
from venuebus.contract.config.loading import DEFAULT_FILE, source_names
from venuebus.contract.errors import ConfigError
from venuebus.tools.cli import api, fields, steps
from venuebus.tools.cli.toml_text import sources_text
from venuebus.tools.simulation import Simulator, SimulatorOptions, SimulatorUnavailableError
from venuebus.tools.supervision.children import stop_signal
from venuebus.tools.supervision.control import Control, serving_control
from venuebus.tools.supervision.simulators import ReadyFile

_PORT = click.IntRange(0, 65535)


@click.command(epilog=f"Installed simulators: {', '.join(plugins.names('simulators')) or 'none'}.")
@click.argument("name")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=_PORT, default=0, metavar="PORT", help="The port to listen on.  [default: a free one]")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="For certificates and other files, which are reused.  [default: venuebus-data/sim/NAME]",
)
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same market.")
@click.option("--cert-name", "names", multiple=True, metavar="HOST", help="A further name for the certificate.")
@click.option("--still", is_flag=True, help="Nothing moves unless it is told to.")
@click.option("--control-port", type=_PORT, metavar="PORT", help="Take faults here, on loopback; 0 is a free port.")
@click.option(
    "--ready-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Once listening, write the sources, showcases and control port here as JSON.",
)
def sim(
    name: str,
    host: str,
    port: int,
    folder: Path | None,
    seed: int,
    names: tuple[str, ...],
    still: bool,
    control_port: int | None,
    ready_file: Path | None,
) -> None:
    """Run a venue's simulator until SIGTERM or Ctrl-C, and print the tables that connect to it.

    \b
    venuebus sim gsx --port 30010 --control-port 30011
    """
    if ready_file:
        ready_file.unlink(missing_ok=True)
        ready_file.parent.mkdir(parents=True, exist_ok=True)
    setup_logging(f"sim-{name}")
    try:
        simulator_type = plugins.load("simulators", name)
        folder = (folder or Path("venuebus-data", "sim", name)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        options = SimulatorOptions(folder=folder, host=host, port=port, seed=seed, names=names, still=still)
        api.run(_simulate(name, simulator_type, options, control_port, ready_file))
    except SimulatorUnavailableError as error:
        if ready_file:
            ReadyFile(simulator=name, pid=os.getpid(), unavailable=str(error)).write(ready_file)
        raise api.CommandError(f"the {name} simulator cannot run here: {error}", api.Exit.UNAVAILABLE) from None


async def _simulate(
    name: str, kind: type[Simulator], options: SimulatorOptions, control_port: int | None, ready_file: Path | None
) -> None:
    stop = stop_signal()
    async with contextlib.AsyncExitStack() as stack:
        try:
            simulator = kind(options)
            await simulator.start()
        except (OSError, ValueError) as error:
            raise ConfigError(f"cannot start the {name} simulator on {options.host}:{options.port}: {error}") from None
        stack.push_async_callback(simulator.stop)
        if control_port is not None:
            control_port = await stack.enter_async_context(serving_control(simulator, control_port))
        settle_garbage_collector()
        sources = simulator.sources()
        click.echo(sources_text(sources))
        api.note(f"The {name} simulator is listening.", "green")
        steps.Step(f"{_where_to_paste(sources)}, and then run", steps.command("up")).tell()
        if control_port is not None:
            api.note(f"Try a fault with: venuebus inject {control_port} disconnect")
        if ready_file:
            showcases = {source: simulator.showcase(source) for source in sources}
            ReadyFile(
                simulator=name, pid=os.getpid(), control_port=control_port, sources=sources, showcases=showcases
            ).write(ready_file)
            stack.callback(ready_file.unlink, missing_ok=True)
        await stop.wait()


def _where_to_paste(sources: Collection[str]) -> str:
    file, declared = api.config_path() or DEFAULT_FILE, []
    with contextlib.suppress(ConfigError):
        declared = [f"[sources.{name}]" for name in source_names(api.config_path()) if name in sources]
    if declared:
        return f"{file} has {' and '.join(declared)} already. Replace that, with all its keys, by the above"
    return f"Paste the above into {file}, which needs nothing else"


@click.command()
@click.argument("port", type=click.IntRange(1, 65535))
@click.argument("fault")
@click.argument("words", nargs=-1, metavar=fields.METAVAR)
def inject(port: int, fault: str, words: tuple[str, ...]) -> None:
    """Switch on a fault in the simulator whose control port is PORT.

    Every simulator knows disconnect, garbage, outage and recover. A name that it does not know gets the full list.
    Arguments are written as for `call`.

    \b
    venuebus inject 30011 disconnect
    venuebus inject 30011 fill venue_order_id=1797 quantity=0.05
    """
    arguments = fields.parse_fields(words)
    api.run(Control(port).inject(fault, **arguments))
    api.say(f"Injected {fault}.")
