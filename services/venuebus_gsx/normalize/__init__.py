"""The venue's messages as the common models. Pure."""
