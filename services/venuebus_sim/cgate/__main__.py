"""`python -m venuebus_sim.cgate PATH` builds the stand-in library, for an image that will have no compiler."""

from pathlib import Path

import click

from venuebus.simulation import SimulatorUnavailableError
from venuebus_sim.cgate.library import build


@click.command()
@click.argument("path", type=click.Path(dir_okay=False, path_type=Path))
def main(path: Path) -> None:
    """Compile the stand-in for libcgate.so to PATH."""
    try:
        build(path)
    except (SimulatorUnavailableError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
