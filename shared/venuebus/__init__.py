"""Exchange connections on NATS."""
