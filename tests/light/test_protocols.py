"""Protocols on the real daemon, with the virtual eye, hub and board."""

import json
import threading
from functools import partial

import numpy as np
import pytest

from appliance.box.ownership import owning_devices
from appliance.box.services import attached
from appliance.config.light import OnsetSettings
from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.core.events import Sample
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import write_calibration
from appliance.services.control import ControlServer
from appliance.services.light import service
from appliance.services.light.onset import OnsetWatch
from appliance.vision.observation import Observation
from hw.clock import MonotonicClock
from hw.light.hub import HubLink
from hw.sim.eye import EyePose
from hw.sim.reflex import LATENCY_S, VirtualReflex
from hw.sim.subject import VirtualSubject, film
from tests.fakes.clock import SimulatedClock
from tests.fakes.light_hub import FaultyHub
from tests.light.conftest import PASSWORD
from tests.light.rigs import BLUE, Bench, brief, is_dark, rig_file
from tests.support import (
    armed,
    assert_refused,
    pupilbox,
    read_recording,
    virtual_daemon,
    wait_until,
)

LONG = brief({"light": {"settings": BLUE}, "duration_s": 30}, interval_s=40)


def began_s(bench, hub):
    """Return when the hub really began its last video, on the recording's clock."""
    return hub.luminaires[1].playbacks[-1].start_s - bench.daemon.origin_s


@pytest.mark.parametrize("mishaps", [[], ["stall"]])
def test_plr_recovers_the_eyes_latency_whatever_the_hubs_delay(tmp_path, hubs, mishaps):
    with Bench(tmp_path / "run", fps=60).running() as bench:
        hubs[0].mishaps["PLAY_VIDEO_FILE"] = list(mishaps)
        status = bench.perform("plr", repeats=1, adaptation_s=1.5, interval_s=2.5)
    assert (status["state"], status["protocol"]["state"]) == ("dark", "finished")
    assert status["dose_percent"] > 0
    (trial,) = bench.trials()
    assert abs(trial["time_s"] - began_s(bench, hubs[0])) <= trial["onset_uncertainty_s"] + 1e-4
    assert (trial["request_to_light_s"] > 4.9) == bool(mishaps)
    result = pupilbox("analyze", "plr", bench.out, "--out", tmp_path / "plr", "--json")
    assert json.loads(result.stdout)["trials"][0]["latency_s"] == pytest.approx(
        LATENCY_S, abs=1 / 60
    )


def test_a_stall_does_not_shorten_the_rest_before_the_next_light(tmp_path, hubs):
    with Bench(tmp_path, fps=10).running() as bench:
        hubs[0].mishaps["PLAY_VIDEO_FILE"] = ["stall"]
        bench.perform(brief(repeats=2, interval_s=2))
    first, second = bench.trials()
    assert first["request_to_light_s"] > 4.9
    assert second["time_s"] - first["time_s"] == pytest.approx(2, abs=0.15)


def test_pipr_with_a_cue_and_a_photodiode(tmp_path, hubs):
    inputs = {"diode": {"pin": 20, "role": "photodiode"}}
    with Bench(tmp_path, 10, inputs, onset={"source": "photodiode"}).running() as bench:
        bench.perform("pipr", repeats=1, adaptation_s=0, interval_s=11.2, seed=3)
    trials, cues = bench.trials(), bench.events("cue")
    assert sorted(trial["condition"] for trial in trials) == ["blue", "red"]
    assert trials[-1]["time_s"] == pytest.approx(began_s(bench, hubs[0]), abs=0.0011)
    assert all(5 < t["time_s"] - s < 10.1 for t, s in zip(trials, cues.time_s, strict=True))
    kept = json.loads((tmp_path / "protocol-1.json").read_text())
    assert (kept["seed"], kept["order"]) == (3, [trial["condition"] for trial in trials])


def test_only_melanopic_light_leaves_the_virtual_pupil_small():
    def size_6_s_after(melanopic_lux):
        reflex = VirtualReflex(lambda time_s: (700, melanopic_lux) if 0 < time_s < 1 else (0, 0))
        return [reflex.constrict(EyePose(1), step / 10) for step in range(71)][-1].diameter_px

    assert size_6_s_after(5000) < 0.9 < 0.97 < size_6_s_after(80)


def test_an_led_series_needs_no_stlab(tmp_path):
    with Bench(tmp_path, driver="none").running() as bench:
        bench.perform("flash", repeats=2, adaptation_s=0.2, interval_s=1)
        with pytest.raises(InputError, match="max_duration_s is 2"):
            bench.perform(brief({"led": True, "duration_s": 3}, interval_s=5))
    onsets_s = [trial["time_s"] for trial in bench.trials() if not trial["reason"]]
    assert onsets_s == pytest.approx(list(bench.events("led").time_s), abs=1 / 25)
    assert len(onsets_s) == 2


def test_a_test_pulse_keeps_the_leds_cap(tmp_path):
    with Bench(tmp_path, driver="none").running() as bench:
        with pytest.raises(InputError, match="max_duration_s is 2"):
            bench.daemon.commands.call("fire", {"output": "led", "width_ms": 2001})
        asked = bench.daemon.loop.request_pulse
        allowed = [asked("led", 2000, "test"), asked("cue", 2001, "test")]
        bench.sleep(0.1)
    assert all(done.result().accepted for done in allowed)


def test_light_on_a_phase_follows_its_trigger(tmp_path, hubs):
    with Bench(tmp_path, fps=20).running() as bench:
        assert (
            bench.perform(brief(on_phase="peak", phase_timeout_s=1))["protocol"]["state"]
            == "failed"
        )
        assert not hubs[0].luminaires[1].playbacks
        bench.perform("phase", repeats=1, adaptation_s=0, interval_s=1.2)
    (trial,), peaks = bench.trials(), bench.events("peak")
    assert 0 < began_s(bench, hubs[0]) - peaks[peaks.accepted == 1].time_s.iloc[0] < 0.05
    assert trial["phase_to_onset_s"] < 0.1


def test_a_flickers_onset_is_counted_from_its_backgrounds(tmp_path, hubs):
    flicker = {
        "light": {"settings": BLUE},
        "shape": "flicker",
        "frequency_hz": 5,
        "duration_s": 0.4,
    }
    with Bench(tmp_path).running() as bench:
        bench.perform(brief(flicker | {"before_s": 1}, interval_s=2))
    (trial,) = bench.trials()
    assert trial["time_s"] == pytest.approx(began_s(bench, hubs[0]) + 1, abs=0.02)
    assert (trial["shape"], trial["before_s"], trial["after_s"]) == ("flicker", 1, 0)
    assert bench.events("light_cut").empty


def test_a_light_that_is_cut_short_is_logged_so(tmp_path, hubs):
    with Bench(tmp_path).running() as bench:
        status = bench.service.status
        bench.each_turn = lambda: status()["protocol"]["onsets_seen"] and bench.service.abort("No.")
        bench.perform(LONG)
    (trial,), (cut_s,) = bench.trials(), bench.events("light_cut").time_s
    assert 0 < cut_s - trial["time_s"] < 0.2


@pytest.mark.parametrize(
    "condition",
    [
        {"light": {"settings": [3] + [0] * 9}, "duration_s": 0.3},
        # The camera misses the dim background and sees the pulse, which must not pass for it.
        {
            "light": {"settings": BLUE},
            "background": {"settings": [3] + [0] * 9},
            "before_s": 0.2,
            "duration_s": 0.3,
        },
    ],
)
def test_an_onset_that_was_not_seen_is_marked(tmp_path, hubs, condition):
    with Bench(tmp_path, onset={"timeout_s": 0.5}).running() as bench:
        assert bench.perform(brief(condition))["protocol"]["onsets_missed"] == 1
    assert [trial["reason"] for trial in bench.trials()] == ["onset not seen"]


def test_blinks_and_saccades_are_no_onset_and_a_trackers_picture_keeps_its_own_time():
    watch, subject = OnsetWatch(OnsetSettings()), VirtualSubject()
    watch.begin(0)
    for frame, _ in zip(film(subject.pose, 20), range(140), strict=False):
        watch.on_sample(Observation(Sample(frame.capture_s, 1), None, frame.image))
    assert max(subject.pose(step / 20).closure for step in range(140)) > 0.9
    assert watch.seen is None
    lit = np.minimum(frame.image, 250) + 4
    watch.on_sample(Observation(Sample(7.09, 1), None, lit, {"image_time_s": 7.0}))
    assert watch.seen == pytest.approx((6.975, 0.025))


@pytest.mark.parametrize(
    ("act", "state"),
    [
        (lambda daemon: daemon.commands.call("light_abort", {}), "aborted"),
        (lambda daemon: daemon.loop.set_armed(False), "aborted"),
        (lambda daemon: daemon.stop_recording(), "aborted"),
        (lambda daemon: daemon.loop.faults.set("board", "It is gone."), "failed"),
    ],
)
def test_the_light_goes_dark_at_once_when_anything_ends_the_run(tmp_path, hubs, act, state):
    with Bench(tmp_path).running() as bench:
        bench.each_turn = lambda: is_dark(hubs[0], bench.now_s()) or act(bench.daemon)
        status = bench.perform(LONG)
        assert (status["state"], status["protocol"]["state"]) == ("dark", state)
        assert is_dark(hubs[0], bench.now_s())
        assert bench.now_s() - hubs[0].luminaires[1].playbacks[-1].start_s < 0.3


def test_a_hub_lost_while_lit_is_a_fault_until_it_is_dark(tmp_path, hubs):
    with Bench(tmp_path).running() as bench:

        def cut():
            if hubs[0].players:
                hubs[0].mishaps = {word: ["hang up"] * 9 for word in ("login", "PLAY_VIDEO_FILE")}
                bench.service.abort("A test.")

        bench.each_turn = cut
        assert bench.perform(LONG)["state"] == "unknown"
        assert "may still be on" in bench.daemon.status()["faults"]["light"]
        with pytest.raises(InputError, match="light has a fault"):
            bench.perform(LONG)
        bench.each_turn, hubs[0].mishaps = lambda: None, {}
        bench.service.maintain()
        assert is_dark(hubs[0], bench.now_s())
        assert not bench.daemon.status()["faults"]


def test_a_light_that_comes_on_by_itself_is_put_out_and_ends_the_protocol(tmp_path, hubs):
    with Bench(tmp_path, fps=2).running() as bench:
        bench.daemon.commands.call("light_start", {"protocol": brief(adaptation_s=1200)})
        hubs[0].luminaires[1].write(bench.now_s() + 1, BLUE)  # as after a power cut
        bench.service.maintain()
        assert "found lit" in bench.daemon.status()["light"]["protocol"]["message"]
        assert is_dark(hubs[0], bench.now_s())
        assert bench.now_s() - bench.daemon.origin_s < 60


def test_an_inhibit_holds_the_light_back(tmp_path, hubs):
    with Bench(tmp_path, inputs={"hold": {"pin": 20, "role": "inhibit"}}).running() as bench:
        for high, time_s in ((True, bench.now_s()), (False, bench.daemon.origin_s + 1.5)):
            bench.daemon.devices.virtual_lines.drive(20, high, time_s)
        bench.perform(brief())
    assert began_s(bench, hubs[0]) > 1.5


def test_a_protocol_is_refused_whole_before_its_first_light(tmp_path, hubs):
    with Bench(tmp_path, field_deg=1).running() as bench:
        bench.service.plan(service.Protocol(**brief()))
        with pytest.raises(InputError, match="blue-light limit"):
            bench.perform(brief(), repeats=100)
        with pytest.raises(InputError, match="no protocol"):
            bench.perform("../profiles/human")
        bench.daemon.loop.set_armed(False)
        with pytest.raises(InputError, match="recording and armed"):
            bench.perform(brief())
    assert not hubs[0].luminaires[1].playbacks


def test_a_stalled_hub_delays_no_trigger(tmp_path, clock, monkeypatch):
    monkeypatch.setattr("appliance.light.connection.HubLink", partial(HubLink, timeout_s=600))
    hub_clock, release = SimulatedClock(), threading.Event()
    hub_clock.sleep = lambda duration_s: duration_s < 5 or release.wait(500)
    hub = FaultyHub(hub_clock, PASSWORD)
    rig = load_rig(
        rig_file(tmp_path, hub, "  limits: {max_setting: 2000}\n"), load_profile("human")
    )
    daemon = virtual_daemon(clock, rig=rig)
    with armed(daemon, tmp_path / "out"), attached(daemon):
        wait_until(lambda: daemon.status()["light"]["state"] == "dark")
        hub.mishaps["PLAY_VIDEO_FILE"] = ["stall"]
        daemon.commands.call("light_start", {"protocol": brief(adaptation_s=0)})
        wait_until(lambda: not hub.mishaps["PLAY_VIDEO_FILE"])
        daemon.run(10)
        status = daemon.status()
        release.set()
    hub.close()
    assert status["light"]["protocol"]["step"] == "light"
    assert sum(status["fired"].values()) > 0
    assert (status["lost_frames"], status["fired_late"], status["refused"].get("late", 0)) == (
        0,
        0,
        0,
    )
    assert is_dark(hub, hub_clock.now_s())


def test_the_command_line_hands_a_protocol_to_a_running_box(tmp_path, hub):
    rig = rig_file(tmp_path, hub, "  limits: {max_setting: 2000}\n  onset: {timeout_s: 0.1}\n")
    daemon = virtual_daemon(MonotonicClock(), rig=load_rig(rig, load_profile("human")))
    (tmp_path / "mine.yaml").write_text(json.dumps(brief()))
    with owning_devices(daemon.rig), armed(daemon, tmp_path / "out"), attached(daemon):
        control = ControlServer(daemon.commands.call)
        result = pupilbox("light", "run", tmp_path / "mine.yaml", "--json")
        assert json.loads(result.stdout)["onsets_missed"] == 1
        assert_refused(pupilbox("light", "run", "plr", "--rig", rig), "drives the hub")
        for stop in (["abort"], ["off", "--rig", rig]):
            daemon.commands.call("light_start", {"protocol": LONG})
            wait_until(lambda: hub.players)
            assert "dark" in pupilbox("light", *stop).output
            wait_until(lambda: daemon.status()["light"]["protocol"]["state"] == "aborted")
        control.close()


def test_a_single_run_warns_before_any_light(tmp_path, hub, caplog):
    fast = {"light": {"settings": BLUE}, "shape": "flicker", "frequency_hz": 15, "duration_s": 0.4}
    (tmp_path / "fast.yaml").write_text(json.dumps(brief(fast)))
    write_calibration(Calibration((c, 2000, np.full(401, 0.01)) for c in range(10)), tmp_path)
    rig = rig_file(tmp_path, hub, "  calibration: calibration.json\n  field_deg: 180\n")
    hub.mishaps["login"] = ["hang up"] * 99  # so that the run ends before it begins
    pupilbox("light", "run", tmp_path / "fast.yaml", "--rig", rig, "--port", 0)
    assert "photosensitive epilepsy" in caplog.text
    assert "may go unmeasured" in caplog.text


def test_one_command_records_and_analyses(tmp_path):
    """In real time, so a photodiode times the onset: a busy machine may lose any frame."""
    (tmp_path / "rig.yaml").write_text(
        "camera: {driver: virtual, fps: 20}\nboard: {driver: virtual}\n"
        "outputs: {dilation: 0, peak: 1, constriction: 2, trough: 3}\n"
        "inputs: {diode: {pin: 9, role: photodiode}}\n"
        "light: {driver: virtual, virtual_delay_ms: 0, onset: {source: photodiode}}\n"
    )
    given = ("--rig", tmp_path / "rig.yaml", "--out", tmp_path / "out", "--port", 0, "--json")
    quick = ("--repeats", 1, "--adaptation-s", 1.2, "--interval-s", 2)
    figures = json.loads(pupilbox("light", "run", "plr", *given, *quick).stdout)
    assert (figures["onsets_seen"], len(figures["analysis"]["trials"])) == (1, 1)
    assert json.loads((tmp_path / "out" / "recording.json").read_text())["complete"]
    assert (tmp_path / "out" / "plr" / "report.html").exists()


def test_one_command_takes_the_subject_and_can_fire_no_triggers(tmp_path):
    (tmp_path / "rig.yaml").write_text(
        "camera: {driver: virtual, fps: 10}\nboard: {driver: virtual}\noutputs: {led: 1}\n"
        "light: {driver: none, led: {output: led, max_duration_s: 1}, onset: {timeout_s: 0.1}}\n"
    )
    (tmp_path / "one.yaml").write_text(json.dumps(brief({"led": True, "duration_s": 0.2})))
    given = ("--rig", tmp_path / "rig.yaml", "--out", tmp_path / "out", "--port", 0)
    run = partial(pupilbox, "light", "run", tmp_path / "one.yaml", *given)
    assert_refused(run(), "outputs has no")
    assert_refused(run("--no-triggers", "--age", "young"), "young")
    assert_refused(pupilbox("light", "run", "plr", "--subject", "p7"), "record start")
    waiting = pupilbox("light", "run", "phase", "--rig", "virtual", "--no-triggers", "--port", 0)
    assert_refused(waiting, "that trigger is off")
    assert run("--no-triggers", "--subject", "p7", "--sex", "F").exit_code == 0
    header, _, events = read_recording(tmp_path / "out")
    assert header["subject"] == {"id": "p7", "sex": "F"}
    assert not any(header["profile"]["triggers"].values())
    assert set(events.output) == {"", "led"}
