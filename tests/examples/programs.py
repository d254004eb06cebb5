"""Runs an example as a user would, and reads what it prints."""

import asyncio
import contextlib
import os
from pathlib import Path

from venuebus.bus.embedded import die_with_parent
from venuebus.testing.bridge import PATIENCE

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


@contextlib.asynccontextmanager
async def running(*command, **environ):
    """Both of its outputs go to `stdout`. If it is still running at the end, it is killed."""
    process = await asyncio.create_subprocess_exec(
        *command,
        env=os.environ | environ,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        preexec_fn=die_with_parent,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def lines_until(process, start):
    """What it prints, up to and including the first line that starts so."""
    lines = []
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE):
            async for line in process.stdout:
                lines.append(line.decode().rstrip())
                if lines[-1].startswith(start):
                    return lines
    raise AssertionError(f"no line starts with {start!r}:\n" + "\n".join(lines))


async def ending(process):
    """Its exit code, and the lines not read yet."""
    async with asyncio.timeout(PATIENCE):
        output, _ = await process.communicate()
    return process.returncode, output.decode().splitlines()
