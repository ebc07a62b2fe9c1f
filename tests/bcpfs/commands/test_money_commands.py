"""The commands for money and votes, against nodes on the test's own loop."""

import csv
import json

import pytest

from bcpfs import InputError, VerificationError
from tests.bcpfs.commands.running import bcpfs
from tests.node.serving import newcomer, serve
from tests.waiting import until


async def test_a_finance_team_prices_tops_up_reads_a_statement_and_proves_a_line(host, tmp_path):
    cluster = await host(operators=2, users=1)
    folder, op1 = cluster.folder, cluster.folder / "op1"
    await bcpfs("price", op1, 30)
    for _ in range(2):
        account = await bcpfs("top-up", op1, "ue-1", 900, "--reference", "inv-1", "--json")
    assert account["balance"] == 900
    await bcpfs("credit-limit", op1, "ue-1", 0)
    await until(lambda: cluster.nodes["op2"].chains["r1"].state.config.offers["op1"].price == 30)
    await serve(cluster, 4)
    assert "op2 owes op1 2,000" in await bcpfs("settle", folder)
    assert "suspended" in await bcpfs("balances", folder, "--user", "ue-1")

    totals = await bcpfs("statement", folder, "--user", "ue-2", "--totals", "--json")
    assert [(one["operator"], one["cost"]) for one in totals["totals"]] == [
        ("op1", 3000),
        ("op2", 1000),
    ]
    assert "Total: 8,000 for 8 grants." in await bcpfs("statement", op1, "--since", "2020-01-01")
    row = next(csv.DictReader((await bcpfs("statement", folder, "--csv")).splitlines()))
    (proof := tmp_path / "proof.json").write_text(await bcpfs("prove", folder, row["line"]))
    payments = await bcpfs("events", folder, "global", "PaymentProcessed", "--json")
    assert len(payments["events"]) == 4

    for arguments, cause in [
        (("top-up", folder, "ue-1", 5), "say which operator acts"),
        (("top-up", op1, "ue-2", 5), "only its home, op2"),
        (("top-up", op1, "ue-1", 10**30), "too large"),
        (("price", op1, 10**7), "<= 1000000"),
        (("move", op1, "ue-1", "mars"), "unknown region mars"),
        (("statement", folder, "--since", "01/02/2025"), "--since takes"),
        (("verify", folder / "genesis.json", folder / "genesis.json"), "is not a proof"),
    ]:
        with pytest.raises(InputError, match=cause):
            await bcpfs(*arguments)

    for name in cluster.names:
        await cluster.halt(name)
    assert "ue-1 of op1 paid op1 3,000" in await bcpfs("verify", proof, folder / "genesis.json")
    document = json.loads(proof.read_text())
    proof.write_text(json.dumps({**document, "slots": document["slots"][1:]}))
    with pytest.raises(VerificationError):
        await bcpfs("verify", proof, folder / "genesis.json")


async def test_operators_propose_and_vote(host):
    cluster = await host(operators=2)
    op1, op2 = cluster.folder / "op1", cluster.folder / "op2"
    said = await bcpfs("propose", "spectrum", op1, "r1", "op2", 5_000_000)
    assert "have op2 serve r1 (5 MHz)" in said
    assert "1 of the 2 votes" in await bcpfs("proposals", op1)
    assert "Enacted" in await bcpfs("vote", op2, 1)
    await bcpfs("propose", "region", op1, "east", "op1=1000000", "op2=0")
    assert (await bcpfs("vote", op2, 2, "--against", "--json"))["status"] == "rejected"

    key = newcomer(cluster, "op3").key.hex()
    for folder in (op1, op2):
        said = await bcpfs("propose", "admit", folder, cluster.folder / "op3", "r1=1000000")
    assert key in said
    assert "r1 (1 MHz, joining)" in await bcpfs("operators", op2)
    assert len((await bcpfs("proposals", op2, "--closed", "--json"))["proposals"]) == 3
    assert await bcpfs("evidence", op1) == "Barred from leading: nobody.\n"
    with pytest.raises(InputError, match="op2 is not barred"):
        await bcpfs("propose", "lift-bar", op1, "op2")


async def test_operators_adopt_fairness_set_their_terms_and_record_a_payment(host):
    cluster = await host(operators=2, users=1)
    op1, op2 = cluster.folder / "op1", cluster.folder / "op2"
    await bcpfs("price", op1, 15)
    assert "bind nowhere" in await bcpfs("set-terms", op2, "--max-price", 12, "--max-debt", 10**6)
    await until(lambda: cluster.nodes["op2"].chains["r1"].state.config.offers["op1"].price == 15)
    await serve(cluster, 4)
    assert "op2 owes op1 500" in await bcpfs("settle", cluster.folder)
    for _ in range(2):
        assert "op2 owes op1 200" in await bcpfs("paid", op1, "op2", 300, "--reference", "may")

    policy = ("p", "--fairness-alpha", 2, "--minimum", "op2/ue-2=5000", "--weight", "ue-1=1.5")
    for (kind, *arguments), words in [
        (("rules", "r1", "--fairness", "operators"), "run r1 with fairness between operators"),
        (("shares", "r1", "op1=62.5"), "op1 62.5%, any rest by spectrum"),
        (("policy", *policy), "ue-1 of op1 × 1.5, α-fairness of 2, ue-2 of op2 at least 5,000"),
    ]:
        await bcpfs("propose", kind, op2, *arguments)
        said = await bcpfs("propose", kind, op1, *arguments)
        assert words in said and "Enacted" in said
    assert "r1: paper mode, fair between operators; op1 62.5%" in await bcpfs("operators", op1)
    assert (await bcpfs("terms", op1)).count("op1 asks 15, and op2 accepts 12") == 2
    edges = [node.chains["r1"] for node in cluster.nodes.values()]
    await until(lambda: all(edge.state.config.fairness_alpha for edge in edges))
    said = await bcpfs("shares", op1)
    assert "62.5%" in said and "op1 does not serve op2's users: see 'bcpfs terms'" in said
    assert "op2 lends each rival 2.5%" in await bcpfs("set-terms", op2, "--lend", "2.5")
    assert "lends" not in await bcpfs("set-terms", op2, "--lend", "0")
    terms = await bcpfs("set-terms", op2, "--max-price", "default", "--json")
    assert terms["operators"][1]["chosen"] == {"max_debt": 10**6}
    assert [pair["closed"] for pair in terms["pairs"]] == [None, None]

    for arguments, cause in [
        (("paid", op1, "op2", 201), "op2 owes op1 only 200"),
        (("shares", op1, "--region", "mars"), "unknown region"),
        (("set-terms", op1, "--lend", "101"), "--lend takes a percentage"),
        (("set-terms", op1, "--lend", "nan"), "--lend takes a percentage"),
        (("set-terms", op1), "give --max-price"),
        (("set-terms", op1, "--max-debt", "1e9"), "--max-debt takes a whole number"),
        (("propose", "rules", op1, "r1", "--mode", "fast"), "--mode takes"),
        (("propose", "shares", op1, "r1", "op1=half"), "needs a percentage"),
        (("propose", "policy", op1, "q"), "give --delete alone"),
        (("propose", "policy", op1, "q", "--fairness-alpha", "nan"), "fairnessAlpha"),
        (("propose", "policy", op1, "q", "--minimum", "nobody=5"), "unknown user nobody"),
    ]:
        with pytest.raises(InputError, match=cause):
            await bcpfs(*arguments)
