"""Opening a listening socket, with a clear error if it cannot be had."""

import asyncio
import os
from collections.abc import Callable
from ssl import SSLContext

from ledger.errors import InputError
from node.config import split_address


async def listen(
    what: str, address: str, factory: Callable[[], asyncio.Protocol], tls: SSLContext | None = None
) -> asyncio.Server:
    host, port = split_address(address)
    try:
        return await asyncio.get_running_loop().create_server(factory, host, port, ssl=tls)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise InputError(f"cannot listen for {what} on {address}: {cause.lower()}") from None
