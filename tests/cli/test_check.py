import json

import pytest

from venuebus.exit_codes import Exit

GOOD = """
[nats]
url = "nats://me:open-sesame@127.0.0.1:1"
[sources.a]
adapter = "line"
port = 1
password = "hunter22"
"""


async def test_a_good_file_passes_and_shows_no_secret(invoke, tmp_path):
    (tmp_path / "venuebus.toml").write_text(GOOD)
    shown, as_json = await invoke("check"), await invoke("check", "--json")
    assert shown.stdout == "venuebus.toml is valid.\nNATS: 127.0.0.1:1\nSources: a (line)\n"
    assert json.loads(as_json.stdout)["sources"]["a"]["port"] == 1
    assert "hunter22" not in as_json.output
    assert "open-sesame" not in as_json.output


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (GOOD.replace("port = 1", 'port = "x"'), "sources.a.port: "),
        (GOOD + "pasword = 1", "sources.a.pasword: is not a known field"),
        (GOOD + '"\\u001b[2J" = 1', "sources.a.\\x1b[2J: is not a known field"),
        (GOOD + "[", "is not valid TOML"),
    ],
)
@pytest.mark.parametrize("command", ["check", "up", "run a"])
async def test_the_key_at_fault_is_named(invoke, tmp_path, command, text, complaint):
    (tmp_path / "my.toml").write_text(text)
    result = await invoke("--config", "my.toml", *command.split())
    assert result.exit_code == Exit.CONFIG
    assert complaint in result.stderr


@pytest.mark.parametrize(
    "words", ["check", "up", "--config missing.toml check", "--config . check", "--config /dev/null check"]
)
async def test_a_missing_or_empty_file_is_not_a_valid_configuration(invoke, words):
    assert (await invoke(*words.split())).exit_code == Exit.CONFIG
