import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.fuzz import bus, cgate_compiled, cgate_posting, trades
from tests.loops import loop

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")

PLANTED = """
import os, re
from tests.fuzz.properties import Target
from tests.fuzz.runner import main

def planted(fault):
    return Target(lambda data: fault() if b"null" in data else 1, [b"a=1|b=2|"])

main({
    "crash": planted(lambda: [][0]),
    "hang": planted(lambda: re.fullmatch("(a+)+b", "a" * 99)),
    "memory": planted(lambda: len(bytes(2**30))),
    "death": planted(lambda: os._exit(7)),
    "sound": planted(lambda: 1),
})
"""


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)


def test_a_seeded_run_gets_past_the_framing_of_every_target_and_finds_nothing(tmp_path):
    run = python("-m", "tests.fuzz", "--seed", 1, "--inputs", 250, "--cpu-seconds", 10, "--save", tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    deep = re.findall(r": 250 inputs, (\d+) gave models, 0 findings", run.stdout)
    assert len(deep) == 17 + len(cgate_compiled.TARGETS) + len(cgate_posting.TARGETS) + len(trades.TARGETS) + len(
        bus.TARGETS
    )
    assert min(map(int, deep)) > 10, run.stdout


def test_a_planted_crash_hang_and_memory_blow_up_are_caught_and_can_be_repeated(tmp_path):
    run = python("-c", PLANTED, "--seed", 1, "--inputs", 2000, "--cpu-seconds", 0.5, "--save", tmp_path)
    assert run.returncode == 1
    assert dict(re.findall(r"FINDING (\w+): ([^:\n]+)", run.stdout)) == {
        "crash": "IndexError",
        "hang": "more than 0.5 s of CPU for one input",
        "memory": "MemoryError",
        "death": "the process ended with status 7",
    }
    assert [b"null" in saved.read_bytes() for saved in tmp_path.iterdir()] == [True] * 4
    again = python("-c", PLANTED, "crash", "--replay", next(tmp_path.glob("fuzz-crash-*")), "--save", tmp_path)
    assert "crash: 1 inputs, 0 gave models, 1 findings" in again.stdout


PLANTED_LOOP = """
def check(bytes data):
    cdef const char* text = data
    cdef int number = 2147483647
    if b"null" in data:
        return text[len(data) + 8]
    return number + (b"true" in data)
"""
SANITIZED = """
import pathlib, sys
from tests.fuzz import sanitizers

source = pathlib.Path(sys.argv.pop(1))
sanitizers.enter([source])

from tests.fuzz.properties import Target
from tests.fuzz.runner import main
from venuebus.contract import compiled

check = compiled.load("planted", compiled.binary_of(source)).check
seeds = {"sound": b"a", "overread": b"null", "overflow": b"true"}
main({name: Target(lambda _, seed=seed: check(seed + b" "), [b"a"], compiled=True) for name, seed in seeds.items()})
"""


def test_the_sanitizers_catch_a_planted_read_past_the_end_and_an_overflow(tmp_path):
    loop("venuebus.runtime.fix._frames")
    (source := tmp_path / "planted.pyx").write_text(PLANTED_LOOP)
    run = python("-c", SANITIZED, source, "--sanitize", "--inputs", 1, "--cpu-seconds", 30, "--save", tmp_path)
    assert re.findall(r"FINDING (\w+)", run.stdout) == ["overread", "overflow"], run.stdout + run.stderr
    assert "heap-buffer-overflow" in run.stderr
    assert "signed integer overflow" in run.stderr


@pytest.mark.skipif(not importlib.util.find_spec("atheris"), reason="atheris is not installed")
@pytest.mark.parametrize("target", ["fix-frames", "fix-session"])
def test_a_guided_run_reaches_more_code_than_its_seeds_and_finds_nothing(tmp_path, target):
    run = python("-m", "tests.fuzz", "--guided", target, "--seed", 1, "--inputs", 3000, "--save", tmp_path)
    assert run.returncode == 0, run.stderr[-3000:]
    coverage = dict(re.findall(r"(INITED|DONE) +cov: (\d+)", run.stderr))
    assert 100 < int(coverage["INITED"]) < int(coverage["DONE"])
