import pytest

from venuebus.config import parse_config
from venuebus.errors import ConfigError


def source(folder, **keys):
    table = {"adapter": "futu", "host": "127.0.0.1", "port": 11111, **keys}
    return parse_config({"sources": {"futu": table}}, folder=folder).sources["futu"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"paper": True}, "real money"),
        ({"paper": True, "dialect": "2015"}, "real money"),
        ({"password": "open-sesame"}, "password needs"),
        ({"rate_limit": {"requests": 50}}, "rate_limit needs"),
        ({"dialect": "2017"}, "dialect"),
        ({"symbols": ["00700"]}, "HK.00700"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(tmp_path, keys, words):
    with pytest.raises(ConfigError, match=words):
        source(tmp_path, **keys)


def test_bare_year_and_lower_case_symbols_are_read_and_the_password_is_hidden(tmp_path):
    settings = source(tmp_path, dialect=2016, symbols=["hk.00700", "HK.00700", "us.aapl"], password="open-sesame")
    assert (settings.dialect, settings.symbols) == ("2016", ["HK.00700", "US.AAPL"])
    assert "open-sesame" not in repr(settings)
