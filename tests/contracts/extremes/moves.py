"""All that members can send, with values from the ends of their ranges."""

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.rates import MAX_BANDWIDTH_HZ, MAX_CQI, MAX_SNR_MICRO
from bcpfs_contracts.common import directives, limits
from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.genesis import GLOBAL, MAX_AMOUNT, MAX_PRICE
from bcpfs_contracts.edge_chain.choice import choose
from bcpfs_contracts.edge_chain.instant import commitment
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.dating import CLOCK
from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import MAX_COUNT, digest, encode
from tests.contracts.extremes.network import REGION, ROGUE, USER_KEY, user_name
from tests.contracts.layers import ALL_KEYS, causes

MOVES = []


def move(weight):
    def add(function):
        MOVES.extend([function] * weight)
        return function

    return add


def count(net):
    return net.pick(0, 1, 10**6, MAX_COUNT, MAX_COUNT)


def some_users(net, most, home=None):
    """Ids: one, a few or `most`, of one home or of all."""
    registry = net.edge().registry
    ids = registry.ids[registry.homes[home]] if home in registry.homes else registry.ids
    size = min(net.pick(1, 8, most, most), len(ids))
    start = net.random.randint(0, len(ids) - size) * net.pick(0, 1)
    return ids[start : start + size]


def own_users(net, home, most):
    registry = net.edge().registry
    return [registry.users[n].name for n in registry.locate(some_users(net, most, home)).tolist()]


def slot_of(net, name):
    """Mostly the region's slot, but also far ahead of it."""
    ahead = net.pick(*[0] * 50, 5, 1000)
    return min(max(net.slot_now + ahead, net.edge().first_fresh_slot(name)), MAX_COUNT)


def home_counts(net, home):
    if net.pick(True, False):
        return ()
    server, bits = net.member(REGION), count(net)
    server = "op1" if server == home else server
    ids = some_users(net, tx.MAX_RECEIVED, home).tolist()
    received = tuple(tx.Received(server, id, bits) for id in ids)
    return (tx.HomeCount(max(net.slot_now - net.pick(0, 1, 2), 0), received),)


def deliveries(net, name):
    grants = net.edge().progress.open_grants.get(name, ())[-net.pick(1, tx.MAX_DELIVERIES) :]
    return tuple(tx.Delivery(grant.slot, count(net)) for grant in grants) * net.pick(0, 1, 1)


def csi_report(net, name):
    ids, is_cqi = some_users(net, limits.MAX_USERS), net.pick(0, 0, 1)

    def column(dtype, *values):
        return np.resize(np.array([net.pick(*values) for _ in range(5)], dtype), len(ids)).tobytes()

    return tx.Report(
        slot_of(net, name),
        b"",
        column("<i8", 0, 1, *[MAX_CQI if is_cqi else MAX_SNR_MICRO] * 3),
        column("u1", 1) * is_cqi,
        backlog_bytes=column("<u4", 0, 1, 2**32 - 2, 2**32 - 1) * net.pick(0, 1),
        delivered=deliveries(net, name),
        runs=runs_of(ids),
        counts=home_counts(net, name),
    )


def service(net, name, slot, kept):
    """Every TTI has the same CSI. Its choices follow the rule, or go round all the users."""
    ids = some_users(net, limits.MAX_SERVED_USERS)
    doublings, subbands = net.pick((0, 1), (6, 2), (12, 2), (12, 32))
    if len(ids) * subbands > 20_000:
        subbands = 2
    highest_bps = commitment.highest_rate_bps(kept.offers[name].bandwidth_hz, subbands)
    csi = np.full((subbands, len(ids)), net.pick(min(1, highest_bps), highest_bps, highest_bps))
    columns, rates_bps = choose(csi, commitment.ranking_of(kept.certified, name, ids))
    size = subbands << doublings
    columns, rates_bps = np.resize(np.maximum(columns, 0), size), np.resize(rates_bps, size)
    if net.pick(True, False):
        columns, rates_bps = np.arange(size) % len(ids), np.full(size, csi.max())
    root, path = merkle.root([commitment.leaf(csi, None)]), b""
    for _ in range(doublings):
        root, path = digest(b"merkle-node", root, root), path + root
    net.services[name, slot] = tx.Opening(slot, 0, csi.astype("<u4").tobytes(), b"", path)
    packed = columns.astype("<u2").tobytes(), rates_bps.astype("<u4").tobytes()
    return tx.Service(kept.height, runs_of(ids), 1 << doublings, subbands, *packed, root)


def service_report(net, name):
    edge, slot = net.edge(), slot_of(net, name)
    if edge.instant is None or not edge.registry.users:
        return tx.ServiceReport(slot)
    kept = edge.instant.weights[-1]
    counted_slot = kept.certified.slots.get(name, -MAX_COUNT)
    can_serve = name in kept.offers and slot - counted_slot <= edge.config.rules.max_age_slots
    samples = kept.certified.samples.get(name, ())[: net.pick(0, 4, 4)]
    # Garbage can be a sound report for another slot.
    samples = [(slot, tti) for slot, tti in samples if (name, slot) in net.services]
    return tx.ServiceReport(
        slot,
        runs_of(some_users(net, limits.MAX_USERS)),
        service(net, name, slot, kept) if can_serve and net.pick(0, 1, 1) else None,
        kept.height,
        net.random.randbytes(net.pick(0, 0, 0, 16)),
        tuple(replace(net.services[name, slot], tti=tti) for slot, tti in samples),
        home_counts(net, name),
        is_last=net.pick(False, True),
    )


def steering_report(net, name):
    edge, slot, cells = net.edge(), slot_of(net, name), net.pick(0, 1, limits.MAX_CELLS)
    ids = np.arange(cells, dtype="<u8") + net.pick(0, MAX_COUNT - cells)
    passed_slots = slot - edge.progress.last_slots.get(name, 0)
    homes = net.pick(net.members(REGION), [net.member(REGION)])
    air_ppm = 2 * limits.WHOLE_PPM * max(cells, 1) * passed_slots // len(homes)

    def amount(most=limits.MAX_REPORTED):
        return net.pick(0, 1, *[min(most, limits.MAX_REPORTED)] * 3)

    exchanges = {k: tx.Exchange(amount(air_ppm), *(amount() for _ in range(4))) for k in homes}
    billed = some_users(net, tx.MAX_BILLED_USERS, name).tolist()
    users = tuple(tx.UserBits(id, amount()) for id in billed)
    crowds = np.full(cells, net.pick(0, 65_535), "<u2")
    return tx.SteeringReport(slot, ids.tobytes(), crowds.tobytes(), exchanges, users)


REPORTS = {"paper": csi_report, "instant": service_report, "steering": steering_report}


def report(net, name):
    return REPORTS[net.edge().config.rules.mode or "paper"](net, name)


@move(20)
def play_a_slot(net):
    age_slots = net.genesis.rules.max_age_slots
    net.slot_now = max(net.slot_now, net.edge().closed_slot) + net.pick(*[1] * 8, age_slots // 2)
    offers = list(net.edge().config.offers)
    names = net.pick(offers, offers, offers[-2:], offers[-1:])
    net.block(REGION, *((name, report(net, name)) for name in names))


@move(2)
def change_users(net):
    home, network_id = net.member(REGION), net.genesis.network_id
    size = net.pick(1, 8, tx.MAX_CALLS)
    coming = (registration_of(network_id, net.new_name(), home, USER_KEY) for _ in range(size))
    going = map(tx.DeregisterUser, own_users(net, home, size))
    net.call(home, *(list(net.pick(coming, going)) or [tx.CloseEpoch()]), chain=REGION)


@move(1)
def close_the_epoch(net):
    name = net.member(REGION)
    net.call(name, tx.ConfirmDeliveries(deliveries(net, name)), tx.CloseEpoch(), chain=REGION)


@move(4)
def relay(net):
    """Whatever a region has certified, the global chain must take, and the other way round."""
    while net.carry(REGION):
        pass


@move(3)
def keep_accounts(net):
    home, amount = net.member(), net.pick(1, MAX_AMOUNT)
    price, limit = net.pick(0, 1, MAX_PRICE), net.pick(0, MAX_AMOUNT, MAX_AMOUNT)
    lent_ppm = net.pick(None, limits.WHOLE_PPM)
    users = own_users(net, home, tx.MAX_CALLS) or ["nobody"]
    batches = (
        [calls.TopUp(users[0], MAX_AMOUNT, net.new_name()) for _ in users],
        [calls.SetCreditLimit(user, limit) for user in users],
        [calls.MoveUser(user, ROGUE) for user in users],
        [calls.SetPrice(price)],
        [calls.SetTerms(calls.Terms(net.pick(price, MAX_PRICE), limit, limit, lent_ppm))],
        [calls.RecordPayment(net.member(), amount, net.new_name())],
    )
    net.call(home, *net.pick(*batches))


def motion(net):
    name, users = net.member(), net.edge().registry.users[: net.pick(1, calls.MAX_POLICY_WEIGHTS)]
    weight = net.pick(limits.MIN_WEIGHT, limits.MAX_WEIGHT)
    minimum_bps = net.pick(1, directives.MAX_MINIMUM_BPS)
    policy = net.pick(
        calls.Policy(alpha_inverse=net.pick(limits.MIN_ALPHA_INVERSE, limits.MAX_ALPHA_INVERSE)),
        calls.Policy(fairness_alpha=net.pick(limits.MIN_FAIRNESS_ALPHA, limits.MAX_FAIRNESS_ALPHA)),
        calls.Policy(weights=tuple(directives.Weight(u.name, u.home, weight) for u in users)),
        calls.Policy(
            minimum_rates=tuple(directives.MinimumRate(u.name, u.home, minimum_bps) for u in users)
        ),
        None,
    )
    return net.pick(
        *[calls.SetPolicy(net.pick("a", "b", "c"), policy)] * 4,
        *[calls.SetShares(REGION, {name: net.pick(1, limits.WHOLE_PPM - 1)})] * 2,
        calls.AssignSpectrum(REGION, name, net.pick(0, 1, MAX_BANDWIDTH_HZ)),
        calls.SetRules(REGION, net.pick(*REPORTS), net.pick(None, "users", "operators")),
        calls.RemoveOperator(net.members()[1 % len(net.members())]),
        calls.LiftBar(name),
    )


@move(2)
def vote(net):
    proposal, members = calls.Propose(motion(net)), net.members()
    voters = net.pick(members, members, members[-1:])
    net.block(GLOBAL, *(net.batch(GLOBAL, name, proposal) for name in voters))


@move(1)
def set_the_clock(net):
    time_s = min(net.state.clock_s + net.pick(1, 10**7, 10**11), calls.MAX_TIME_S)
    global_id = net.genesis.chain_id(GLOBAL)
    readings = {
        name: calls.ClockReading(time_s, ALL_KEYS[name].sign(global_id, CLOCK, encode(time_s)))
        for name in net.members()
    }
    net.call("op1", calls.SetClock(readings))


@move(1)
def certify_anything(net):
    """A region's whole quorum lies, as far as its summary still decodes."""
    names = [net.pick(net.new_name(), user_name(0)) for _ in range(net.pick(1, 64))]
    bits = net.pick(0, 2**64 - 1)
    line = ("op1", MAX_PRICE, MAX_BANDWIDTH_HZ, 10_000, bits, bits)
    key = net.pick(USER_KEY.public, USER_KEY.public, None)
    events = net.anchor(
        ROGUE,
        slots=net.pick(0, MAX_COUNT >> 20),
        service=tuple(ev.ServiceTotal("op1", name, *line) for name in names),
        airtime=tuple(ev.AirtimeTotal("op1", name, *line, 10**10) for name in names),
        users=tuple(ev.UserChange(name, "op1", key) for name in names),
        parameters_height=net.pick(0, MAX_COUNT),
    )
    assert not causes(events)


@move(2)
def send_garbage(net):
    chain = net.pick(REGION, GLOBAL)
    name = net.member(chain)
    if chain == REGION and net.edge().config.offers:
        body = report(net, name)
    else:
        body = net.batch(chain, name, calls.Propose(motion(net)))[1]
    data = bytearray(encode(body))
    for _ in range(net.pick(1, 3)):
        data[net.random.randrange(min(len(data), 200))] = net.random.randrange(256)
    net.block(chain, (name, bytes(data)))


@move(1)
def upgrade(net):
    if net.may_adopt and net.state.protocol < 2 and net.pick(True, False):
        net.call("op1", net.consents(*net.members()))
