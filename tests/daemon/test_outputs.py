"""Trains and event codes, and the true length of every pulse."""

import json
import re
import shutil
import signal
import time

import numpy as np
import pandas as pd
import pytest

from appliance.config.profile import Profile, load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.recording import reader
from tests.daemon.rigs import EAGER, triggers, wave_daemon
from tests.support import ROOT, armed, assert_refused, pupilbox, read_recording, running, wait_until

TRAIN = {"width_ms": 5, "count": 20, "period_ms": 50}


def profile(triggers, **sections):
    return Profile.model_validate(EAGER.model_dump() | {"triggers": triggers, **sections})


def edges_s(daemon, pin):
    edges = daemon.devices.virtual_lines.edges
    return np.array([edge.time_s - daemon.origin_s for edge in edges if edge.pin == pin])


def rows(folder, kind):
    events = read_recording(folder)[2]
    return list(events[events.kind == kind].itertuples())


def replayed(folder, settings):
    (folder / "profile.yaml").write_text(json.dumps(settings.model_dump(mode="json")))
    arguments = ("--profile", folder / "profile.yaml", "--out", folder / "replay")
    assert pupilbox("replay", folder, *arguments).exit_code == 0
    return read_recording(folder / "replay")[2]


def test_a_train_is_one_row_and_its_edges_are_in_their_places(clock, tmp_path):
    settings = profile({"trough": {"output": "laser", **TRAIN}}, gate={"interval_s": 1})
    with armed(wave_daemon(clock, profile=settings), tmp_path) as daemon:
        daemon.run(9)
    fired = triggers(read_recording(tmp_path)[2])
    whole = fired[fired.reason == ""]
    assert len(whole) > 2
    assert set(whole.duration_s) == {0.955}
    plan_s = [at + 0.05 * n + fall for at in whole.time_s for n in range(20) for fall in (0, 0.005)]
    assert list(edges_s(daemon, 0)[: len(plan_s)]) == pytest.approx(plan_s, abs=2e-6)


def test_nothing_else_fires_on_a_trains_pin_and_a_replay_agrees(clock, tmp_path):
    kinds = {"trough": {"output": "laser", **TRAIN}, "dilation": {"output": "laser"}}
    settings = profile(kinds, gate={"interval_s": 1, "interval_per_kind": True})
    with armed(wave_daemon(clock, profile=settings), tmp_path) as daemon:
        daemon.run(11.5)
    live, again = (
        events[events.kind.isin(PHASES)].reset_index()
        for events in (read_recording(tmp_path)[2], replayed(tmp_path, settings))
    )
    assert {"busy", ""} < set(live.reason)
    columns = ["capture_time_s", "kind", "accepted", "reason", "duration_s"]
    pd.testing.assert_frame_equal(live[columns], again[columns])


@pytest.mark.parametrize("order", [{"width_ms": 8000}, TRAIN], ids=["pulse", "train"])
@pytest.mark.parametrize("how", ["disarm", "record_stop", "abort", "close"])
@pytest.mark.parametrize("was_armed", [True, False])
def test_what_is_on_ends_at_once_and_its_row_says_so(clock, tmp_path, how, order, was_armed):
    with armed(wave_daemon(clock, outputs={"led": 20}), tmp_path) as daemon:
        daemon.loop.set_armed(was_armed)
        daemon.loop.request_pulse("led", kind="test", **order)
        daemon.run(0.3)
        assert "led" in daemon.status()["outputs_on"]
        asked_s = clock.now_s() - daemon.origin_s
        daemon.catch_up = daemon.loop.turn  # the loop goes on, as it would on its own thread
        if how != "close":
            daemon.loop.outputs.cut("led") if how == "abort" else daemon.commands.call(how, {})
            daemon.run(1.5)
            assert (daemon.status()["cut"], daemon.loop.outputs.is_on("led")) == (1, False)
        del daemon.catch_up
    [row], times_s = rows(tmp_path, "test"), edges_s(daemon, 20)
    assert len(times_s) % 2 == 0
    assert times_s[-1] <= asked_s + 1e-9
    assert (row.accepted, row.reason, row.detail[:3]) == (1, "cut", "cut")
    assert row.duration_s == pytest.approx(times_s[-1] - times_s[0], abs=2e-6)


def test_a_disarm_spares_brief_pulses_and_the_sync_train(clock, tmp_path):
    sync = {"train": {"output": "clk", "width_ms": 300, "seed": 1}}
    with armed(wave_daemon(clock, outputs={"clk": 20, "ttl": 21}, sync=sync), tmp_path) as daemon:
        daemon.run(0.1)
        while not daemon.loop.outputs.is_on("clk"):
            daemon.loop.turn()
        daemon.loop.request_pulse("ttl", 10, "test")
        daemon.loop.turn()
        daemon.commands.call("disarm", {})
        daemon.run(clock.now_s() - daemon.origin_s + 0.4)
    assert [row.duration_s for row in rows(tmp_path, "test") + rows(tmp_path, "sync")] == [
        0.01,
        0.3,
    ]


def test_a_light_that_waits_for_the_loop_does_not_come_after_its_abort(clock, tmp_path):
    with armed(wave_daemon(clock, outputs={"led": 20}), tmp_path) as daemon:
        done = daemon.loop.request_pulse("led", 500, "led")
        daemon.loop.outputs.cut("led")
        daemon.run(0.1)
    assert (done.result().accepted, len(edges_s(daemon, 20))) == (False, 0)


@pytest.mark.parametrize(("width_ms", "lasts_s", "reason"), [(400, 0.4, ""), (5000, 0.5, "cut")])
def test_a_stalled_daemon_lengthens_nothing(clock, tmp_path, width_ms, lasts_s, reason):
    with armed(wave_daemon(clock, outputs={"led": 20}), tmp_path) as daemon:
        daemon.run(0.1)
        daemon.loop.request_pulse("led", width_ms, "led")
        daemon.loop.turn()
        clock.sleep(3)
        assert np.diff(edges_s(daemon, 20)) == pytest.approx([lasts_s])
        daemon.loop.turn()
    [row] = rows(tmp_path, "led")
    assert (row.duration_s, row.reason, "held up" in row.detail) == (lasts_s, reason, bool(reason))


def test_an_overrun_is_logged_with_its_true_length(clock, tmp_path):
    with armed(wave_daemon(clock, outputs={"led": 20, "laser": 21}), tmp_path) as daemon:
        daemon.run(0.1)
        daemon.loop.request_pulse("led", 50, "led")
        daemon.loop.request_pulse("laser", kind="test", **TRAIN)
        daemon.loop.turn()
        keeper = clock.timers.pop()  # the whole computer stalls, and the keeper with it
        clock.sleep(0.32)
        clock.timers.append(keeper)
        daemon.run(1.5)
        assert daemon.status()["overruns"] == 2
    [led], [train] = rows(tmp_path, "led"), rows(tmp_path, "test")
    assert (led.accepted, led.reason, led.duration_s) == (1, "overrun", 0.32)
    assert (train.reason, train.duration_s) == ("overrun", 0.955)
    assert train.detail.startswith(f"only {len(edges_s(daemon, 21)) // 2} of 20 pulses")
    assert np.diff(edges_s(daemon, 21)[::2]).min() > 0.025  # the missed ones make no burst


def test_a_crash_in_mid_train_leaves_its_row_and_a_clean_end_leaves_just_one(clock, tmp_path):
    out = tmp_path / "out"
    with armed(wave_daemon(clock, outputs={"laser": 20}), out) as daemon:
        daemon.loop.request_pulse("laser", kind="test", **TRAIN)
        for until_s in (0.2, 0.4):
            daemon.run(until_s)
            rounds = daemon.recorder.rounds
            wait_until(lambda before=rounds: daemon.recorder.rounds > before + 1)
        crashed = reader.read_recording(shutil.copytree(out, tmp_path / "crashed")).events
        daemon.run(1.2)
    [row] = crashed.query("kind == 'test'").itertuples()
    assert (row.accepted, row.reason, np.isnan(row.duration_s)) == (1, "end not seen", True)
    assert [(row.reason, row.duration_s) for row in rows(out, "test")] == [("", 0.955)]
    header, _, events = read_recording(out)
    assert header["events"] == len(events)


def test_kinds_shams_and_markers_put_their_codes_on_the_pins(clock, tmp_path):
    kinds = {"peak": {"output": "eeg", "code": 12}, "trough": {"output": "laser"}}
    codes = {"output": "eeg", "kinds": {"trough": 3}, "shams": {"trough": 131, "peak": 140}}
    codes["markers"] = {"go": 5, 7: 7}
    settings = profile(kinds, codes=codes, sham={"share": 0.5, "seed": 1})
    with armed(wave_daemon(clock, profile=settings), tmp_path) as daemon:
        for text in ('go {"n": 1}', "no code", "7"):  # at one moment, so the last must wait
            daemon.commands.call("mark", {"text": text})
        daemon.run(30)
    events, pins = read_recording(tmp_path)[2], daemon.rig.outputs["eeg"]
    sent = events.query("output == 'eeg' and accepted == 1").sort_values("time_s")
    shown = {}
    for edge in daemon.devices.virtual_lines.edges:
        if edge.high and edge.pin in pins:
            shown[edge.time_s] = shown.get(edge.time_s, 0) + 2 ** pins.index(edge.pin)
    assert list(shown.values()) == list(sent.code)
    assert list(shown) == pytest.approx(list(sent.time_s + daemon.origin_s), abs=2e-6)
    own = sent[sent.kind == "code"]
    meanings = {"go": 5, "7": 7, "trough": 3, "sham trough": 131, "sham peak": 140}
    assert dict(zip(own.detail, own.code, strict=True)) == meanings
    assert set(sent.code[sent.kind == "peak"]) == {12}
    assert events.code[events.accepted == 0].isna().all()
    assert list(own.time_s[own.code == 3]) == list(
        triggers(events).query("kind == 'trough'").time_s
    )
    assert own.detail.str.startswith("sham").sum() == (events.reason == "sham").sum()
    again = replayed(tmp_path, settings).query("output == 'eeg' and accepted == 1")
    assert list(again.code) == list(sent.code[2:])  # a trace has no markers


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("triggers: {peak: {count: 100, period_ms: 50}}", "lasts 4.96 s, and gate.interval_s is 3"),
        ("triggers: {peak: {count: 20}}", "also needs period_ms"),
        ("triggers: {peak: {period_ms: 50}}", "also needs count"),
        ("triggers: {peak: {count: 2, period_ms: 10}}", "would merge"),
        ("triggers: {peak: {count: 2.5, period_ms: 50}}", "count"),
        ("triggers: {peak: {output: eeg, code: 0}}", "code"),
        ("triggers: {peak: {output: eeg, code: 256}}", "255"),
        ("triggers: {peak: {output: eeg, code: 16}}", "code 16 needs 5 pins, and 'eeg' has 4"),
        ("triggers: {peak: {code: 2}}", "code 2 needs 2 pins, and 'peak' has 1"),
        ("triggers: {peak: {output: eeg, code: 2}, trough: {output: eeg}}", "needs one too"),
        ("codes: {output: eeg, markers: {go: 99}}", "code 99 needs 7 pins"),
        ("codes: {output: eeg, markers: {go: true}}", "from 1 to 255"),
        ("codes: {output: eeg, shams: {pek: 1}}", "no such trigger"),
        ("codes: {output: port, markers: {go: 1}}", "Give it a group of pins"),
    ],
)
def test_a_train_or_code_that_cannot_work_is_refused(tmp_path, text, words):
    (tmp_path / "profile.yaml").write_text(f"extends: human\n{text}")
    outputs = "{dilation: 1, peak: 2, constriction: 3, trough: 4, eeg: [5, 6, 13, 19]}"
    (tmp_path / "rig.yaml").write_text(f"board: {{driver: gpiod}}\noutputs: {outputs}")
    with pytest.raises(InputError, match=words):
        load_rig(tmp_path / "rig.yaml", load_profile(tmp_path / "profile.yaml"))


def test_under_run_a_stopped_box_keeps_no_pin_high_and_fire_takes_trains_and_codes(tmp_path):
    outputs = "{dilation: 1, peak: 2, constriction: 3, trough: 4, led: 5, eeg: [6, 7]}"
    (tmp_path / "rig.yaml").write_text(
        f"camera: {{driver: virtual, fps: 10}}\nboard: {{driver: virtual}}\noutputs: {outputs}\n"
        "light: {driver: none, led: {output: led, max_duration_s: 10}}"
    )
    (tmp_path / "patient.yaml").write_text("extends: human\ngate: {max_delay_ms: 10000}")
    files = ("--profile", tmp_path / "patient.yaml", "--rig", tmp_path / "rig.yaml")
    with running("run", *files, "--out", tmp_path / "out") as (process, _):
        assert_refused(pupilbox("fire", "eeg"), "needs a code")
        assert_refused(pupilbox("fire", "eeg", "--code", 4), "needs 3 pins")
        assert_refused(pupilbox("fire", "peak", "--count", 3), "period_ms")
        assert_refused(pupilbox("fire", "led", "--count", 12, "--period-ms", 1000), "whole train")
        said = pupilbox("fire", "eeg", "--code", 2, "--count", 3, "--period-ms", 20).output
        assert "3 pulses of 10 ms" in said
        assert pupilbox("fire", "led", "--width-ms", 10_000).exit_code == 0
        process.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        continued_s = time.monotonic()
        process.send_signal(signal.SIGCONT)
        process.terminate()
        assert "Cut " in process.stdout.read()
    header, _, events = read_recording(tmp_path / "out")
    edges = pd.read_csv(tmp_path / "out" / "virtual_board.csv")
    rose_s, fell_s = edges.time_s[edges.pin == 5]
    assert header["start_monotonic_s"] + fell_s < continued_s
    [row] = events.query("output == 'led'").itertuples()
    assert (row.reason, row.duration_s) == ("cut", pytest.approx(fell_s - rose_s, abs=0.05))
    assert {6, 7} & set(edges.pin) == {7}
    assert "pulse" not in set(events.kind)


def test_the_manuals_trains_and_codes_load(tmp_path):
    text = (ROOT / "docs/reference/outputs.md").read_text()
    for name, example in zip("arb", re.findall(r"```yaml\n(.*?)```", text, re.DOTALL), strict=True):
        (tmp_path / name).write_text(example)
    assert load_profile(tmp_path / "a").pulses["trough"].duration_s == 0.955
    assert load_rig(tmp_path / "r", load_profile(tmp_path / "b")).largest_codes == {"eeg": 255}
