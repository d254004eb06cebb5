"""Compiles the stand-in library, once for each user and each version of its source."""

import contextlib
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from venuebus.simulation import SimulatorUnavailableError

SOURCE = Path(__file__).parent / "native"
_FLAGS = ("-std=gnu11", "-D_GNU_SOURCE", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-pthread")


def ensure_library(folder: Path) -> Path:
    """A `libcgate.so` that was put in `folder`, else one from the user's cache, else one built in `folder`."""
    if (prebuilt := folder / "libcgate.so").is_file():
        return prebuilt
    digest = hashlib.sha256(repr((_FLAGS, platform.machine(), platform.libc_ver())).encode())
    for file in sorted(SOURCE.glob("*.[ch]")):
        digest.update(file.read_bytes())
    path = (_private_cache() or folder) / f"libcgate-standin-{digest.hexdigest()[:16]}.so"
    if not path.exists():
        build(path)
    return path


def build(path: Path, flags: Sequence[str] = ()) -> None:
    """Compile to `path`, which appears whole or not at all."""
    command = [*_compiler(), *_FLAGS, *flags, *map(str, sorted(SOURCE.glob("*.c")))]
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name).absolute()
        done = subprocess.run([*command, "-o", draft], capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            raise SimulatorUnavailableError(
                f"{command[0]} could not build the stand-in for libcgate.so: {done.stderr.strip()[-1000:]}"
            )
        draft.replace(path)


def _compiler() -> list[str]:
    if sys.platform != "linux":
        raise SimulatorUnavailableError("the stand-in for libcgate.so needs Linux")
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise SimulatorUnavailableError(
        "the stand-in for libcgate.so needs a C compiler and none was found; install gcc or clang, or name one in CC"
    )


def _private_cache() -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "venuebus"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022 and os.access(folder, os.W_OK):
            return folder
    return None
