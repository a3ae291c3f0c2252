import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import find_peaks

from appliance.core.events import Sample
from appliance.phase.decider import Decider
from appliance.phase.published import local_maxima
from tests.support import profile_with, pupilbox


def wander(seed, seconds=30, rate_hz=60):
    rng = np.random.default_rng(seed)
    time_s = np.arange(seconds * rate_hz) / rate_hz
    size = (
        50
        + 3 * np.sin(2 * time_s)
        + 2 * np.sin(0.7 * time_s + seed)
        + rng.normal(0, 0.05, len(time_s))
    )
    return [Sample(float(t), float(s)) for t, s in zip(time_s, size, strict=True)]


def events_of(samples, **sections):
    decider = Decider(profile_with(phase={"detector": "published"}, **sections))
    return [event for sample in samples for event in decider.step(sample)]


def test_replay_matches_the_authors_program(shared, tmp_path):
    golden = shared / "data/golden"
    trace = golden / "published_trace.csv.gz"
    result = pupilbox(
        "replay", trace, "--profile", "human", "--detector", "published", "--out", tmp_path
    )
    assert result.exit_code == 0
    ours, theirs = (
        {
            (round(e.time_s, 4), e.kind, e.accepted)
            for e in pd.read_csv(path).itertuples()
            if e.time_s > 6
        }
        for path in (tmp_path / "events.csv", golden / "published_events.csv")
    )
    assert len(theirs) > 750
    assert ours == theirs


@given(st.lists(st.integers(0, 4), min_size=1, max_size=30))
def test_local_maxima_are_scipys(values):
    values = np.array(values, float)
    assert list(local_maxima(values)) == list(values[find_peaks(values)[0]])


def test_nothing_fires_before_the_first_baseline():
    events = events_of(wander(0))
    early = [event for event in events if event.time_s < 5]
    assert {event.reason for event in early} == {"warm-up", "interval"}
    assert any(event.accepted for event in events)


def test_a_baseline_that_is_mostly_missing_does_not_end_the_warm_up():
    samples = [Sample(s.time_s, None) if s.time_s < 4 else s for s in wander(0)]
    assert min(event.time_s for event in events_of(samples) if event.accepted) > 10


@pytest.mark.parametrize("rate_hz", [10, 25, 60, 500])
def test_it_decides_once_a_block_at_any_rate(rate_hz):
    steps_s = np.diff([event.time_s for event in events_of(wander(1, 20, rate_hz))])
    assert steps_s.min() == pytest.approx({10: 0.2, 25: 0.08, 60: 0.1, 500: 0.1}[rate_hz], rel=0.03)


@pytest.mark.parametrize("times", ["a burst first", "always in threes"])
def test_samples_microseconds_apart_do_not_set_the_block(times):
    even = wander(1)
    if times == "a burst first":
        samples = [Sample(-0.1 + n * 1e-6, 50) for n in range(70)] + even
    else:
        samples = [Sample(n // 3 / 20 + n % 3 * 1e-6, s.pupil) for n, s in enumerate(even)]
    events = events_of(samples)
    assert sum(event.accepted for event in events) >= 6
    assert np.median(np.diff([event.time_s for event in events])) == pytest.approx(0.1, rel=0.1)


def test_a_gap_in_time_is_not_bridged():
    before = [Sample(n / 60, 50 + 0.01 * (n % 3)) for n in range(420)]
    after = [Sample(20 + n / 60, 80 + 0.01 * (n % 3)) for n in range(60)]
    assert not [event for event in events_of(before + after) if event.kind == "dilation"]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 1799))
def test_cutting_the_input_short_changes_no_earlier_event(seed, count):
    samples = wander(seed)
    whole = [event for event in events_of(samples) if event.time_s <= samples[count - 1].time_s]
    assert events_of(samples[:count]) == whole
