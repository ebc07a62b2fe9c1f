import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs_contracts.arithmetic.logarithm import FRACTION_BITS, LOG_ZERO, MAX_ERROR, log2
from bcpfs_contracts.arithmetic.rates import (
    MAX_BANDWIDTH_HZ,
    MAX_CHANNEL_RATE_BPS,
    MAX_SNR_MICRO,
    cqi_of,
    rate_bps,
)

MODELS = ["shannon", "linear", "cqi"]


def rates(values, is_cqi=None, model="shannon", profile="default", bandwidth_hz=10**6, **options):
    flags = None if is_cqi is None else np.array(is_cqi)
    return rate_bps(
        np.array(values), flags, model=model, profile=profile, bandwidth_hz=bandwidth_hz, **options
    ).tolist()


def test_the_logarithm_is_within_its_stated_error_and_never_decreases():
    spread = (2 ** np.random.default_rng(0).uniform(0, 62.99, 200_000)).astype(np.int64)
    knots = np.arange(4096, 8193) << 19
    values = np.sort(np.concatenate([spread, knots - 1, knots, knots + 1, [1, 2**63 - 1]]))
    logs = log2(values)
    assert np.abs(logs - np.log2(values) * 2**FRACTION_BITS).max() <= MAX_ERROR
    assert (np.diff(logs) >= 0).all()
    assert (log2(np.zeros(2000, np.int64)) == log2(np.array([0]))).all()
    assert log2(np.array([0])) == LOG_ZERO
    assert (log2(values[::500]) == logs[::500]).all()


@given(
    st.integers(0, MAX_SNR_MICRO) | st.just(MAX_SNR_MICRO),
    st.integers(0, MAX_BANDWIDTH_HZ) | st.just(MAX_BANDWIDTH_HZ),
)
def test_rates_follow_their_formulas_up_to_the_limits(snr_micro, bandwidth_hz):
    snr = snr_micro / 1e6
    shannon, linear, cqi = (rates([snr_micro], None, m, "default", bandwidth_hz)[0] for m in MODELS)
    assert abs(shannon - bandwidth_hz * math.log2(1 + snr)) <= 0.5 + 2e-8 * bandwidth_hz
    expected = min(bandwidth_hz * snr / math.log(2), MAX_CHANNEL_RATE_BPS)
    assert abs(linear - expected) <= 0.5 + 1e-7 * expected
    assert 0 <= cqi <= shannon


@pytest.mark.parametrize("table", [1, 2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_a_reported_cqi_gives_the_efficiency_of_the_3gpp_table(shared, table, model):
    row = re.search(f"- Table {table}: (.*)", (shared / "traces/README.md").read_text())[1]
    expected = [0] + [1000 * math.prod(map(int, entry.split("/"))) for entry in row.split()]
    assert rates(range(16), [True] * 16, model, bandwidth_hz=1_024_000, cqi_table=table) == expected


def test_snr_and_cqi_mix_in_one_array_with_a_bandwidth_for_each_operator():
    values, is_cqi = [[15, 10**6], [0, 3 * 10**6], [9, 9]], [[True, False]] * 3
    bandwidth_hz = np.array([[1024], [2048], [0]])
    assert rates(values, is_cqi, bandwidth_hz=bandwidth_hz) == [[5688, 1024], [0, 4096], [0, 0]]


def test_an_snr_maps_to_the_highest_cqi_that_capacity_supports():
    # CQI 1 carries 0.1523 bit/s/Hz, which needs an SNR of 0.1114; CQI 7 needs 1.7829.
    assert rates([111_000, 112_000, 10**14], model="cqi", bandwidth_hz=1024) == [0, 156, 5688]
    assert [cqi_of(snr, False) for snr in (1_780_000, 1_790_000, MAX_SNR_MICRO)] == [6, 7, 15]


def test_a_grant_below_the_tables_range_carries_the_most_robust_cqi():
    assert cqi_of(1000, False) == 1
    assert cqi_of(11, True) == 11


def test_only_the_solidity_profile_reads_a_dead_channel_as_0_db():
    assert [rates([0], model=model) for model in MODELS] == [[0]] * 3
    assert rates([0, 10**6, 10**14], profile="solidity") == [
        1_443_000,
        1_443_000,
        MAX_CHANNEL_RATE_BPS,
    ]
    assert rates([0, 1], [True, True], profile="solidity") == [0, 152_000]


def test_the_link_mapping_gives_the_cqis_that_ns3_gives():
    snr_micro = [round(10 ** (6 + db / 10)) for db in (0, 10, 17)]
    assert [cqi_of(snr, False, 1, "link") for snr in snr_micro] == [2, 7, 11]
    assert [cqi_of(snr, False, 1, "capacity") for snr in snr_micro] == [5, 11, 15]


@pytest.mark.parametrize("table", [1, 2, 3])
def test_the_link_mapping_follows_its_formula(table):
    options = {"model": "cqi", "bandwidth_hz": 1_024_000, "cqi_table": table}
    steps = np.array(rates(range(16), [True] * 16, **options))
    snr_micro = np.geomspace(10**4, 10**10, 500).astype(np.int64)
    bound = 1_024_000 * np.log2(1 + snr_micro / 1e6 / (-np.log(5 * 5e-5) / 1.5))
    expected = steps[steps.searchsorted(bound, "right") - 1]
    assert rates(snr_micro, cqi_mapping="link", **options) == expected.tolist()
