"""Random moves at the limits' full sizes. To replay one seed of the soak:

python -m tests.contracts.extremes.fuzz SEED
"""

import sys
from random import Random

from bcpfs_contracts.common.limits import MAX_USERS
from tests.contracts.extremes import checks, moves
from tests.contracts.extremes.network import Network


def play(seed, steps, **settings):
    net = Network(seed, **settings)
    for _ in range(steps):
        net.random.choice(moves.MOVES)(net)
    moves.relay(net)
    checks.check_stored(net)
    return net


def play_any(seed):
    draw = Random(-seed).choice
    operators, users, steps = draw(
        [(2, 8, 1500), (4, 8, 1500), (32, 70, 200), (2, 6000, 150), (4, 17_000, 100)] * 2
        + [(7, MAX_USERS, 60)]
    )
    mode = draw(list(moves.REPORTS))
    return play(
        seed,
        steps,
        operators=operators,
        users=users,
        protocol=2 if mode == "steering" else draw([1, 2, 2]),
        may_adopt=draw([False, True]),
        mode=mode,
        fairness="operators" if mode == "steering" else draw(["users", "operators", "operators"]),
    )


if __name__ == "__main__":
    for seed in sys.argv[1:]:
        print(
            seed, {chain: tip.state.hash.hex() for chain, tip in play_any(int(seed)).tips.items()}
        )
