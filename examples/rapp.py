"""A Non-RT RIC application: raise the weight of the users whom a period served worst.

Usage: python rapp.py GENESIS OPERATOR URL TOKEN_FILE REGION FROM_EPOCH TO_EPOCH

It reads settled service, which is the same on every node, so operators who run it for the same
epochs put the same policy, and each PUT is one of the votes that the policy needs.
"""

import asyncio
import sys
from collections import Counter
from pathlib import Path
from statistics import median

import aiohttp

from bcpfs import Client, Endpoint

POLICIES = "/A1-P/v2/policytypes/BCPFS_Scheduling_1.0.0/policies"
MOST_WEIGHT, MOST_USERS = 2.0, 100


async def weights_for(client: Client, region: str, first: int, last: int) -> list[dict]:
    """For each user who got under half the median: what would bring it to half, within limits."""
    bits: Counter[tuple[str, str]] = Counter()
    async for line in client.accounting.statement(region=region, from_epoch=first, to_epoch=last):
        bits[line.user, line.home] += line.delivered_bits
    present = {(account.user, account.home) for account in await client.accounting.accounts()}
    floor = median(bits.values() or [0]) / 2
    worst = sorted((got, key) for key, got in bits.items() if got < floor and key in present)
    return [
        {"ueId": user, "home": home, "weight": round(min(floor / max(got, 1), MOST_WEIGHT), 2)}
        for got, (user, home) in worst[:MOST_USERS]
    ]


async def main(genesis: str, endpoint: Endpoint, region: str, first: int, last: int) -> None:
    async with Client(genesis, endpoint) as client:
        weights = await weights_for(client, region, first, last)
    if not weights:
        print("No user got under half the median, so there is nothing to propose.")
        return
    url = f"{endpoint.url}{POLICIES}/coverage-{region}"
    policy = {"scope": {"regionId": region}, "userWeights": weights}
    headers = {"Authorization": f"Bearer {endpoint.token}"}
    async with aiohttp.ClientSession(headers=headers) as session:
        async with session.put(url, json=policy) as answer:
            if not answer.ok:
                sys.exit((await answer.json())["detail"])
        async with session.get(f"{url}/status") as answer:
            status = await answer.json()
    print(*(f"{one['ueId']} × {one['weight']}" for one in weights), sep="\n")
    print(f"{status['enforceStatus']}: {status['detail']}")


if __name__ == "__main__":
    if len(sys.argv) != 8:
        sys.exit(__doc__)
    genesis, operator, url, token_file, region, first, last = sys.argv[1:]
    endpoint = Endpoint(operator, url, Path(token_file).read_text().strip())
    asyncio.run(main(genesis, endpoint, region, int(first), int(last)))
