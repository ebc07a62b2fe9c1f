"""Members who cheat with an honest node: through their O-DU, or their own admin token."""

from bcpfs.chaos.abuses import calls, choices, strategies
from bcpfs.chaos.abuses.base import Abuse
from bcpfs.chaos.timeline import AbuseName

ABUSES: dict[AbuseName, type[Abuse]] = {
    "favour-own": choices.FavourOwn,
    "withhold-samples": choices.WithholdSamples,
    "old-weights": choices.OldWeights,
    **dict.fromkeys(strategies.NAMED, strategies.PlayStrategy),
    "strategy": strategies.PlayStrategy,
    "many-users": calls.ManyUsers,
    "race-slots": calls.RaceSlots,
    "price-flood": calls.PriceFlood,
    "top-up-flood": calls.TopUpFlood,
    "proposal-flood": calls.ProposalFlood,
}
