import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.clock_map import ClockMap


def feed(clocks, device, start_s, count, rng, read_after_s=0.0):
    """Trips of 0.2 ms each way with jitter. One leg in five is held up for up to 0.3 s."""

    def leg_s():
        return 0.0002 + rng.expovariate(5000) + (rng.random() < 0.2) * rng.uniform(0, 0.3)

    for sent_s in (start_s + 0.5 * index for index in range(count)):
        there_s = sent_s + leg_s()
        clocks.add(sent_s, device(there_s), there_s + leg_s() + read_after_s)
    return sent_s


@given(st.floats(-1e6, 2e9), st.floats(-9e-4, 9e-4), st.integers(0, 1000))
def test_finds_offset_and_drift_despite_slow_trips(offset_s, drift, seed):
    def device(host_s):
        return offset_s + host_s * (1 + drift)

    clocks = ClockMap()
    now_s = feed(clocks, device, 1000, 130, random.Random(seed))
    assert clocks.to_host_s(device(now_s + 1)) == pytest.approx(now_s + 1, abs=1e-4)
    assert clocks.to_device_s(now_s) == pytest.approx(device(now_s), abs=1e-4)
    assert clocks.drift == pytest.approx(drift, abs=5e-6)


def test_answers_read_late_do_not_shift_the_map():
    clocks = ClockMap(late_reads=True)
    now_s = feed(clocks, lambda host_s: host_s - 900, 1000, 60, random.Random(1), 0.05)
    assert clocks.to_host_s(now_s - 900) == pytest.approx(now_s, abs=3e-4)


@pytest.mark.parametrize("step_s", [-3600, -0.3, 0.3, 3600])
def test_a_device_clock_that_is_set_is_followed_at_once(step_s):
    clocks = ClockMap()
    feed(clocks, lambda host_s: host_s, 1000, 40, random.Random(2))
    clocks.add(1020, 1020.001 + step_s, 1020.002)
    assert clocks.to_host_s(1021 + step_s) == pytest.approx(1021, abs=1e-4)


def test_a_short_burst_gives_an_offset_but_no_drift():
    clocks = ClockMap()
    assert not clocks.ready
    with pytest.raises(ValueError, match="first round trip"):
        clocks.to_host_s(0)
    clocks.add(10.000, 5.0009, 10.001)
    clocks.add(10.002, 5.0021, 10.003)
    assert clocks.drift == 0
    assert clocks.to_host_s(105) == pytest.approx(110, abs=1e-4)
