from collections import Counter

import numpy as np
import pytest

from appliance.config.phase import ForecastSettings
from appliance.config.profile import Profile, load_profile
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.phase.decider import Decider
from appliance.phase.gate import Conditions
from appliance.phase.pacing import Pacer
from tests.phase.traces import events_of, fired_s, pupil, samples_of, write_trace
from tests.support import assert_refused, profile_with, pupilbox, read_recording

NO_PHASES = dict.fromkeys(PHASES)
SAMPLES = samples_of(*pupil(300, 10, seed=3))


def counts(events):
    return Counter(event.kind for event in events if event.accepted)


@pytest.mark.parametrize("per_min", [1, 3, 6])
def test_each_kind_keeps_the_target_rate(per_min):
    fired = counts(events_of(SAMPLES, "mouse", phase={"forecast": {"per_min": per_min}}))
    assert [fired[kind] for kind in PHASES] == pytest.approx([4.85 * per_min] * 4, abs=3.5)


@pytest.mark.parametrize(("idle_s", "merit", "fires"), [(33, 0.94, 0), (33, 0.97, 1), (70, 0.8, 1)])
def test_a_kind_that_is_behind_lowers_its_bar_slowly_until_it_starves(idle_s, merit, fires):
    pacer = Pacer(ForecastSettings(), ["trough"])
    for n in range(1000):
        pacer.note(n / 10, [n / 1000] * 4)
    pacer.choose(100, [0] * 4, [0] * 4)
    assert len(pacer.choose(100 + idle_s, [merit] * 4, [merit] * 4)) == fires


def test_only_the_kinds_that_are_on_are_found():
    events = events_of(SAMPLES, triggers={**NO_PHASES, "trough": {"output": "a"}})
    assert {event.kind for event in events} == {"trough"}


def test_a_minimum_confidence_fires_each_sure_phase_once():
    forecast = {"per_min": 0, "min_confidence": 0.7}
    events = events_of(SAMPLES, phase={"forecast": forecast}, gate={"interval_s": 0})
    assert min(float(event.detail.split()[1]) for event in events) >= 0.7
    assert counts(events)["dilation"] > 40
    assert np.percentile(np.diff(fired_s(events, "dilation")), 5) > 1.5


def test_balance_keeps_easy_kinds_from_starving_the_rare():
    def spread(balance):
        forecast = {"per_min": 0, "min_confidence": 0.7, "balance": balance}
        fired = counts(events_of(SAMPLES, phase={"forecast": forecast}))
        return min(fired[kind] for kind in PHASES), max(fired.values())

    (starved, easy), (fewest, most) = spread(False), spread(True)
    assert most - fewest <= 2 < easy - starved
    assert fewest > starved


def test_a_phase_that_is_refused_is_logged_once():
    events = events_of(SAMPLES, gate={"interval_s": 20})
    for kind in PHASES:
        refused_s = [e.time_s for e in events if e.kind == kind and e.reason == "interval"]
        assert np.diff(refused_s).min() > 0.5


def test_shams_follow_their_seed_and_move_no_event():
    plain, *shammed = (
        events_of(SAMPLES, sham=sham)
        for sham in ({}, *({"share": 0.3, "seed": seed} for seed in (1, 1, 2)))
    )
    assert shammed[0] == shammed[1] != shammed[2]
    shams = [event for event in shammed[0] if event.reason == "sham"]
    assert not any(event.accepted for event in shams)
    assert 0.15 < len(shams) / len(fired_s(plain)) < 0.45
    assert sorted([*fired_s(shammed[0]), *(e.time_s for e in shams)]) == list(fired_s(plain))


def test_arming_changes_neither_the_events_nor_the_shams():
    sham = {"share": 0.5, "seed": 0, "balanced": True}
    decider = Decider(profile_with(sham=sham))
    late = [e for s in SAMPLES for e in decider.step(s, Conditions(armed=s.time_s > 100))]
    whole = events_of(SAMPLES, sham=sham)
    assert [e for e in late if e.time_s > 100] == [e for e in whole if e.time_s > 100]


def test_running_inhibits_and_so_does_a_silent_wheel():
    time_s, size = pupil(200, 10)
    speed = [None if t > 150 else -9 if 50 < t < 100 else 0.5 for t in time_s]
    events = events_of(samples_of(time_s, size, speed), gate={"max_speed": 1, "still_s": 5})
    assert set(np.digitize(fired_s(events), [50.05, 104.9, 151])) == {0, 2}
    why = {(e.time_s > 150, e.detail) for e in events if e.reason == "inhibited"}
    assert why == {(False, "running"), (True, "speed unknown")}


def test_a_replay_with_a_speed_inhibit_needs_the_speed(tmp_path):
    (tmp_path / "p.yaml").write_text("extends: mouse\ngate: {max_speed: 1}\n")
    trace = write_trace(tmp_path / "t.csv", *pupil(20))
    result = pupilbox("replay", trace, "--profile", tmp_path / "p.yaml", "--out", tmp_path / "o")
    assert_refused(result, "max_speed", "--speed-column")


def test_a_yoked_session_repeats_the_times_of_another(tmp_path):
    (tmp_path / "y.yaml").write_text(
        "extends: human\nyoked: {recording: first}\n"
        "triggers: {yoked: {output: a}, dilation: off, peak: off, constriction: off, trough: off}"
    )
    for name, profile, rate_hz in (("first", "human", 20), ("second", tmp_path / "y.yaml", 13)):
        trace = write_trace(tmp_path / f"{name}.csv", *pupil(60 + 20 / rate_hz, rate_hz, rate_hz))
        assert (
            pupilbox("replay", trace, "--profile", profile, "--out", tmp_path / name).exit_code == 0
        )
    first, (header, _, second) = (
        read_recording(tmp_path / "first")[2],
        read_recording(tmp_path / "second"),
    )
    wanted_s = first.time_s[first.accepted == 1].to_numpy()
    assert len(wanted_s) > 8
    assert set(zip(second.kind, second.accepted, strict=True)) == {("yoked", 1)}
    assert second.time_s.to_numpy() == pytest.approx(wanted_s + 0.04, abs=0.041)
    (tmp_path / "first").rename(tmp_path / "moved")
    assert Profile.model_validate(header["profile"]).yoked.times_s == tuple(wanted_s)
    with pytest.raises(InputError, match=r"line 2: yoked.recording: there is no"):
        load_profile(tmp_path / "y.yaml")


def test_yoked_times_count_from_arming_and_are_not_made_up_after_a_gap():
    profile = profile_with(yoked={"times_s": [5, 20, 21, 40]}, triggers={"yoked": {"output": "a"}})
    decider, samples = Decider(profile), [s for s in SAMPLES[:900] if not 48 < s.time_s < 55]
    events = [e for s in samples for e in decider.step(s, Conditions(armed=s.time_s >= 30))]
    yoked = [(e.time_s, e.reason) for e in events if e.kind == "yoked"]
    assert yoked == [(35, ""), (55, "invalid"), (55, "invalid"), (70, "")]
    assert np.diff(fired_s(events)).min() >= 3 - 1e-5


def test_tonic_events_come_once_when_the_size_has_stayed_high_or_low():
    time_s, size = pupil(130, 10)
    size += np.interp(time_s, [60, 61, 70, 71, 90, 91, 92, 93], [0, 9, 9, 0, 0, 9, 9, 0])
    size -= np.interp(time_s, [110, 111, 120, 121], [0, 9, 9, 0])
    tonic = {"tonic_high": {"output": "a"}, "tonic_low": {"output": "b"}}
    events = events_of(samples_of(time_s, size), tonic={"hold_s": 5}, triggers=NO_PHASES | tonic)
    assert [event.kind for event in events] == ["tonic_high", "tonic_low"]
    assert fired_s(events) == pytest.approx([65.5, 115.5], abs=1.5)


@pytest.mark.parametrize("detector", ["forecast", "published"])
def test_the_level_follows_the_size_and_is_none_in_a_blink(detector):
    time_s, size = pupil(90, blinks=True)
    decider, levels = Decider(profile_with(phase={"detector": detector})), []
    for sample in samples_of(time_s, size):
        decider.step(sample)
        levels.append(decider.level)
    levels = np.array(levels, float)
    known = ~np.isnan(levels) & (time_s > 30)
    assert np.isnan(levels[np.isnan(size)]).all()
    assert np.percentile(levels[known], [0, 50, 100]) == pytest.approx([0, 0.5, 1], abs=0.12)
    assert np.corrcoef(levels[known], size[known])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("phase: {lead_ms: 900}", "phase.lead_ms"),
        ("phase: {forecast: {per_min: 0}}", "min_confidence"),
        ("yoked: {times_s: [1]}", "under triggers"),
        ("triggers: {yoked: {output: a}}", "recording: FOLDER"),
        ("yoked: {recording: p.yaml}", "lacks the columns"),
        ("tonic: {low_percentile: 85}", "high_percentile"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(tmp_path, text, words):
    (tmp_path / "p.yaml").write_text(f"extends: human\n{text}\n")
    with pytest.raises(InputError, match=words):
        load_profile(tmp_path / "p.yaml")
