"""Which worker should host each region: as many for each, and as few moves as that allows."""

from collections.abc import Mapping, Sequence

from bcpfs_node.folder.config import Workers
from bcpfs_node.links.names import MAIN


def assign(
    regions: Sequence[str], settings: Workers, held: Mapping[str, int], fixed: Mapping[str, int]
) -> dict[str, int]:
    """For regions that have no worker yet. `held` is where some lie; `fixed` are the others."""
    if not settings.count:
        return dict.fromkeys(regions, MAIN)
    loads = dict.fromkeys(range(1, settings.count + 1), 0)
    plan = {region: settings.regions[region] for region in regions if region in settings.regions}
    free = [region for region in regions if region not in plan]
    plan |= {region: held[region] for region in free if held.get(region) in loads}
    for worker in (*fixed.values(), *plan.values()):
        loads[worker] += 1
    for region in (region for region in free if region not in plan):
        plan[region] = min(loads, key=loads.__getitem__)
        loads[plan[region]] += 1
    while free:
        region = max(free, key=lambda region: loads[plan[region]])
        idlest = min(loads, key=loads.__getitem__)
        if loads[plan[region]] - loads[idlest] < 2:
            break
        loads[plan[region]] -= 1
        loads[idlest] += 1
        plan[region] = idlest
    return {region: plan[region] for region in regions}
