"""`python -m venuebus`."""

from venuebus.cli import main

main()
