"""A read-only web board of everything on the bus."""
