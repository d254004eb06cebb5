"""Replicated rows to the common models. Pure."""
