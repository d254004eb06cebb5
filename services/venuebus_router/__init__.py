"""The router: validates, traces and forwards requests."""
