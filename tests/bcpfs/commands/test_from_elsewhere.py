"""Commands that are given a node's URL, a token and genesis, and no folder."""

import shutil

import pytest
import typer

from bcpfs import Blueprint, Cluster, InputError, VerificationError
from tests.bcpfs.commands.running import APP, bcpfs
from tests.node.serving import serve


def away(cluster, name, role, tmp_path):
    (token := tmp_path / f"{name}.{role}").write_text(cluster.node(name).token(role))
    genesis = shutil.copy(cluster.folder / "genesis.json", tmp_path)
    return cluster.endpoint(name).url, "--token-file", token, "--genesis", genesis


def test_every_command_that_only_calls_a_node_takes_a_url():
    def without_url(group, prefix=""):
        for name, command in group.commands.items():
            if hasattr(command, "commands"):
                yield from without_url(command, f"{name} ")
            elif "--token-file" not in (flag for one in command.params for flag in one.opts):
                yield prefix + name

    others = set(without_url(typer.main.get_command(APP)))
    modules = {
        prefix + (command.name or command.callback.__name__.replace("_", "-"))
        for prefix, app in [
            ("", APP),
            *((f"{g.name} ", g.typer_instance) for g in APP.registered_groups),
        ]
        for command in app.registered_commands
        if ".accounts." in command.callback.__module__
    }
    assert modules & others == {"audit", "verify"}
    assert not others & {"status", "workers replace"}


async def test_a_url_does_what_the_folder_does(host, tmp_path, monkeypatch):
    cluster = await host(operators=2, users=1)
    op2, reader = away(cluster, "op2", "admin", tmp_path), away(cluster, "op2", "read", tmp_path)
    assert (await bcpfs("top-up", *op2, "ue-2", 900, "--json"))["balance"] == 900
    await serve(cluster, 4)
    assert (await bcpfs("settle", *op2, "--json"))["anchored_slots"] == 4
    assert "1 of the 2 votes" in await bcpfs("propose", "spectrum", *op2, "r1", "op2", 5_000_000)
    await cluster.wait_level()
    for command in ("balances", "statement", "proposals", "terms", "operators"):
        assert await bcpfs(command, *reader) == await bcpfs(command, cluster.folder / "op2")
    health = await bcpfs("status", op2[0], "--json")
    assert (health["healthy"], [node["name"] for node in health["nodes"]]) == (True, ["op2"])

    other = Cluster.create(tmp_path / "other", Blueprint(operators=1))
    other.ports.release()
    for arguments, cause in [
        (("balances", op2[0]), "give --genesis, and a --token-file"),
        (("price", *reader, 5), "admin"),
        (("balances", *op2[:3], "--genesis", other.folder / "genesis.json"), "another network"),
        (("balances", cluster.folder, *op2[1:]), "go with a URL"),
        (("statement", *op2, "--archive", tmp_path), "read offline"),
        (("status", "ftp://127.0.0.1"), "not a node's URL"),
        (("status", op2[0] + "/dashboard"), "not a node's API"),
        (("status", op2[0].removeprefix("http://")), "written as http://HOST:PORT"),
    ]:
        with pytest.raises(InputError, match=cause):
            await bcpfs(*arguments)

    monkeypatch.setenv("BCPFS_TOKEN_FILE", str(op2[2]))
    monkeypatch.setenv("BCPFS_GENESIS", op2[4])
    assert await bcpfs("evidence", op2[0]) == await bcpfs("evidence", cluster.folder)
    await cluster.halt("op2")
    with pytest.raises(VerificationError, match="cannot reach the node at http://127"):
        await bcpfs("status", op2[0])


async def test_users_are_registered_from_a_file_listed_and_removed(host, tmp_path):
    cluster = await host(operators=2, users=1)
    op1, file = away(cluster, "op1", "odu", tmp_path), tmp_path / "users.csv"
    file.write_text("plan;IMSI\ngold;001010000000001\nfree;001010000000002\n")

    async def own():
        listed = await bcpfs("users", "list", *op1, "--home", "op1", "--json")
        return [user["name"] for user in listed["users"]]

    for _ in range(2):
        await bcpfs("users", "register", *op1, "--file", file)
    assert await own() == ["ue-1", "001010000000001", "001010000000002"]
    for arguments, cause in [
        (("register", *op1, "new", "ue-2"), "ue-2 is a user of op2, so nothing was changed"),
        (("remove", *op1, "ue-1", "ue-2"), "ue-2 is a user of op2"),
        (("remove", *op1, "nobody"), "r1 has no user nobody"),
        (("register", *op1, "a b"), "is no name"),
        (("register", *op1), "either"),
        (("list", *op1, "--region", "mars"), "unknown region"),
        (("list", *op1, "--home", "op9"), "unknown operator"),
    ]:
        with pytest.raises(InputError, match=cause):
            await bcpfs("users", *arguments)
    await bcpfs("users", "remove", cluster.folder / "op1", "001010000000002")
    done = await bcpfs("users", "remove", *op1, "--file", file, "--json")
    assert done == {"removed": ["001010000000001"], "absent": ["001010000000002"]}
    assert await own() == ["ue-1"]
