"""Requests, in the decider and in `replay`."""

import json
import random
import runpy
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.config.phase import ForecastSettings
from appliance.core.events import PHASES, Event
from appliance.phase.decider import Decider
from appliance.phase.gate import Conditions
from appliance.phase.pacing import RequestPacer
from appliance.phase.requests import Request
from appliance.tasks.cues import Cue, CuedDecider, request_cue
from tests.phase.traces import pupil, samples_of, wave, write_trace
from tests.support import ROOT, assert_refused, profile_with, pupilbox, read_recording

SAMPLES = samples_of(*pupil(200, 15, seed=3))


def asking(gate=None, **sections):
    return profile_with(gate={"on_request": True, **(gate or {})}, **sections)


def rows_of(requests, samples=SAMPLES, more=(), **sections):
    decider = CuedDecider(asking(**sections), [*map(request_cue, requests), *more])
    rows = [row for sample in samples for row in decider.step(sample)]
    return rows + decider.finish(samples[-1].time_s)


def endings(rows):
    return [r for r in rows if r.accepted or r.reason in ("sham", "block") or r.kind == "timeout"]


def every(period_s, kind, timeout_s=10):
    return [Request(time_s, kind, timeout_s) for time_s in range(15, 185, period_s)]


@pytest.mark.parametrize("detector", ["forecast", "published"])
def test_nothing_fires_or_is_logged_unless_it_is_asked_for(detector):
    assert rows_of([], phase={"detector": detector}, random={"per_min": 20}) == []


@pytest.mark.parametrize("kind", PHASES)
def test_an_answer_is_of_the_kind_asked_for_and_at_that_phase(kind):
    requests = every(13, kind)
    answers = [row for row in rows_of(requests) if row.accepted]
    assert {row.kind for row in answers} == {kind}
    assert len(answers) >= 0.8 * len(requests)
    times_s = np.array([row.time_s for row in answers])
    before, after = (wave(times_s + s + 0.01, 3) > wave(times_s + s, 3) for s in (-0.3, 0.3))
    rising = wave(times_s + 0.01, 3) > wave(times_s, 3)
    right = {"dilation": rising, "constriction": ~rising}
    right |= {"peak": before & ~after, "trough": ~before & after}
    assert right[kind].mean() >= 0.9


@pytest.mark.parametrize("seed", range(6))
def test_every_request_ends_exactly_once_whatever_comes(seed):
    rng = random.Random(seed)
    samples = [s for s in samples_of(*pupil(150, 12, seed, True)) if not 60 < s.time_s < 75]
    kinds = (*PHASES, "random")
    requests = [
        Request(rng.uniform(0, 149), rng.choice(kinds), rng.choice([0.1, 2, 10]), f"t{n}")
        for n in range(60)
    ]
    others = [("timeout", "cancelled")] * 8 + [("disarmed", ""), ("armed", ""), ("armed", "")] * 3
    cues = [Cue(t := rng.uniform(1, 149), Event(t, kind, reason=why)) for kind, why in others]
    rows = rows_of(
        requests,
        samples,
        [Cue(0, Event(0, "armed")), *cues],
        sham={"share": 0.3, "seed": seed},
        random={"per_min": 30, "seed": seed},
        phase={"detector": "published" if seed == 5 else "forecast"},
    )
    waiting, armed, used_s = None, False, []
    for row in rows:
        if row.kind in ("armed", "disarmed"):
            armed = row.kind == "armed"
        elif row.kind == "request":
            assert row.reason == ("disarmed" if not armed else "busy" if waiting else "")
            waiting = waiting if row.reason else row
        else:
            assert row.trial == waiting.trial
            assert 0 <= row.time_s - waiting.time_s <= waiting.duration_s + 1e-6
            assert row.kind == "timeout" or (armed and row.kind == waiting.detail)
            if endings([row]):
                used_s += [row.time_s] * (row.kind != "timeout")
                waiting = None
    assert waiting is None
    assert sum(row.kind == "request" for row in rows) == 60
    assert np.diff(used_s).min() >= 3 - 1e-5


def test_the_bar_falls_as_the_time_runs_out_but_never_below_the_limits():
    def takes(merit, left_s, chance=0.9, **settings):
        pacer = RequestPacer(ForecastSettings(**settings))
        for n in range(100):
            pacer.note(n, [0.8 * n / 100 * (merit > 0)] * 4)
        pacer.wanted = ("peak", left_s)
        return bool(pacer.choose(100, [chance] * 4, [merit] * 4))

    assert [takes(0.55, left_s) for left_s in (10, 5, 1)] == [False, False, True]
    assert takes(0.75, 10)
    assert not takes(0.9, 0, min_confidence=0.91)
    assert not takes(0, 0), "the forecast had ruled the moment out"


def test_a_still_or_lost_pupil_gives_a_time_out_that_says_why():
    time_s = np.arange(1500) / 30
    size = np.where(time_s < 30, 50 + np.random.default_rng(0).normal(0, 0.05, 1500), np.nan)
    requests = [Request(15, "peak", 10, "a"), Request(35, "dilation", 10, "b")]
    ends = endings(rows_of(requests, samples_of(time_s, size)))
    assert [(row.time_s, row.kind, row.trial, row.detail) for row in ends] == [
        (25, "timeout", "a", "no good moment came"),
        (45, "timeout", "b", "the pupil was not seen"),
    ]


@pytest.mark.parametrize("now", [Conditions(age_s=1), Conditions(inhibited=True)])
def test_a_moment_that_cannot_fire_is_logged_once_and_the_request_waits_on(now):
    decider = Decider(asking(gate={"interval_s": 100}))
    decider.ask(Request(0, "dilation", 40))
    rows = [r for s in SAMPLES for r in decider.step(s, now if s.time_s < 25 else Conditions())]
    assert [row.reason for row in rows] == ["late" if now.age_s else "inhibited", ""]
    assert rows[1].accepted


def test_a_sham_answers_its_request_and_the_shams_keep_their_share():
    ends = endings(rows_of(every(8, "dilation", 7), sham={"share": 0.5}))
    answers = [row.reason for row in ends if row.kind == "dilation"]
    assert len(ends) == 22
    assert Counter(answers[:10]) == {"": 5, "sham": 5}


def test_a_request_for_a_random_event_owes_nothing_to_the_pupil():
    def waits_s(samples):
        requests = every(9, "random", 8)
        rows = rows_of(requests, samples, random={"per_min": 30, "seed": 1}, gate={"interval_s": 0})
        return [row.time_s - one.time_s for row, one in zip(endings(rows), requests, strict=True)]

    first = waits_s(SAMPLES)
    assert first == waits_s(samples_of(*pupil(200, 15, seed=4)))
    assert np.mean(first) == pytest.approx(2, abs=1)
    assert np.std(first) > 1


def test_a_tonic_state_can_be_asked_for():
    time_s, size = pupil(100, 10)
    size += np.interp(time_s, [60, 61, 90, 91], [0, 9, 9, 0])
    requests = [Request(40, "tonic_high", 10), Request(66, "tonic_high", 10)]
    triggers = {"tonic_high": {"output": "a"}}
    rows = rows_of(requests, samples_of(time_s, size), triggers=triggers, tonic={"hold_s": 5})
    assert [(row.kind, row.trial) for row in endings(rows)] == [
        ("timeout", "1"),
        ("tonic_high", "2"),
    ]


def test_on_real_fixation_requests_are_answered_soon_and_rightly(shared):
    script = runpy.run_path(str(ROOT / "scripts/score_forecast.py"))
    given = SimpleNamespace(reference=shared, traces=["fixation"], first_s=[13.0], lead_ms=0)
    rows = script["request_rows"](given, runpy.run_path(str(shared / "score/phase.py"))["score"])
    assert min(row["answered"] for row in rows) >= 90
    assert max(row["median_wait_s"] for row in rows) <= 5
    dilation, peak, constriction, trough = (row["strict"] for row in rows)
    assert peak >= 75
    assert trough >= 85
    assert (dilation + constriction) / 2 >= 95


@pytest.fixture
def replay(tmp_path):
    trace = write_trace(tmp_path / "t.csv", *pupil(70, 15, seed=3))

    def run(table, *more, out="out", profile="human"):
        (tmp_path / "r.csv").write_bytes(table.encode())
        given = ["--requests", tmp_path / "r.csv", "--out", tmp_path / out]
        return pupilbox("replay", trace, "--profile", profile, *given, *more)

    return run


def test_a_replay_answers_a_table_of_requests_and_its_own_replay_agrees(replay, tmp_path):
    table = (
        "time_s,kind,timeout_s,trial\n15,peak,10,=a\n15.1,trough,5,b\n30,trough,0.1,\n69,peak,9,d\n"
    )
    figures = json.loads(replay(table, "--json").stdout)
    assert figures["fired"] == {"peak": 1}
    counts = {"answered": 1, "timed_out": 1, "withdrawn": 1, "refused": 1}
    assert counts.items() < figures["requests"].items()
    header, _, events = read_recording(tmp_path / "out")
    assert header["profile"]["gate"]["on_request"]
    assert list(zip(events.kind, events.reason, events.trial, strict=True)) == [
        ("request", "", "'=a"),
        ("request", "busy", "b"),
        ("peak", "", "'=a"),
        ("request", "", "2"),
        ("timeout", "", "2"),
        ("request", "", "d"),
        ("timeout", "disarmed", "d"),
    ]
    (tmp_path / "p.yaml").write_text("extends: human\ngate: {on_request: true}\n")
    pupilbox("replay", tmp_path / "out", "--profile", tmp_path / "p.yaml", "--out", tmp_path / "2")
    again, kept = read_recording(tmp_path / "2")[2], ["time_s", "kind", "accepted", "trial"]
    assert again[kept].to_numpy().tolist() == events[kept].drop(1).to_numpy().tolist()


def test_a_table_from_a_spreadsheet_reads_like_a_clean_one(replay, tmp_path):
    replay("time_s,kind,timeout_s\n15.5,peak,10\n40,trough,10\n", out="a")
    replay("\ufeffKind;Time (s);Timeout (ms)\r\n Trough ;40;10000\r\nPEAK;15,5;10000\r\n;;\r\n")
    assert (tmp_path / "a/events.csv").read_text() == (tmp_path / "out/events.csv").read_text()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("20,summit,5", ["line 3", "'summit' is no kind", "peak"]),
        ("20,tonic_high,5", ["line 3", "has no output"]),
        ("20,random,5", ["random.per_min"]),
        ("20,peak,0", ["line 3", "out of range", "0.1 to 600"]),
        ("20,peak,601", ["out of range"]),
        ("20,peak,", ["line 3", "empty"]),
        ("soon,peak,5", ["line 3"]),
    ],
)
def test_a_bad_request_is_refused_and_nothing_is_written(replay, tmp_path, row, words):
    assert_refused(replay(f"time_s,kind,timeout_s\n10,peak,5\n{row}\n"), *words)
    assert not (tmp_path / "out").exists()


def test_requests_that_cannot_be_rehearsed_are_refused(replay, tmp_path):
    assert_refused(replay("time_s,kind,timeout_s\n13000,peak,5\n"), "no request within", "69.9")
    (tmp_path / "p.yaml").write_text("extends: human\ngate: {on_request: true}\n")
    given = [tmp_path / "t.csv", "--profile", tmp_path / "p.yaml", "--out", tmp_path / "o"]
    assert_refused(pupilbox("replay", *given), "only on request", "--requests")
    assert_refused(pupilbox("tune", *given), "only on request", "replay --requests")
