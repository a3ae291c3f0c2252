import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.analysis.phase_truth import find_phase_truth
from appliance.config.profile import BUILT_IN, load_profile
from appliance.core.events import PHASES, Sample
from appliance.phase.decider import Decider
from appliance.vision.loading import build_meter
from appliance.vision.observation import observe
from hw.sim.eye import EyePose
from hw.sim.subject import VirtualSubject, film
from tests.phase.traces import blink, events_of, fired_s, pupil, samples_of, wave
from tests.support import armed, profile_with, pupilbox, read_recording, virtual_daemon

seeds = st.integers(0, 1000)


def share_right(events, time_s, size, lead_s=0.0):
    truth = find_phase_truth(time_s, size)
    hits = [truth.phases["strict"][k][truth.places(fired_s(events, k) + lead_s)] for k in PHASES]
    assert all(map(len, hits))
    return np.concatenate(hits).mean()


@pytest.mark.parametrize("name", BUILT_IN)
def test_it_is_the_default(name):
    assert load_profile(name).phase.detector == "forecast"


@pytest.mark.parametrize(
    ("rate_hz", "uneven"), [(10, False), (30, True), (60, False), (1000, False), (300, True)]
)
def test_it_is_soon_ready_and_right_at_any_rate(rate_hz, uneven):
    rng = np.random.default_rng(1)
    time_s = np.cumsum(rng.uniform(1 - 0.6 * uneven, 1 + 0.6 * uneven, 75 * rate_hz)) / rate_hz
    size = wave(time_s, 1) + rng.normal(0, 0.02, len(time_s))
    decider, events, ready_s = Decider(profile_with()), [], np.inf
    for sample in samples_of(time_s, size):
        events += decider.step(sample)
        if decider.probabilities and sum(decider.probabilities.values()):
            ready_s = min(ready_s, sample.time_s)
    assert 5 < ready_s < 15
    assert tuple(decider.probabilities) == PHASES
    assert len(fired_s(events)) >= 12
    assert share_right(events, time_s, size) >= 0.85


def test_a_lead_fires_that_much_earlier():
    time_s, size = pupil(200, 30, seed=2)
    truth, lags_s = find_phase_truth(time_s, size), []
    for lead_ms in (0, 350):
        events = events_of(samples_of(time_s, size), phase={"lead_ms": lead_ms})
        turns = [truth.lags_s(k, truth.places(fired_s(events, k))) for k in ("peak", "trough")]
        lags_s.append(np.median(np.concatenate(turns)))
        assert share_right(events, time_s, size, lead_ms / 1000) > 0.8
    assert lags_s == pytest.approx([0, -0.35], abs=0.13)


@settings(max_examples=6)
@given(seeds, st.integers(200, 799))
def test_cutting_the_input_short_changes_no_earlier_event(seed, count):
    samples = samples_of(*pupil(40, seed=seed, blinks=True))
    whole = events_of(samples)
    assert whole
    assert events_of(samples[:count]) == [e for e in whole if e.frame < count]


@settings(max_examples=6)
@given(seeds, st.floats(1e-6, 1e6), st.integers(0, 10**6))
def test_neither_the_unit_nor_the_clocks_origin_changes_an_event(seed, factor, origin_s):
    time_s, size = pupil(40, seed=seed, blinks=True)
    size = np.round(20 * size)  # whole numbers, as trackers give, are the likeliest to tie
    plain, moved = (
        [replace(event, time_s=0, capture_time_s=0) for event in events_of(samples_of(*trace))]
        for trace in ((time_s, size), (time_s + origin_s, size * factor))
    )
    assert plain
    assert plain == moved


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(1e-6, 30), st.none() | st.floats(1e-9, 1e9)), max_size=30))
def test_no_samples_break_it(wild):
    decider, time_s = Decider(profile_with()), 12.0
    samples = samples_of(*pupil(12, 10))
    for step_s, size in wild * 4:
        samples.append(Sample(time_s := time_s + step_s, size))
    for sample in samples:
        decider.step(sample)
        values = [*(decider.probabilities or {}).values(), decider.level or 0]
        assert all(0 <= value <= 1 for value in values)


def test_the_virtual_eye_fires_and_a_replay_agrees(clock, tmp_path):
    with armed(virtual_daemon(clock), tmp_path / "live") as daemon:
        daemon.run(22)
    result = pupilbox("replay", tmp_path / "live", "--profile", "human", "--out", tmp_path / "r")
    assert result.exit_code == 0
    live, again = (read_recording(tmp_path / name)[2] for name in ("live", "r"))
    columns = ["capture_time_s", "kind", "accepted", "reason", "detail"]
    assert live.accepted.sum() >= 3
    assert (
        live[live.output != ""][columns].to_numpy().tolist() == again[columns].to_numpy().tolist()
    )


def test_nothing_fires_in_a_blink_or_at_its_edges_or_across_a_gap():
    time_s, size = pupil(240, 30, blinks=True)
    kept = (time_s % 40 < 35) | (time_s < 10)
    size = size + 5 * (time_s // 40 % 2)
    times_s = fired_s(events_of(samples_of(time_s[kept], size[kept]), gate={"interval_s": 0.5}))
    into_s = times_s % 6.3 - 3.15
    assert len(times_s) > 35
    assert not ((into_s > -0.07) & (into_s < 0.4)).any()
    assert (times_s % 40 > 0.2).all()


@pytest.mark.parametrize(
    ("rate_hz", "noise", "shift"), [(10, 0.01, 0.02), (30, 0.002, 0.02), (20, 0, 0), (25, 0.02, 0)]
)
def test_a_constant_pupil_fires_nothing_in_ten_minutes(rate_hz, noise, shift):
    rng = np.random.default_rng(rate_hz)
    time_s = np.arange(600 * rate_hz) / rate_hz
    gaze = rng.normal(0, shift, 2000)[np.cumsum(rng.random(len(time_s)) < 0.5 / rate_hz)]
    size = blink(time_s, 4 * (1 + gaze + rng.normal(0, noise, len(time_s))))
    assert not events_of(samples_of(time_s, size))


def test_a_pupil_that_stops_moving_stops_firing():
    time_s, size = pupil(180)
    size[time_s > 60] = size[1200] + np.random.default_rng(0).normal(0, 0.02, (time_s > 60).sum())
    assert 50 < fired_s(events_of(samples_of(time_s, size))).max() < 62


def test_lids_and_gaze_on_a_constant_rendered_pupil_fire_nothing():
    subject, profile = VirtualSubject(swing=0), profile_with(gate={"interval_s": 0.5})

    def pose(time_s):
        if time_s < 14:
            return subject.pose(time_s)
        if time_s < 30:  # the lid comes down ever further, and rises each time
            depth = (0.4, 0.5, 0.7, 1)[int((time_s - 14) // 4)]
            return EyePose(56, closure=depth * np.sin(np.pi * (time_s - 14) / 4) ** 2)
        return EyePose(56, (40 * np.sin(np.pi * (time_s - 30) / 8) ** 2, 0))

    meter, decider, events, valid = build_meter(profile.vision), Decider(profile), [], []
    for frame, _ in zip(film(pose, 12), range(12 * 46), strict=False):
        sample = observe(meter, frame).sample
        valid.append(sample.pupil is not None)
        events += decider.step(sample)
    assert 0.6 < np.mean(valid) < 1
    assert not events


def test_memory_does_not_grow():
    samples, decider = samples_of(*pupil(500, 10)), Decider(profile_with())
    for sample in samples[:1500]:
        decider.step(sample)
    tracemalloc.start()
    try:
        held = []
        for part in (samples[1500:3000], samples[3000:]):
            for sample in part:
                decider.step(sample)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 8000
