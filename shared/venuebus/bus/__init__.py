"""NATS: the connection, JetStream as a store, and the streams that venuebus keeps there."""
