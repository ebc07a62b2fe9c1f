"""A month's end on live nodes, of which one has a wrong clock and another was away."""

import csv
import json
import re
import shutil
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from bcpfs import InputError, Rules, VerificationError
from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_node.chains import history
from bcpfs_node.folder.config import Storage
from bcpfs_node.relay import relay, timekeeper
from bcpfs_node.storage import maintenance
from tests.bcpfs.commands.running import bcpfs
from tests.node.serving import serve
from tests.waiting import until


class Clocks:
    """The hosts' clocks. They stand still, and one may be `ahead`."""

    def __init__(self, monkeypatch):
        self.now_s, self.ahead, tick = time.time(), None, timekeeper.Timekeeper.tick

        def tick_by_own_clock(keeper):
            own_s = self.now_s + 8 * 3600 * (keeper._name == self.ahead)
            monkeypatch.setattr(timekeeper, "time", lambda: own_s)
            tick(keeper)

        monkeypatch.setattr(timekeeper.Timekeeper, "tick", tick_by_own_clock)
        monkeypatch.setattr(relay, "time", SimpleNamespace(time=lambda: self.now_s + 8 * 3600))

    def set(self, text):
        self.now_s = int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())

    async def move(self, cluster, text):
        self.set(text)
        heard = [node.global_chain.clock_readings for node in cluster.nodes.values()]

        def has_spread(readings):
            return sum(one.time_s >= self.now_s for one in readings.values()) == len(heard)

        await until(lambda: all(map(has_spread, heard)))


@pytest.fixture
def clocks(monkeypatch):
    made = Clocks(monkeypatch)
    made.set("2026-12-31T19:00")
    return made


async def test_december_closes_by_the_honest_clocks_and_is_proved_after_pruning(
    host, clocks, monkeypatch, caplog, tmp_path
):
    monkeypatch.setattr(maintenance, "_TIDY_BLOCKS", 1)
    cluster = await host(users=1, storage=Storage(snapshot_blocks=2, keep_blocks=2))
    folder, top = cluster.folder, cluster.nodes["op1"].global_chain
    with pytest.raises(InputError, match="until some service has been settled"):
        await bcpfs("invoice", folder, "--month", "2026-12")
    clocks.ahead = top.replica.leader
    await clocks.move(cluster, "2026-12-31T20:00")
    await bcpfs("price", folder / "op1", 30)
    await until(lambda: cluster.nodes["op2"].chains["r1"].state.config.offers["op1"].price == 30)
    await serve(cluster, 8)
    books = await bcpfs("settle", folder, "--json")
    assert {one.time_s for *_, one in history.past(top.store, EpochAnchored)} == {clocks.now_s}
    await until(lambda: re.search(r"clock is \d+ s ahead", caplog.text))
    await bcpfs("paid", folder / "op1", "op2", 100)
    assert "Not final" in await bcpfs("invoice", folder / "op1", "--month", "2026-12")

    await clocks.move(cluster, "2027-01-01T00:00:01")
    await until(lambda: all(len(n.global_chain.state.months) == 2 for n in cluster.nodes.values()))
    while cluster.nodes["op1"].chains["r1"].store.first_height() == 1:
        await serve(cluster, 2)
    await bcpfs("settle", folder)
    ours = await bcpfs("invoice", folder / "op1", "--month", "2026-12", "--json")
    theirs = await bcpfs("invoice", folder / "op2", "--month", "2026-12", "--json")
    with_op2, with_op1 = ours["counterparties"][0], theirs["counterparties"][0]
    assert (with_op2["served"], with_op2["due"]) == (with_op1["received"], -with_op1["due"])
    assert with_op2["due"] == with_op2["net"] - 100 > 0

    december = ("--since", "2026-12-01", "--until", "2027-01-01", "--totals")
    totals = await bcpfs("statement", folder, "--operator", "op1", *december, "--json")
    earned, charged, net = (books["operators"][0][key] for key in ("earned", "charged", "net"))
    assert (totals["earned"], totals["charged"], totals["net"]) == (earned, charged, net)
    assert (ours["net"], totals["cost"]) == (net, sum(one["cost"] for one in totals["totals"]))
    said = await bcpfs("statement", folder, "--operator", "op1", *december)
    assert said.count(f"earned {earned:,}, and its users paid {charged:,}: net {net:,}.") == 1
    assert "Total" not in said

    asked, debt = ("invoice", folder, "--month", "2026-12"), f"op2 owes op1 {with_op2['due']:,}"
    row = next(csv.DictReader((await bcpfs(*asked, "--csv")).splitlines()))
    assert (row["counterparty"], int(row["served_cost"])) == ("op2", with_op2["served"]["cost"])
    assert debt in await bcpfs(*asked, "--html")
    for arguments, cause in [
        (("--month", "12/2026"), "--month takes"),
        (("--month", "2026-13"), "--month takes"),
        (("--month", "2027-02"), "has not begun"),
        (("--month", "2026-11"), "go back to 2026-12"),
        (("--month", "2026-12", "--operator", "op9"), "unknown operator"),
        (("--month", "2026-12", "--csv", "--html"), "only one"),
    ]:
        with pytest.raises(InputError, match=cause):
            await bcpfs("invoice", folder, *arguments)

    for name in cluster.names:
        await cluster.halt(name)
    assert (await bcpfs(*asked, "--json"))["counterparties"] == ours["counterparties"]
    (file := tmp_path / "invoice.json").write_text(json.dumps(ours))
    assert debt in await bcpfs("verify", file, folder / "genesis.json")
    file.write_text(json.dumps({**ours, "counterparties": ours["counterparties"][1:]}))
    with pytest.raises(VerificationError):
        await bcpfs("verify", file, folder / "genesis.json")


@pytest.mark.slow
async def test_a_node_that_was_away_says_what_it_lacks_and_serves_the_rest(
    host, clocks, monkeypatch, caplog
):
    monkeypatch.setattr(maintenance, "_TIDY_BLOCKS", 1)
    storage = Storage(snapshot_blocks=2, keep_blocks=2, keep_global_blocks=2)
    cluster = await host(users=1, storage=storage, rules=Rules(deadline_ms=10_000))
    op4, three = cluster.node("op4"), ["op1", "op2", "op3"]
    await cluster.halt("op4")
    op4.write_config(replace(op4.config(), storage=Storage()))
    await cluster.run("op4")

    async def settle_on(day):
        await clocks.move(cluster, day)
        await serve(cluster, 2, operators=list(cluster.nodes))
        await cluster.odu("op1").accounting.settle("r1")

    await cluster.wait_ready()
    for day in ("2027-01-01", "2027-01-02"):
        await settle_on(day)
    left_at = (await cluster.wait_level())["op4"].chain("global").height
    await cluster.halt("op4")
    await cluster.wait_ready(three)
    while (
        min(one.global_chain.store.first_height() for one in cluster.nodes.values()) < left_at + 3
    ):
        await settle_on("2027-01-10")
    await cluster.run("op4")
    await cluster.wait_ready()
    await cluster.wait_level()
    for day in ("2027-01-20", "2027-01-21"):
        await settle_on(day)
    ((first, last),) = (await cluster.wait_level())["op4"].chain("global").gaps
    assert first > left_at and f"lacks blocks {first} to {last}" in caplog.text

    caplog.clear()
    await cluster.halt("op4")
    await cluster.run("op4")
    await cluster.wait_ready()
    assert f"lacks blocks {first} to {last}" in caplog.text
    assert f"gap in global: it lacks blocks {first} to {last}" in await bcpfs("status", op4.path)
    audited = await bcpfs("audit", op4.path)
    assert re.search(rf"global +1-{first - 1}, {last + 1}-\d+ .* has a gap", audited)
    assert "Everything" not in audited

    async def days(*period):
        found = await bcpfs("statement", op4.path, *period, "--json")
        return {line["time"][8:10] for line in found["lines"]}

    assert await days("--until", "2027-01-02") == {"01"}
    assert await days("--since", "2027-01-21") == {"21"}
    assert await days("--to-epoch", 2) == {"01", "02"}
    with pytest.raises(InputError, match="no longer holds block") as refusal:
        await days("--since", "2027-01-05")
    advice = re.findall(r"(--until|--since|--from-height) (\d[\dT:-]*)", str(refusal.value))
    assert [bool(await days(*flag)) for flag in advice] == [True] * 3
    asked = ("--month", "2027-01", "--operator", "op1", "--csv")
    assert await bcpfs("invoice", op4.path, *asked) == await bcpfs(
        "invoice", cluster.folder, *asked
    )


@pytest.mark.deploy
async def test_the_page_prints_one_sheet_for_each_counterparty(host, clocks):
    from playwright.async_api import async_playwright

    cluster = await host(operators=3, users=1)
    await clocks.move(cluster, "2026-12-31T20:00")
    await serve(cluster, 6)
    await bcpfs("settle", cluster.folder)
    html = await bcpfs("invoice", cluster.folder, "--month", "2026-12", "--html")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page()
        await page.set_content(html)
        headings = await page.locator("h2").all_inner_texts()
        printed = await page.pdf(format="A4")
        await browser.close()
    assert headings == ["Between op1 and op2", "Between op1 and op3"]
    assert len(re.findall(rb"/Type /Page\b", printed)) == 2
