"""The rules in .importlinter cover every service, and each of them can fail."""

import configparser
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LIBRARY = "The library imports no service"
SERVICES = "No service imports another"
SIMULATORS = "Simulators import neither an adapter nor its codec"


def configured_packages():
    config = configparser.ConfigParser()
    config.read(ROOT / ".importlinter")
    return set(config["importlinter"]["root_packages"].split())


def test_every_package_is_under_the_rules():
    packages = {
        path.relative_to(ROOT).parts[1] for top in ("shared", "services") for path in (ROOT / top).rglob("*.py")
    }
    assert packages == configured_packages(), "add the package to root_packages in .importlinter"


@pytest.mark.parametrize(
    ("importer", "imported", "broken"),
    [
        ("venuebus_gsx", "venuebus", set()),
        ("venuebus_sim", "venuebus", set()),
        ("venuebus", "venuebus_gsx", {LIBRARY, SERVICES}),
        ("venuebus_router", "venuebus_gsx", {SERVICES}),
        ("venuebus_gsx", "venuebus_sim", {SERVICES}),
        ("venuebus_sim", "venuebus_gsx", {SERVICES, SIMULATORS}),
    ],
)
def test_a_forbidden_import_breaks_its_rule(tmp_path, importer, imported, broken):
    for package in configured_packages():
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
        (tmp_path / package / "codec.py").touch()
    (tmp_path / importer / "feed.py").write_text(f"import {imported}.codec\n")
    shutil.copy(ROOT / ".importlinter", tmp_path)
    verdict = subprocess.run(
        [Path(sysconfig.get_path("scripts"), "lint-imports"), "--no-cache"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200", "TTY_COMPATIBLE": "0"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert {rule for rule in (LIBRARY, SERVICES, SIMULATORS) if f"{rule} BROKEN" in verdict.stdout} == broken
    assert verdict.returncode == bool(broken), verdict.stdout
