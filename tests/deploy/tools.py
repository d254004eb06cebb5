"""The outside programs that check the deployment files."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = sysconfig.get_path("scripts")


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(program):
    return shutil.which(program, path=f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}") or lacking(f"needs {program}")


def output(program, *arguments, **options):
    done = subprocess.run([need(program), *arguments], cwd=ROOT, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
