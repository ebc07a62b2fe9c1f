from unittest import mock

from bcpfs_node.timing.clock import TICK_MS, Clock


def test_the_clock_measures_how_late_its_ticks_come():
    for late_ms, expected_ms in ((0, 0), (31, 30)):
        with mock.patch("bcpfs_node.timing.clock.monotonic", return_value=0) as monotonic:
            clock = Clock()
            for _ in range(200):
                monotonic.return_value += (TICK_MS + late_ms) / 1000
                clock.tick()
        assert round(clock.lag_ms) == expected_ms
