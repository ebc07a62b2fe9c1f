"""The dashboard as a reader meets it, against live nodes."""

import asyncio
import shutil

import msgspec
import numpy as np
import pytest

from bcpfs import Delivery, Emulator, Rules, Scenario, SetRules, UserCsi
from bcpfs.cluster.settling import settle
from bcpfs.demo.feed import Feed
from bcpfs_ledger.certificates import RESULT, Result
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import DoubleSigning, SignedResult
from bcpfs_node.dashboard.address import dashboard_url
from bcpfs_node.schema.measurements import measurements_of
from bcpfs_node.version import VERSION
from tests.node.serving import serve
from tests.waiting import until

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(300)]

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


@pytest.fixture
def expect():
    from playwright.async_api import expect

    expect.set_options(timeout=30_000)
    return expect


@pytest.fixture
async def page():
    """A tab. A script's error, or a breach of the page's security policy, fails the test."""
    from playwright.async_api import async_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    assert chromium, "these tests need Chromium"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page, errors = await browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text))
        yield page
        await browser.close()
    assert [text for text in errors if "Failed to load resource" not in text] == []


async def play(cluster, slot, served, region="r1"):
    """One slot in which each operator can reach only the user named for it."""
    reports = (
        cluster.odu(operator).report(region, [UserCsi(user, snr_db=0)], slot=slot)
        for operator, user in served.items()
    )
    return await asyncio.gather(*reports)


async def test_it_follows_grants_throughput_blocks_and_failures(host, page, expect):
    cluster = await host(operators=4)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#service")).to_contain_text("No slot has been scheduled")
    assert "token" not in page.url

    for slot in range(1, 11):
        await play(cluster, slot, {"op1": "ue-3", "op2": "ue-5", "op3": "ue-7", "op4": "ue-1"})
    await expect(page.locator("#slots strong")).to_have_text("10")
    await expect(page.locator("#service")).to_contain_text("ue-3 at 1 Mbit/s")
    await expect(page.locator("#tape rect")).to_have_count(40)
    await expect(page.locator("#latency rect")).to_have_count(10)
    tip = "Slot 10: op1 serves ue-3 of op2 at 1 Mbit/s"
    await expect(page.locator(f'#tape [data-tip="{tip}"]')).to_have_class("solid c1")

    measured = measurements_of(
        slots=10,
        users=["ue-1", "ue-3"],
        throughput_kbps=[30, 60],
        isolated_throughput_kbps=[20, 40],
        theory_throughput_kbps=[31, 59],
    )
    await cluster.odu("op1").show("r1", measured)
    await expect(page.locator("#gain strong")).to_have_text("+50%")
    await page.get_by_role("button", name="Pause").click()
    await page.locator("#throughput g").last.hover()
    tip = "ue-3 of op2 Pooled: 60 kbit/s Alone: 40 kbit/s Theory: 59 kbit/s Balance: 0"
    await expect(page.locator("#tip")).to_have_text(tip)
    await page.get_by_role("button", name="Resume").click()

    await page.get_by_label("Height").fill("2")
    await page.get_by_role("button", name="Go").click()
    await expect(page.locator("#block")).to_contain_text(
        (await cluster.odu("op1").block("r1", 2)).hash
    )
    await expect(page.locator("#block")).to_contain_text("op4 is to serve ue-1 at 1 Mbit/s")
    await page.get_by_role("button", name="Newer").click()
    await page.locator("#blocks").get_by_role("button", name="9", exact=True).click()
    await expect(page.locator("#block h3")).to_have_text("Block 9 of r1")
    await page.get_by_label("Height").fill("999")
    await page.get_by_role("button", name="Go").click()
    await expect(page.locator("#explorer-note")).to_contain_text("no block '999'")

    await cluster.halt("op4")
    await expect(page.locator("#operators tr", has_text="op4")).to_contain_text("no link")
    await expect(page.locator("#operators tr", has_text="op4")).to_contain_text(VERSION)
    await cluster.halt("op3")
    await expect(page.locator("#alert")).to_contain_text(
        "needs 3 operators, and this node counts 2"
    )
    await cluster.halt("op1")
    await expect(page.locator("#alert")).to_contain_text("op1 does not answer")
    await cluster.run("op1", "op3")
    await expect(page.locator("#alert")).to_be_hidden()
    await cluster.wait_ready(["op1", "op2", "op3"])
    leader = cluster.nodes["op1"].chains["r1"].replica.leader
    await expect(page.locator("#leader strong")).to_have_text(leader)


def double_signing(cluster, offender):
    (key,), chain_id = cluster.node(offender).keys(), cluster.genesis.chain_id("r1")
    results = (Result(0, 1, *[bytes([filler]) * 32] * 4) for filler in (1, 2))
    signed = (SignedResult(one, key.sign(chain_id, RESULT, encode(one))) for one in results)
    return DoubleSigning(offender, *signed)


async def test_it_shows_who_owes_whom_and_who_cheated(host, page, expect):
    cluster = await host(operators=2)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#debts")).to_have_text("Nothing is owed.")
    await expect(page.locator("#evidence")).to_contain_text("no operator has been caught")

    grant, _ = await play(cluster, 1, {"op1": "ue-3", "op2": "ue-4"})
    await cluster.odu("op1").confirm("r1", [Delivery(1, grant.bits)])
    await settle(cluster)
    # 10 a MHz and millisecond, for 1 MHz and 50 ms.
    await expect(page.locator("#debts")).to_have_text("op2 owes op1 500")
    await expect(page.locator("#operators tr", has_text="op2")).to_contain_text("-500")
    await page.get_by_label("Chain").select_option("global")
    await expect(page.locator("#block")).to_contain_text("ue-3 of op2 paid op1 500 for 1 slot")

    cluster.nodes["op1"].chains["r1"].evidence.append(double_signing(cluster, "op2"))
    deed = "op2 signed two different results for one block, on r1. Barred from leading"
    await expect(page.locator("#evidence")).to_contain_text(deed)
    await expect(page.locator("#operators tr", has_text="op2")).to_contain_text("barred")


async def test_without_a_token_it_shows_health_alone_and_takes_one(host, page, expect):
    cluster = await host(operators=1)
    await play(cluster, 1, {"op1": "ue-1"})
    await page.goto(cluster.endpoint("op1").url + "/#token=wrong")
    await expect(page.locator("#refusal")).to_contain_text("not one of this node's")
    await expect(page.locator("#operators")).to_contain_text("leader")
    assert "ue-1" not in await page.content()
    await page.get_by_label("Token").fill(cluster.node("op1").token() + " ")
    await page.get_by_role("button", name="Unlock").click()
    await expect(page.locator("#service")).to_contain_text("ue-1")
    await page.reload()
    await expect(page.locator("#service")).to_contain_text("ue-1")


async def test_markup_in_an_answer_stays_text(host, page, expect):
    """No name can hold markup, but the page does not count on that."""
    cluster = await host(operators=1)
    await play(cluster, 1, {"op1": "ue-1"})

    async def rename(route):
        response = await route.fetch()
        body = await response.body()
        for name in (b'"ue-1"', b'"op1"'):
            body = body.replace(name, msgspec.json.encode(MARKUP))
        await route.fulfill(response=response, body=body)

    await page.route(lambda url: "/view" in url or "/blocks" in url, rename)
    await page.goto(dashboard_url(cluster.node("op1")))
    for panel in ("#operators", "#leader", "#block"):
        await expect(page.locator(panel)).to_contain_text(MARKUP)
    await expect(page.locator("main img, main b")).to_have_count(0)
    await page.unroute_all(behavior="ignoreErrors")


async def test_thousands_of_users_in_two_regions_fit_a_phone(host, page, expect):
    cluster = await host(operators=2, users=2500, regions=2)
    await play(cluster, 1, {"op1": "ue-9999", "op2": "ue-5002"}, "r2")
    await page.set_viewport_size({"width": 390, "height": 800})
    await page.goto(dashboard_url(cluster.node("op1")))
    await page.locator("#region").select_option("r2")
    await expect(page.locator("#service")).to_contain_text("ue-9999")
    await expect(page.locator("#throughput-about")).to_contain_text("120 of 5,000 users")
    await expect(page.locator("#block h3")).to_have_text("Block 1 of r2")
    assert await page.locator("*").count() < 2000
    assert (await page.locator("body").bounding_box())["width"] == 390
    assert await page.evaluate("() => document.documentElement.scrollWidth") == 390


async def test_it_shows_instant_modes_airtime_and_a_dispute(host, page, expect):
    rules = Rules(mode="instant", fairness="operators", slot_ms=100, deadline_ms=10_000)
    cluster = await host(operators=2, users=1, rules=rules)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#disputes")).to_contain_text("every pair is pooling")
    settings = {"ttis_per_slot": 4, "lag_slots": 1, "first_slot": 1, "patience_s": 30}
    schedulers = [cluster.odu(name).scheduler("r1", **settings) for name in cluster.names]
    await asyncio.gather(*(one.open() for one in schedulers))

    async def run(slots, received_bits):
        for _ in range(slots):
            await asyncio.gather(*(one.ready() for one in schedulers))
            for one in schedulers:
                one.begin_slot()
                one.decide_many(np.eye(2, dtype=int)[[0, 0, 0, 1], None] * 10**6)
                one.end_slot(None, received_bits)

    await run(3, None)
    await expect(page.locator("#service")).to_contain_text("2 users, 1 Mbit/s")
    tip = "Slot 4, op2: 75% to op1, 25% to op2"
    await expect(page.locator(f'#tape [data-tip="{tip}"]')).to_be_visible()
    await expect(page.locator("#shares tbody tr").first).to_contain_text("50%75%")
    await expect(page.locator("#blocks")).to_contain_text("weights, from 2 reports")
    # Each home denies all that it got.
    await run(40, {})
    await expect(page.locator("#disputes")).to_contain_text("op1 and op2 count their service")
    await asyncio.gather(*(one.close() for one in schedulers))


async def test_it_shows_the_city_its_speeds_and_each_pairs_toll(host, page, expect):
    rules = Rules(slot_ms=250, deadline_ms=2000, mode="steering", fairness="operators")
    cluster = await host(operators=3, rules=rules, bandwidth_hz=20_000_000)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#map")).to_contain_text("Only an emulator has a map")
    await expect(page.locator("#service")).to_be_hidden()

    endpoints = [cluster.endpoint(name) for name in cluster.names]
    emulator = Emulator(cluster.genesis, endpoints, Scenario(mode="steering", users=100))
    feed = Feed(emulator)
    tasks = [asyncio.create_task(job) for job in (emulator.run(feed.prepare), feed.run())]
    try:
        await expect(page.locator("#map .sector")).to_have_count(63)
        guests = page.locator("#map g:has(.sector.c0) .users.c1")
        await expect(guests.first).to_be_attached()
        await expect(page.locator("#speeds rect")).to_have_count(8)
        await expect(page.locator("#gain strong")).to_have_class("good")
        await expect(page.locator("#pairs small")).to_have_count(6)
    finally:
        tasks[1].cancel()
        emulator.stop()
        await asyncio.wait(tasks)


CUT_OFF = """() => [...document.querySelectorAll("td, li, strong")].filter((one) => {
    const [box, card] = [one, one.closest(".card")].map((each) => each.getBoundingClientRect());
    return box.width && (box.right > card.right - 16 || one.scrollWidth > one.clientWidth + 1);
}).map((one) => one.textContent)"""


async def test_no_number_is_cut_off_at_any_width(host, page, expect):
    cluster = await host(rules=Rules(fairness="operators", deadline_ms=10_000))
    await play(cluster, 1, {"op1": "ue-3", "op2": "ue-5", "op3": "ue-7", "op4": "ue-1"})

    async def enrich(route):
        view = await (await route.fetch()).json()
        for books in view["settlement"]["operators"]:
            books |= {
                "earned": 4_622_000_000_000,
                "charged": 4_940_410_000_000,
                "net": -318_410_000_000,
            }
        await route.fulfill(json=view)

    await page.route("**/view*", enrich)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#operators")).to_contain_text("-318,410,000,000")
    await expect(page.locator("#blocks tbody tr")).to_have_count(1)
    for width in (1280, 1000, 768, 390, 1280):
        await page.set_viewport_size({"width": width, "height": 800})
        await page.evaluate("() => new Promise(requestAnimationFrame)")
        assert await page.evaluate(CUT_OFF) == [], width
    await expect(page.locator("#operators thead")).to_be_visible()
    await page.unroute_all(behavior="ignoreErrors")


async def test_a_slow_view_is_awaited_and_only_a_frozen_node_is_called_silent(host, page, expect):
    cluster, probes = await host(operators=1), []
    await play(cluster, 1, {"op1": "ue-1"})
    page.on("requestfinished", lambda request: probes.append(request.url.endswith("/healthz")))
    async with cluster.nodes["op1"].services["r1"].pooling._reading:
        await page.goto(dashboard_url(cluster.node("op1")))
        await until(lambda: sum(probes) >= 3)
        assert await page.locator("#state").inner_text() == "Waiting for its view"
        assert await page.locator("#alert").is_hidden()
    await expect(page.locator("#service")).to_contain_text("ue-1")
    await page.route("**/*", lambda route: None)
    await expect(page.locator("#alert")).to_contain_text("op1 does not answer")
    await page.unroute_all(behavior="ignoreErrors")


async def test_it_leads_with_no_figure_that_has_gone_stale(host, page, expect):
    cluster = await host(operators=1)
    await serve(cluster, 8)
    rates = {"throughput_kbps": [30], "isolated_throughput_kbps": [20]}
    measured = measurements_of(slots=8, users=["ue-1"], on_time_fraction=1, **rates)
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#slots strong")).to_have_text("8")
    await cluster.odu("op1").show("r1", measured)
    await expect(page.locator("#gain strong")).to_have_text("+50%")
    await expect(page.locator("#gain h2")).to_have_text("Users")
    for figure in ("#on-time strong", "#delay strong"):
        await expect(page.locator(figure)).to_have_text("–")


async def test_quick_grants_that_no_odu_uses_are_not_shown_as_pooled(host, page, expect):
    cluster = await host(operators=1)
    await page.goto(dashboard_url(cluster.node("op1")))

    async def shows_none():
        await cluster.odu("op1").report("r1", [UserCsi("ue-1", snr_db=0)])
        return await page.locator("#on-time strong").all_inner_texts() == ["0%"]

    await until(shows_none, every_s=0.1)


async def test_it_shows_open_proposals_and_whose_vote_they_await(host, page, expect):
    cluster = await host()
    await page.goto(dashboard_url(cluster.node("op1")))
    await expect(page.locator("#proposals")).to_have_text("None is open.")
    proposal = await cluster.odu("op2").governance.propose(SetRules("r1", mode="instant"))
    await cluster.odu("op3").governance.vote(proposal.id, approve=False)
    words = "1. op2 proposes to run r1 with instant mode. {} of 3 votes; against: op3."
    await expect(page.locator("#proposals")).to_have_text(f"{words.format(1)} awaits op1")
    await cluster.odu("op1").governance.vote(proposal.id, approve=True)
    await expect(page.locator("#proposals")).to_have_text(words.format(2))


async def test_it_says_what_keeps_its_own_node_from_serving(host, page, expect):
    cluster, changes = await host(operators=1), {}

    async def alter(route):
        view = await (await route.fetch()).json()
        await route.fulfill(json=view | {"status": view["status"] | changes})

    await page.route("**/view*", alter)
    await page.goto(dashboard_url(cluster.node("op1")))
    changes["certificate_warning"] = "the TLS certificate expires soon"
    await expect(page.locator("#alert")).to_have_text("On op1, the TLS certificate expires soon.")
    chains = msgspec.to_builtins((await cluster.odu("op1").status()).chains)
    changes["chains"] = [one | {"obstacle": "not signing: it has no key"} for one in chains]
    await expect(page.locator("#alert")).to_have_text("op1 is not signing: it has no key.")
    changes["chains"] = []
    await expect(page.locator("#state")).to_have_text("No chain")
    await page.unroute_all(behavior="ignoreErrors")
