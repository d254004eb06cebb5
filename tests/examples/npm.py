"""One npm install for a whole test run, in a temporary folder that parallel workers share.

After changing package.json, run `npm install --package-lock-only` here, and take the `funding` and `deprecated`
entries out of the lock file: it holds no addresses.
"""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
INSTALL_SECONDS = 120


def node_modules(tmp_path_factory):
    """The installed packages. Without them the test is skipped, or in CI fails."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "npm"
    folder.mkdir(exist_ok=True)
    outcome = folder / "outcome"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not outcome.exists():
            outcome.write_text(_install(folder))
    if problem := outcome.read_text():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)
    return folder / "node_modules"


def _install(folder):
    """What went wrong, or nothing."""
    for tool in ("node", "npm"):
        if not shutil.which(tool):
            return f"{tool} is not installed; these tests need Node 20.17 or later, with npm"
    for name in ("package.json", "package-lock.json"):
        shutil.copy(HERE / name, folder)
    command = ["npm", "ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=INSTALL_SECONDS)
    except subprocess.TimeoutExpired:
        return f"npm ci did not finish in {INSTALL_SECONDS} s"
    return f"npm ci failed: {done.stderr[-2000:]}" if done.returncode else ""
