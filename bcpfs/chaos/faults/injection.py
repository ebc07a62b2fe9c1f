"""Each kind of fault, as a generator: up to its `yield` it strikes, and after that it undoes."""

import asyncio
import shutil
import subprocess
from collections.abc import AsyncIterator, Callable
from itertools import permutations
from time import monotonic
from typing import Any

from msgspec.structs import replace

from bcpfs.chaos import timeline as t
from bcpfs.chaos.abuses import ABUSES
from bcpfs.chaos.abuses.base import Abuse
from bcpfs.chaos.abuses.strategies import NAMED, PlayStrategy
from bcpfs.chaos.episodes import Episode
from bcpfs.chaos.faults import disks
from bcpfs.chaos.faults.network import Impairment, Pair
from bcpfs.chaos.faults.testbed import Testbed
from bcpfs.cluster import Child
from bcpfs_contracts.global_chain.calls import RemoveOperator
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, UnreachableError

Steps = AsyncIterator[None]

_REFUSED_S, _REMOVAL_WAIT_S = 0.05, 20


def _take_down(testbed: Testbed, episode: Episode) -> None:
    if twice := testbed.down.intersection(episode.who):
        raise InputError(f"cannot {episode.title} {min(twice)}: an earlier fault has it down")
    testbed.down.update(episode.who)


async def _restart(testbed: Testbed, episode: Episode) -> None:
    await testbed.start(episode.who)
    testbed.down.difference_update(episode.who)


async def _kill(testbed: Testbed, episode: Episode, fault: t.Kill) -> Steps:
    _take_down(testbed, episode)
    await testbed.kill(episode.who)
    for name in episode.who if fault.disk != "intact" else ():
        damage = disks.tear if fault.disk == "torn" else disks.wipe
        await asyncio.to_thread(damage, testbed.cluster.node(name).data)
    yield
    await _restart(testbed, episode)


async def _restart_cleanly(testbed: Testbed, episode: Episode, fault: t.Restart) -> Steps:
    _take_down(testbed, episode)
    await testbed.stop(episode.who)
    if isinstance(fault, t.Upgrade):
        testbed.outdated.difference_update(episode.who)
    await _restart(testbed, episode)
    episode.ended_s = monotonic()
    await testbed.cluster.wait_ready(testbed.spared or episode.who)
    yield


async def _pause(testbed: Testbed, episode: Episode, fault: t.Pause) -> Steps:
    _take_down(testbed, episode)
    await testbed.freeze(episode.who)
    yield
    await testbed.thaw(episode.who)
    testbed.down.difference_update(episode.who)


async def _rewind(testbed: Testbed, episode: Episode, fault: t.Rewind) -> Steps:
    folders = [testbed.cluster.node(name).data for name in episode.who]
    copies = [data.with_name(f"data-{len(testbed.episodes)}") for data in folders]
    _take_down(testbed, episode)
    await testbed.freeze(episode.who)
    for data, copy in zip(folders, copies, strict=True):
        shutil.copytree(data, copy)
    await testbed.thaw(episode.who)
    testbed.down.difference_update(episode.who)
    yield
    _take_down(testbed, episode)
    await testbed.kill(episode.who)
    for data, copy in zip(folders, copies, strict=True):
        disks.wipe(data)
        copy.rename(data)
    await _restart(testbed, episode)


def links_under(episodes: list[Episode], names: list[str]) -> dict[Pair, Impairment]:
    """The links that these faults touch. A cut outranks a delay, and a later delay an earlier."""
    links: dict[Pair, Impairment] = {}
    for episode in sorted(episodes, key=lambda one: isinstance(one.fault, t.Partition)):
        fault, who = episode.fault, episode.who
        if not isinstance(fault, t.OnLinks):
            continue
        for sender, receiver in permutations(names, 2):
            is_out = sender in who and fault.direction != "in"
            is_in = receiver in who and fault.direction != "out"
            if isinstance(fault, t.SlowLink) and (is_out or is_in):
                links[sender, receiver] = Impairment(
                    delay_ms=fault.delay_ms, jitter_ms=fault.jitter_ms, loss=fault.loss
                )
            elif (is_out or is_in) and (sender in who) != (receiver in who):
                links[sender, receiver] = Impairment(is_cut=True)
    return links


async def _shape(testbed: Testbed, episode: Episode, fault: t.OnLinks) -> Steps:
    assert testbed.network is not None
    await testbed.network.shape(links_under(testbed.ongoing, testbed.names))
    yield
    await testbed.network.shape(links_under(testbed.ongoing, testbed.names))


async def _jump_clock(testbed: Testbed, episode: Episode, fault: t.ClockJump) -> Steps:
    def move(by_s: float) -> None:
        for name in episode.who:
            testbed.order([name], clock_ahead_s=testbed.mailbox(name).orders().clock_ahead_s + by_s)

    move(fault.by_s)
    yield
    move(-fault.by_s)


async def _fill_disk(testbed: Testbed, episode: Episode, fault: t.DiskFull) -> Steps:
    testbed.order(episode.who, is_disk_full=True)
    yield
    statuses = [await testbed.status(name) for name in episode.who]
    episode.deeds = sum(any(c.disk_error for c in one.chains) for one in statuses if one)
    testbed.order(episode.who, is_disk_full=False)


async def _overload(testbed: Testbed, episode: Episode, fault: t.Overload) -> Steps:
    crowds = []
    for name in episode.who:
        arguments = [
            str(testbed.cluster.node(name).path),
            str(fault.connections),
            str(t.MAX_SECONDS),
        ]
        crowds.append(Child(arguments, module="bcpfs.chaos.faults.crowd", stdout=subprocess.PIPE))
        testbed.cleanup.callback(crowds[-1].kill)
    outputs = [testbed.cleanup.enter_context(c.process.stdout) for c in crowds if c.process.stdout]
    for output in outputs:
        await asyncio.to_thread(output.readline)
    episode.began_s = monotonic()
    yield
    await asyncio.gather(*(crowd.stop() for crowd in crowds))
    episode.deeds = sum(int(output.read() or 0) for output in outputs)


async def _misbehave(testbed: Testbed, episode: Episode, fault: t.Misbehave) -> Steps:
    if any(one is not episode and _is_attack_by(one, episode.who) for one in testbed.ongoing):
        raise InputError(f"{fault.attack}: an operator can run only one attack at a time")
    victim = fault.victim
    if fault.attack in t.AIMED_ATTACKS:
        victim = episode.victim = (await testbed.resolve([victim], besides=episode.who))[0]
    testbed.order(episode.who, attack=replace(fault, victim=victim))
    yield
    testbed.order(episode.who, attack=None)


async def _slow_disk(testbed: Testbed, episode: Episode, fault: t.SlowDisk) -> Steps:
    testbed.order(episode.who, sync_delay_ms=fault.delay_ms)
    yield
    testbed.order(episode.who, sync_delay_ms=0)


async def _abuse(testbed: Testbed, episode: Episode, fault: t.Cheat) -> Steps:
    members, tasks = [testbed.members[name] for name in episode.who], []
    if any(member.abuse for member in members):
        raise InputError(f"{fault.attack}: an operator can run only one abuse at a time")
    for member in members:
        admin = await testbed.cleanup.enter_async_context(testbed.cluster.client(member.operator))
        users = await admin.users(testbed.region)
        member.abuse = ABUSES[fault.attack](admin, testbed.radio, users, episode.who)
        if isinstance(member.abuse, PlayStrategy):
            member.abuse.play(NAMED.get(fault.attack, fault.strategy))
        episode.abuses.append(member.abuse)
        tasks.append(asyncio.create_task(_act(member.abuse, testbed.is_over)))
        testbed.cleanup.callback(tasks[-1].cancel)
    yield
    for member, task in zip(members, tasks, strict=True):
        member.abuse = None
        task.cancel()


async def _act(abuse: Abuse, is_over: asyncio.Event) -> None:
    while not is_over.is_set():
        try:
            if not await abuse.act():
                return
        except (ApiError, UnreachableError):
            await asyncio.sleep(_REFUSED_S)
        abuse.deeds += 1


async def _vote_out(testbed: Testbed, episode: Episode, fault: t.VoteOut) -> Steps:
    (name,) = episode.who
    voters = [other for other in testbed.names if other != name]
    try:
        for voter in voters:
            async with testbed.cluster.client(voter) as client:
                if (await client.governance.propose(RemoveOperator(name))).status != "open":
                    break
    except (ApiError, UnreachableError) as error:
        raise VerificationError(f"the vote to remove {name} failed: {error}") from None
    voted_s = monotonic()
    while episode.removed_s is None and monotonic() < voted_s + _REMOVAL_WAIT_S:
        status = await testbed.status(voters[0])
        if status and name not in status.chain(testbed.region).validators:
            episode.removed_s = monotonic() - voted_s
        await asyncio.sleep(0.02)
    yield


def _is_attack_by(episode: Episode, names: list[str]) -> bool:
    return isinstance(episode.fault, t.Misbehave) and not set(names).isdisjoint(episode.who)


INJECTORS: dict[type[t.Fault], Callable[[Testbed, Episode, Any], Steps]] = {
    t.Kill: _kill,
    t.Pause: _pause,
    t.Rewind: _rewind,
    t.Partition: _shape,
    t.SlowLink: _shape,
    t.ClockJump: _jump_clock,
    t.DiskFull: _fill_disk,
    t.Overload: _overload,
    t.Misbehave: _misbehave,
    t.SlowDisk: _slow_disk,
    t.Cheat: _abuse,
    t.VoteOut: _vote_out,
    t.Restart: _restart_cleanly,
    t.Upgrade: _restart_cleanly,
}
