"""What a command registered under the entry point group `venuebus.commands` may use. See docs/cli.md."""

from venuebus.cli.connecting import ask, config_path, connect, load_config, run, timeout_option
from venuebus.cli.failures import CommandError
from venuebus.cli.output import console, json_option, note, print_json, print_result, print_table, say, text, wants_json
from venuebus.exit_codes import Exit

__all__ = [
    "CommandError",
    "Exit",
    "ask",
    "config_path",
    "connect",
    "console",
    "json_option",
    "load_config",
    "note",
    "print_json",
    "print_result",
    "print_table",
    "run",
    "say",
    "text",
    "timeout_option",
    "wants_json",
]
