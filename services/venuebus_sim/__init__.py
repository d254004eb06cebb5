"""Wire-level simulators, one for each venue."""
