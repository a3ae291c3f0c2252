"""Shams and random times differ between recordings, and can be had again."""

import json
import random
import secrets

import numpy as np
import pytest

from appliance.config.phase import ShamSettings
from appliance.config.profile import BUILT_IN, load_profile, seeds_in_use
from appliance.core.events import PHASES
from appliance.phase.controls import Shams
from tests.fakes.clock import SimulatedClock
from tests.phase.traces import events_of, pupil, samples_of, write_trace
from tests.support import profile_with, pupilbox, read_recording, virtual_daemon

CONTROLS = "extends: human\nsham: {share: 0.3}\nrandom: {per_min: 4}\n"


def decisions(folder):
    events = read_recording(folder)[2]
    events = events[events.frame.notna()]
    return list(zip(events.frame, events.kind, events.accepted, events.reason, strict=True))


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_built_in_profile_states_a_seed(name):
    profile = load_profile(name)
    assert (profile.sham.seed, profile.random.seed) == (None, None)


def test_twenty_unseeded_runs_give_each_kind_its_share_in_twenty_orders(monkeypatch):
    monkeypatch.setattr(secrets, "randbits", random.Random(0).getrandbits)
    samples = samples_of(*pupil(300, 10))
    runs = [events_of(samples, sham={"share": 0.3}, random={"per_min": 3}) for _ in range(20)]
    dealt = [[e for e in run if e.accepted or e.reason == "sham"] for run in runs]
    for kind in (*PHASES, "random"):
        shams = [not event.accepted for run in dealt for event in run if event.kind == kind]
        assert np.mean(shams) == pytest.approx(0.3, abs=0.03), kind
    assert len({tuple(event.accepted for event in run) for run in dealt}) == 20
    assert len({next(e.time_s for e in run if e.kind == "random") for run in runs}) > 15


@pytest.mark.parametrize("share", [0.03, 0.25, 0.3, 1 / 3, 0.5, 1])
def test_dealt_shams_never_stray_from_their_share_and_have_no_favourite_place(share):
    for seed in range(5):
        shams = Shams(ShamSettings(share=share, seed=seed, balanced=True))
        decks = np.array([shams.draw("peak") for _ in range(5000)]).reshape(-1, 10)
        assert np.abs(np.cumsum(decks.sum(axis=1) - 10 * share)).max() < 1
        assert decks.mean(axis=0) == pytest.approx(share, abs=0.09)


def test_a_stated_seed_gives_the_shams_and_times_of_the_first_release():
    stated = {"sham": {"share": 0.3, "seed": 7}, "random": {"per_min": 6, "seed": 7}}
    samples = samples_of(*pupil(100, 10))
    found = [e for e in events_of(samples, **stated) if e.kind == "random"]
    assert [(e.time_s, e.reason) for e in found] == [
        (5.8, ""),
        (10.0, "sham"),
        (20.4, "sham"),
        (24.0, ""),
        (32.4, "sham"),
        (38.6, ""),
        (42.1, ""),
        (50.1, ""),
        (53.4, ""),
        (60.4, ""),
        (64.0, ""),
        (67.7, ""),
        (74.6, "sham"),
        (89.9, ""),
        (93.9, ""),
        (98.7, "sham"),
    ]


def test_a_replay_of_a_recording_reuses_its_seeds_unless_told_not_to(tmp_path):
    (tmp_path / "p.yaml").write_text(CONTROLS)
    trace = write_trace(tmp_path / "t.csv", *pupil(120, 10))

    def replay(source, name, *more):
        out = tmp_path / name
        pupilbox("replay", source, "--profile", tmp_path / "p.yaml", "--out", out, *more)
        return seeds_in_use(read_recording(out)[0]["profile"]), decisions(out)

    first = replay(trace, "first")
    assert set(first[0]) == {"sham", "random"}
    assert replay(tmp_path / "first", "again") == first
    for other in (replay(trace, "second"), replay(tmp_path / "first", "new", "--new-seeds")):
        assert not {*other[0].values()} & {*first[0].values()}
        assert other[1] != first[1]


def test_a_recording_from_the_first_release_keeps_its_independent_shams():
    sham = profile_with(sham={"share": 0.3}).seeded({"sham": {"share": 0.3, "seed": 0}}).sham
    assert (sham.seed, sham.balanced) == (0, False)


def test_each_recording_of_one_box_draws_its_own_seeds(tmp_path):
    profile = profile_with(sham={"share": 0.3}, random={"per_min": 4, "seed": 5})
    daemon, seeds = virtual_daemon(SimulatedClock(), profile), []
    daemon.open()
    for name in "ab":
        daemon.start_recording(tmp_path / name)
        daemon.stop_recording()
        header = json.loads((tmp_path / name / "recording.json").read_text())
        seeds.append(seeds_in_use(header["profile"]))
    daemon.close()
    assert seeds[0]["sham"] != seeds[1]["sham"]
    assert seeds[0]["random"] == seeds[1]["random"] == 5
