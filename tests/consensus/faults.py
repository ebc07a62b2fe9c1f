"""What goes wrong in a seeded run. Each fault is a function of the world."""

from itertools import permutations

from bcpfs_ledger.encoding import encode
from bcpfs_ledger.validators import Validator
from tests.consensus.toy import Order, key_of
from tests.consensus.world import Weather


def _victim(world):
    """A running host, half of the time a leader."""
    names = world.leaders if world.random.random() < 0.5 else []
    names = names or [host.name for host in world.running]
    return world[world.random.choice(names)] if names else None


def _restart_later(world, host):
    def restart():
        if host.replica is None and host.name not in world.gone:
            world.log("start", host.name)
            host.start()

    world.after(world.random.choice([5, 100, 800]) * world.random.random(), restart)


def crash(world):
    if host := _victim(world):
        world.crash(host, is_noticed=world.random.random() < 0.7)
        _restart_later(world, host)


def crash_in_sync(world, tries=100):
    """The moment that matters most is short, so wait for it."""
    if syncing := [host for host in world.running if host.disk.unsynced and host.is_syncing]:
        host = world.random.choice(syncing)
        world.crash(host, is_noticed=True)
        _restart_later(world, host)
    elif tries and not world.is_calm:
        world.after(1, crash_in_sync, world, tries - 1)


def crash_all(world):
    for host in world.running:
        world.crash(host)
        _restart_later(world, host)


def stop_cleanly(world):
    if host := _victim(world):
        host.step_aside()
        world.crash(host, is_noticed=True)
        _restart_later(world, host)


def pause(world):
    if host := _victim(world):
        world.paused[host.name] = world.now_ms + world.random.uniform(0, 900)


def partition(world):
    side = {name for name in world.hosts if world.random.random() < 0.5}
    world.cut = {(a, b) for a, b in permutations(world.hosts, 2) if (a in side) != (b in side)}


def isolate(world):
    if host := _victim(world):
        ends = world.random.choice([(0,), (1,), (0, 1)])
        links = permutations(world.hosts, 2)
        world.cut = {link for link in links if any(link[end] == host.name for end in ends)}


def cut_links(world):
    world.cut = {link for link in permutations(world.hosts, 2) if world.random.random() < 0.3}


def heal(world):
    world.cut = set()


def change_weather(world):
    choice = world.random.choice
    world.weather = Weather(
        loss=choice([0, 0, 0.05, 0.3]),
        duplication=choice([0, 0.1]),
        delay_ms=choice([2, 2, 20, 80]),
        straggling=choice([0, 0.02]),
        sync_ms=choice([2, 2, 30]),
    )


def suspect(world):
    for host in world.running:
        if world.random.random() < 0.9:
            host.suspect_leader()


def _is_whole(host):
    promises, tip = host.disk.synced.promises, host.disk.synced.tip
    return not promises.amnesiac and tip.height >= promises.silent_through


def wipe(world):
    """One disk at a time: the next goes only when the last has been made good."""
    host = _victim(world)
    if host and not host.attack and all(map(_is_whole, world.hosts.values())):
        validators = world.chain.tip.state.validators
        if len(validators.members) > 1:
            host.wipe(world.backups.get(host.name))
            _restart_later(world, host)


def back_up(world):
    host = world.random.choice(list(world.hosts.values()))
    world.backups[host.name] = host.disk.synced.copy()


def corrupt(world):
    host = _victim(world)
    if host and not any(other.is_faulty for other in world.hosts.values()):
        host.corrupt()
        if world.random.random() < 0.5:
            _crash_once_it_signs(world, host, host.disk.synced.promises.signed)


def _crash_once_it_signs(world, host, signed):
    """A restart mends the state, and so tempts the host to sign that height again, differently."""
    if host.replica is None or world.is_calm:
        return
    if host.disk.synced.promises.signed == signed:
        world.after(1, _crash_once_it_signs, world, host, signed)
    else:
        world.crash(host, is_noticed=True)
        _restart_later(world, host)


def change_members(world):
    """Admit or remove one operator or several, or rotate a key."""
    members = {member.name: member for member in world.chain.tip.state.validators.members}
    for name in world.random.sample(list(world.hosts), world.random.choice([1, 1, 2])):
        if name in members and world.random.random() < 0.5 and len(members) > world.fewest:
            del members[name]
        else:
            key = key_of(name, world.random.getrandbits(32))
            world[name].keyring.add(key)
            members[name] = Validator(name, key.public)
    world.orders = [encode(Order(members=tuple(members.values())))]


def bar(world):
    world.orders.append(encode(Order(barred=(world.random.choice(list(world.hosts)),))))


ORDINARY = [
    *(crash, crash_in_sync, crash_all, stop_cleanly, pause, suspect),
    *(partition, isolate, cut_links, heal, change_weather),
]
