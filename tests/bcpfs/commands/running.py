"""Running a command beside nodes that are on the test's own loop."""

import asyncio
import json

from typer.testing import CliRunner

from bcpfs.cli import build

APP = build()


async def bcpfs(*arguments):
    words = list(map(str, arguments))
    done = await asyncio.to_thread(CliRunner().invoke, APP, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in words else done.stdout
