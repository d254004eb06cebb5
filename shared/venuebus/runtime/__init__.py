"""What every adapter runs on: leadership, reconnects, status, publishing and requests."""
