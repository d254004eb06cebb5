"""An adapter and a simulator for an invented exchange."""
