"""The chain's clock, the months that it closes, and the invoices that they prove."""

from datetime import UTC, datetime
from itertools import permutations

import pytest
from msgspec.structs import replace

from bcpfs_contracts.common.events import AirtimeTotal, ServiceTotal
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.dating import CLOCK
from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_contracts.global_chain.invoices import Supply, invoice_at, verify_invoice
from bcpfs_contracts.global_chain.months import MONTHS_KEPT, month_of, name_of, start_of
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import InputError, VerificationError
from tests.contracts.layers import KEYS, Layers, causes, only

HOURS_8 = 8 * 3600


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


EVE = at("2026-12-31T20:00")


def clock(layers, *times_s):
    global_id = layers.genesis.chain_id(GLOBAL)
    return calls.SetClock(
        {
            name: calls.ClockReading(time_s, key.sign(global_id, CLOCK, encode(time_s)))
            for (name, key), time_s in zip(KEYS.items(), times_s, strict=False)
        }
    )


def set_clock(layers, text):
    members = len(layers.state.validators.keys)
    assert not causes(layers.call("op1", clock(layers, *[at(text)] * members)))


def bill(layers, server, home, slots, relays_time_s=0):
    """At 500 a slot. Returns the bill's time."""
    total = ServiceTotal(server, f"ue-{home[2:]}", home, 10, 10**6, slots, 900, 800)
    anchor = calls.Anchor("r1", layers.made_up_summary(service=(total,)), relays_time_s)
    return only(EpochAnchored, layers.call("op1", anchor))[0].time_s


def invoice(layers, operator, month):
    made = invoice_at(layers.genesis, layers.tips[GLOBAL], operator, month)
    return verify_invoice(layers.genesis, made)


def test_the_calendar_is_the_gregorian_one():
    for month in (*range(12 * 440), 12 * 8030 - 1):
        start_s = at(f"{name_of(month)}-01")
        assert (start_of(month), month_of(start_s)) == (start_s, month)
        assert month_of(start_s - 1) == month - 1


@pytest.mark.parametrize("operators", [3, 4, 7])
@pytest.mark.parametrize("wrong_s", [EVE + HOURS_8, calls.MAX_TIME_S, EVE - 90 * 86_400, 0])
def test_one_wrong_clock_moves_no_bill_though_it_is_the_relays(operators, wrong_s):
    layers = Layers(operators)
    assert not causes(layers.call("op1", clock(layers, wrong_s, *[EVE] * (operators - 1))))
    assert bill(layers, "op1", "op2", 1, wrong_s) == EVE
    assert invoice(layers, "op1", "2026-12").net == 500


def test_a_liar_who_picks_the_readings_stays_between_honest_clocks():
    layers = Layers()
    layers.call("op1", clock(layers, 0, EVE, EVE + 1))
    assert layers.state.clock_s == EVE
    layers.call("op1", clock(layers, EVE + HOURS_8, EVE + 1, EVE + 2))
    assert layers.state.clock_s == EVE + 2
    assert not causes(layers.call("op1", clock(layers, EVE - 5, EVE - 5, EVE - 5)))
    assert layers.state.clock_s == EVE + 2

    later = clock(layers, *[EVE + HOURS_8] * 3).readings
    for readings in (
        {name: later[name] for name in ("op1", "op2")},
        dict.fromkeys(later, later["op1"]),
        clock(Layers(operators=5), *[EVE + HOURS_8] * 3).readings,
        {**clock(layers, *[EVE + HOURS_8] * 5).readings},
    ):
        assert causes(layers.call("op1", calls.SetClock(readings))) == ["invalid"]
        assert layers.state.clock_s == EVE + 2


@pytest.fixture
def two_months():
    layers = Layers()
    set_clock(layers, "2026-12-31T20:00")
    for server, home, slots in [("op1", "op2", 7), ("op2", "op1", 2), ("op3", "op1", 1)]:
        bill(layers, server, home, slots)
    bill(layers, "op1", "op1", 9)
    layers.anchor(airtime=(AirtimeTotal("op1", "ue-2", "op2", 10, 10**6, 4, 90, 80, 1_500_000),))
    layers.call("op1", calls.RecordPayment("op2", 1000))
    set_clock(layers, "2027-01-01T00:00")
    bill(layers, "op2", "op1", 1)
    layers.call("op1", calls.RecordPayment("op2", 50))
    return layers


def test_an_invoice_has_each_way_the_payments_and_the_net(two_months):
    december = invoice(two_months, "op1", "2026-12")
    assert (december.since_s, december.until_s, december.is_final) == (EVE, at("2027-01-01"), True)
    op2, op3 = december.counterparties
    assert (op2.served, op2.received) == (
        Supply(2, 425, 880, 4250, 0),
        Supply(1, 100, 800, 1000, 0),
    )
    assert (op2.net, op2.payments_received, op2.payments_made, op2.due) == (3250, 1000, 0, 2250)
    assert (op3.net, december.net, december.due) == (-500, 2750, 1750)

    january = invoice(two_months, "op1", "2027-01")
    op2, op3 = january.counterparties
    assert not january.is_final
    assert (op2.brought_forward, op2.net, op2.due, op3.due) == (2250, -500, 1700, -500)
    assert invoice(two_months, "op4", "2026-12").counterparties == []


def test_both_parties_get_the_same_figures_and_they_end_at_the_books(two_months):
    def between(operator, other, month):
        found = invoice(two_months, operator, month).counterparties
        return next(one for one in found if one.name == other)

    for one, other in (*permutations(["op1", "op2"]), *permutations(["op1", "op3"])):
        for month in ("2026-12", "2027-01"):
            ours, theirs = between(one, other, month), between(other, one, month)
            assert (ours.served, ours.payments_made) == (theirs.received, theirs.payments_received)
            assert (ours.net, ours.due) == (-theirs.net, -theirs.due)
        assert ours.due == two_months.state.books.owed(one, other)


def test_no_altered_invoice_passes(two_months):
    genesis, real = two_months.genesis, invoice(two_months, "op1", "2026-12")
    proof, (op2, op3) = real.proof, real.counterparties
    cheaper = proof.sheet.replace(b'"cost":1000', b'"cost":100')
    unsigned = replace(proof.certificate, signatures=proof.certificate.signatures[:2])
    for change, cause in [
        ({"counterparties": [op2]}, "counterparties"),
        ({"counterparties": [replace(op2, payments_received=0), op3]}, "counterparties"),
        ({"due": 1}, "due"),
        ({"month": "2027-01"}, "month"),
        ({"proof": invoice(two_months, "op2", "2026-12").proof}, "operator"),
        ({"proof": replace(proof, sheet=cheaper)}, "not in the certified state"),
        ({"proof": replace(proof, certificate=unsigned)}, "quorum"),
    ]:
        with pytest.raises(VerificationError, match=cause):
            verify_invoice(genesis, replace(real, **change))
    with pytest.raises(VerificationError, match="is_final"):
        verify_invoice(genesis, replace(invoice(two_months, "op1", "2027-01"), is_final=True))
    with pytest.raises(VerificationError, match="another network"):
        verify_invoice(Layers(operators=5).genesis, real)


def test_a_closed_month_outlasts_a_snapshot_a_leaver_and_a_standstill(two_months):
    layers, before = two_months, invoice(two_months, "op3", "2026-12")
    layers.enact(calls.RemoveOperator("op3"))
    readings = clock(layers, *[at("2028-12-02")] * 4).readings
    layers.call("op1", calls.SetClock({k: one for k, one in readings.items() if k != "op3"}))
    restored = GlobalState.restore(layers.state.dump())
    assert (restored.hash, len(restored.months)) == (layers.state.hash, MONTHS_KEPT)
    assert replace(invoice(layers, "op3", "2026-12"), proof=before.proof) == before
    idle = invoice(layers, "op3", "2027-06")
    assert (idle.is_final, idle.net, idle.due) == (True, 0, 500)

    readings = clock(layers, *[calls.MAX_TIME_S] * 4).readings
    layers.call("op1", calls.SetClock({k: one for k, one in readings.items() if k != "op3"}))
    assert len(layers.state.months) == MONTHS_KEPT
    with pytest.raises(InputError, match="go back to 9997-12"):
        invoice(layers, "op1", "2026-12")


def test_a_block_leaves_the_state_before_it_as_it_was(two_months):
    before = two_months.state
    dumped = before.dump()
    bill(two_months, "op4", "op1", 1)
    set_clock(two_months, "2027-02-01")
    assert before.dump() == dumped


def test_version_1_keeps_the_relays_time_and_its_debts_are_brought_forward():
    layers = Layers(protocol=1)
    assert causes(layers.call("op1", clock(layers, EVE, EVE, EVE))) == ["invalid"]
    assert (bill(layers, "op1", "op2", 3, 77), layers.state.months) == (77, ())
    with pytest.raises(InputError, match="protocol version 2"):
        invoice(layers, "op1", "2026-12")
    layers.call("op1", layers.consents("op1", "op2", "op3"))
    bill(layers, "op1", "op2", 1)
    set_clock(layers, "2026-12-24")
    (op2,) = invoice(layers, "op1", "2026-12").counterparties
    assert (op2.brought_forward, op2.net, op2.due) == (1500, 500, 2000)
    with pytest.raises(InputError, match="2027-01 has not begun"):
        invoice(layers, "op1", "2027-01")
