"""./just installs the pins without resolving, so they have to be whole and current."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def lines(name):
    return [line for line in (ROOT / "requirements" / name).read_text().splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("group", ["run", "dev"])
def test_every_requirement_has_a_pin_that_satisfies_it(group):
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [
        *pyproject["project"]["dependencies"],
        *pyproject["project"]["optional-dependencies"]["demo"],
        *pyproject["build-system"]["requires"],
        *lines(f"{group}.in"),
    ]
    pins = dict(re.fullmatch(r"([\w.-]+)==([\w.]+)(?: ; .*)?", line).groups() for line in lines(f"{group}.txt"))
    for requirement in map(Requirement, wanted):
        version = pins.get(canonicalize_name(requirement.name))
        assert version, f"{requirement} has no pin; run ./just lock"
        assert requirement.specifier.contains(version), f"{requirement} is pinned to {version}; run ./just lock"


def test_the_demo_runs_on_the_versions_that_are_tested():
    assert set(lines("run.txt")) < set(lines("dev.txt"))


def test_no_msgspec_is_allowed_whose_errors_the_readers_would_miss():
    """Before 0.21 a DecodeError is no ValueError, so one garbled frame would escape `except ValueError`."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [allowed] = [each.specifier for each in map(Requirement, wanted) if each.name == "msgspec"]
    assert not list(allowed.filter(["0.19.0", "0.20.0"]))
