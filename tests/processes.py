"""Services as real processes, for tests that kill them or look across them."""

import asyncio
import contextlib
import json
import os
import sys

from venuebus.bus.embedded import die_with_parent


def as_environment(tables, prefix="VENUEBUS_"):
    """Configuration tables as environment variables."""
    variables = {}
    for key, value in tables.items():
        name = f"{prefix}{key.upper()}"
        if isinstance(value, dict):
            variables |= as_environment(value, f"{name}__")
        else:
            variables[name] = json.dumps(value) if isinstance(value, list) else str(value)
    return variables


@contextlib.asynccontextmanager
async def python(*arguments, folder, tables, environ=None, stdout=None):
    """Run Python with the configuration in its environment. What is still running at the end is killed."""
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        *arguments,
        cwd=folder,
        env=os.environ | as_environment(tables) | (environ or {}),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=stdout,
        preexec_fn=die_with_parent,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def service(name, **options):
    return python("-m", "venuebus", "run", name, **options)
