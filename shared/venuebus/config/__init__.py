"""The configuration: its tables, and how it is read."""

from venuebus.config.fields import ConfigPath, ExistingFile, Host, Port, Seconds, Secret, Settings, TlsSettings
from venuebus.config.loading import load_config, parse_config, parse_table, read_text
from venuebus.config.tables import Config, Limits, NatsSettings, Retention, SourceSettings, TradingSettings

__all__ = [
    "Config",
    "ConfigPath",
    "ExistingFile",
    "Host",
    "Limits",
    "NatsSettings",
    "Port",
    "Retention",
    "Seconds",
    "Secret",
    "Settings",
    "SourceSettings",
    "TlsSettings",
    "TradingSettings",
    "load_config",
    "parse_config",
    "parse_table",
    "read_text",
]
