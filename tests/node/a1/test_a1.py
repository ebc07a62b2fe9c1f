"""The A1-P v2 routes, with the status codes of O-RAN's OpenAPI file, and the example rApp."""

import runpy
from pathlib import Path

import aiohttp
import jsonschema

from tests.node.serving import serve
from tests.waiting import until

TYPE = "/A1-P/v2/policytypes/BCPFS_Scheduling_1.0.0"
POLICY = f"{TYPE}/policies/p1"
FAST = {"scope": {"regionId": "r1"}, "alphaInverse": 50}


async def ask(cluster, name, method, path, *, role="admin", **options):
    headers = {"Authorization": f"Bearer {cluster.node(name).token(role)}"}
    url = cluster.node(name).url() + path
    async with aiohttp.request(method, url, headers=headers, **options) as answer:
        answer.document = await answer.json(content_type=None)
        return answer


async def test_a_policy_is_enforced_once_a_quorum_has_put_it_and_until_one_deletes_it(
    host, consumer
):
    cluster, (url, received) = await host(), consumer
    edges = [node.chains["r1"] for node in cluster.nodes.values()]
    schemas = (await ask(cluster, "op1", "GET", TYPE)).document
    jsonschema.validate(FAST, schemas["policySchema"])

    query = {"notificationDestination": url}
    made = await ask(cluster, "op1", "PUT", POLICY, json=FAST, params=query)
    assert (made.status, made.headers["Location"], made.document) == (201, POLICY, FAST)
    assert (await ask(cluster, "op1", "PUT", POLICY, json=FAST, params=query)).status == 200
    assert (await ask(cluster, "op1", "GET", f"{TYPE}/policies")).document == ["p1"]
    await ask(cluster, "op2", "PUT", POLICY, json=FAST)
    waiting = (await ask(cluster, "op2", "GET", f"{POLICY}/status")).document
    assert (waiting["enforceStatus"], waiting["detail"]) == (
        "NOT_ENFORCED",
        "proposal 1 has 2 of 3 votes",
    )
    assert {edge.state.config.rules.alpha_inverse for edge in edges} == {10_000}

    await ask(cluster, "op3", "PUT", POLICY, json=FAST)
    enforced = await received.get()
    await cluster.wait_level()
    assert enforced["enforceStatus"] == "ENFORCED"
    assert enforced["inForceFrom"] == {"r1": 2}
    assert {edge.state.config.rules.alpha_inverse for edge in edges} == {50}
    assert (await ask(cluster, "op4", "GET", POLICY)).document == FAST
    assert (await ask(cluster, "op4", "PUT", f"{TYPE}/policies/p2", json=FAST)).status == 409
    for status in (waiting, enforced):
        jsonschema.validate(status, schemas["statusSchema"])

    for name in ("op2", "op3", "op4"):
        assert (await ask(cluster, name, "DELETE", POLICY)).status == 204
    assert (await received.get())["enforceStatus"] == "NOT_ENFORCED"
    assert (await ask(cluster, "op4", "GET", POLICY)).status == 404
    await until(lambda: {edge.state.config.rules.alpha_inverse for edge in edges} == {10_000})


async def test_unfit_requests_get_the_specifications_codes(host):
    cluster = await host(operators=2)
    assert (await ask(cluster, "op1", "GET", "/A1-P/v2/policytypes")).document == [TYPE[21:]]
    for method, path, options, status in [
        ("GET", "/A1-P/v2/policytypes/other", {}, 404),
        ("PUT", "/A1-P/v2/policytypes/other/policies/p1", {"json": FAST}, 404),
        ("GET", f"{POLICY}/status", {}, 404),
        ("DELETE", POLICY, {}, 404),
        ("POST", POLICY, {}, 405),
        ("PUT", POLICY, {"json": FAST, "role": "odu"}, 403),
        ("PUT", POLICY, {"data": "{"}, 400),
        ("PUT", POLICY, {"json": []}, 400),
        ("PUT", POLICY, {"json": {}}, 400),
        ("PUT", POLICY, {"json": {"alphaInverse": 1}}, 400),
        ("PUT", POLICY, {"json": {**FAST, "scope": {"regionId": "r9"}}}, 400),
        ("PUT", POLICY, {"json": {"userWeights": [{"ueId": "nobody", "weight": 2}]}}, 400),
        ("PUT", POLICY, {"json": {"userWeights": [{"ueId": "ue-1", "weight": 11}]}}, 400),
        ("PUT", POLICY, {"json": FAST, "params": {"notificationDestination": "nowhere"}}, 400),
        ("PUT", f"{TYPE}/policies/a%20b", {"json": FAST}, 400),
    ]:
        answer = await ask(cluster, "op1", method, path, **options)
        assert (answer.status, answer.content_type) == (status, "application/problem+json"), options

    # A second version takes back the vote for the first, and a DELETE that for the second.
    governance = cluster.odu("op1").governance
    await ask(cluster, "op1", "PUT", POLICY, json=FAST)
    assert (await ask(cluster, "op1", "PUT", POLICY, json={"alphaInverse": 9})).status == 200
    assert [one.motion.policy.alpha_inverse for one in await governance.proposals()] == [9]
    await ask(cluster, "op1", "DELETE", POLICY)
    assert await governance.proposals() == []
    assert [one.status for one in await governance.proposals(closed=True)] == ["withdrawn"] * 2


async def test_operators_who_run_the_example_rapp_agree_on_a_weight_for_the_worst_served(host):
    cluster = await host(operators=2)
    await serve(cluster, 8, snr_db={"ue-4": -20})
    await cluster.odu("op1").accounting.settle("r1")
    await cluster.wait_level()
    rapp = runpy.run_path(Path(__file__).parents[3] / "examples" / "rapp.py")
    for name in cluster.names:
        endpoint = rapp["Endpoint"](name, cluster.node(name).url(), cluster.node(name).token())
        await rapp["main"](cluster.genesis, endpoint, "r1", 1, 1)
    edge = cluster.nodes["op1"].chains["r1"]
    await until(lambda: edge.state.user_policy.weights is not None)
    assert edge.state.user_policy.weights.tolist() == [1000, 1000, 1000, 2000]


async def test_a_minimum_rate_is_given_and_one_that_cannot_be_is_reported(host):
    cluster = await host(operators=1, users=4)
    minimums = [{"ueId": "ue-1", "rateBps": 400_000.0}, {"ueId": "ue-2", "rateBps": 10**9}]
    await ask(cluster, "op1", "PUT", POLICY, json={"minimumRates": minimums[:1]})
    config = lambda: cluster.nodes["op1"].global_chain.state.config  # noqa: E731
    await until(lambda: config().policies["p1"].in_force)
    await serve(cluster, 60)
    status = (await ask(cluster, "op1", "GET", f"{POLICY}/status")).document
    assert (status["detail"], status["unmetMinimums"]) == ("in force", [])

    await ask(cluster, "op1", "PUT", POLICY, json={"minimumRates": minimums[1:]})
    await until(lambda: config().policies["p1"].in_force)
    status = (await ask(cluster, "op1", "GET", f"{POLICY}/status")).document
    jsonschema.validate(status, (await ask(cluster, "op1", "GET", TYPE)).document["statusSchema"])
    (unmet,) = status["unmetMinimums"]
    assert (status["enforceStatus"], unmet["ueId"], unmet["regionId"]) == ("ENFORCED", "ue-2", "r1")
    assert 0 < unmet["meanBps"] < 10**6
    assert "not met: 1 of 1" in status["detail"]
