"""One operator's O-DU. Usage: python odu.py GENESIS OPERATOR URL TOKEN_FILE"""

import asyncio
import random
import sys
from pathlib import Path

from bcpfs import ApiError, Client, Delivery, Endpoint, UnreachableError, UserCsi


async def main(genesis: str, endpoint: Endpoint, slots: int = 20) -> None:
    async with Client(genesis, endpoint) as client:
        region, users = await client.region("r1"), await client.users("r1")
        await client.connect("r1")
        clock, slot_s = asyncio.get_running_loop().time, region.slot_ms / 1000
        served: list[Delivery] = []
        slot = region.next_slot
        for _ in range(slots):
            ends_s = clock() + slot_s
            csi = [UserCsi(user.name, snr_db=random.gauss(5, 6)) for user in users]
            try:
                async with asyncio.timeout_at(ends_s):
                    grant = await client.report("r1", csi, slot=slot, delivered=served)
                print(f"slot {slot}: serve {grant.user} at {grant.rate_bps} bit/s")
                served = [Delivery(slot, grant.bits)]
            except (TimeoutError, ApiError, UnreachableError) as error:
                print(f"slot {slot}: no grant ({error!r}), so serve our own users")
                if isinstance(error, ApiError) and error.code == "stale":
                    slot += 1  # The others were there before us, so skip ahead.
            slot += 1
            await asyncio.sleep(ends_s - clock())
        await client.confirm("r1", served)


if __name__ == "__main__":
    genesis, operator, url, token_file = sys.argv[1:]
    asyncio.run(main(genesis, Endpoint(operator, url, Path(token_file))))
