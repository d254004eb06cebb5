"""The example adapter, installed as an outside package and found only through its entry points."""

import os
import re
import shutil
import subprocess
import sys
import textwrap

import pytest

from tests.examples.programs import EXAMPLES, ROOT
from venuebus.bus.embedded import die_with_parent
from venuebus.testing.conformance import TradingConformance

PACKAGE = EXAMPLES / "sixth_venue"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs a module in a copy of the package's folder, with the package installed, and returns its output."""
    root = tmp_path_factory.mktemp("sixth")
    folder = shutil.copytree(PACKAGE, root / "package")
    environ = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environ["PYTHONPATH"] = str(root / "site")

    def run(*arguments):
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(
            command, cwd=folder, env=environ, capture_output=True, text=True, timeout=170, preexec_fn=die_with_parent
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", root / "site", ".")
    return run


def test_passes_the_whole_conformance_suite(python, tmp_path):
    output = python("pytest", "-rp", f"--basetemp={tmp_path}")
    passed = set(re.findall(r"^PASSED \S+::(\w+)", output, re.MULTILINE))
    assert passed >= {name for name in dir(TradingConformance) if name.startswith("test_")}


def test_walks_through_the_demo(python):
    output = python("venuebus", "demo", "--check", "--only", "sixth")
    assert "buy 10 TEA @ 50 is open" in output
    assert "rejected: no such symbol" in output


def test_the_guide_quotes_the_package_as_it_is():
    blocks = re.findall(r"```(?:python|toml)\n(.*?)```", (ROOT / "docs/writing-an-adapter.md").read_text(), re.DOTALL)
    files = [path.read_text() for path in PACKAGE.rglob("*") if path.suffix in (".py", ".toml")]
    assert blocks
    for block in blocks:
        assert any(block in text or textwrap.indent(block, "    ") in text for text in files), block
