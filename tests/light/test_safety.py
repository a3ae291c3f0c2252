"""The guard, the dose, and darkness after a crash."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from appliance.config.light import LightSettings
from appliance.config.profile import load_profile
from appliance.config.rig import Rig
from appliance.core.errors import InputError, RunError
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import write_calibration
from appliance.light.dose import Dose
from appliance.light.engine import Engine
from appliance.light.photometry import WAVELENGTHS_NM
from appliance.light.plan import check_rig
from appliance.light.safety import Guard
from appliance.light.stimuli import read_dsf
from appliance.services.light.service import build_guard
from appliance.services.light.virtual import VIRTUAL_SOURCE
from hw.light.dsf import DARK, Video
from tests.light.rigs import BLUE, brief, is_dark, rig_file
from tests.support import ROOT, assert_refused, pupilbox, running, wait_until

PULSE = Video.of([(0, BLUE), (2000, DARK)])
# Every channel gives pi W/m2 at 440 nm, where the hazard's weight is 1: in a sphere, 1 W/m2/sr.
LINES = [(channel, 2000, np.pi * (WAVELENGTHS_NM == 440)) for channel in range(10)]
LINE = Calibration(LINES)


def guard(clock, calibration=LINE, field_deg=180, pupil_mm=3, **limits):
    settings = LightSettings(
        driver="virtual", field_deg=field_deg, pupil_mm=pupil_mm, limits=limits
    )
    return Guard(settings, calibration, Dose(clock))


def test_the_dose_follows_time_pupil_and_geometry(clock):
    assert guard(clock).check(PULSE) == pytest.approx(2)
    assert guard(clock).check(replace(PULSE, repeats=3)) == pytest.approx(6)
    assert guard(clock, pupil_mm=7).check(PULSE) == pytest.approx(2 * 49 / 9)
    assert guard(clock, field_deg=60).check(PULSE) == pytest.approx(8)
    # For a point source, the standard's other form: 100 J/m2 at the cornea is the limit.
    assert guard(clock, field_deg=0.01).check(PULSE) / 1e6 == pytest.approx(2 * np.pi / 100, 0.06)


@pytest.mark.parametrize(
    ("keys", "video", "words"),
    [
        ({"calibration": None}, PULSE, "max_setting in the rig file"),
        ({"calibration": None, "max_setting": 1999}, PULSE, "max_setting is 1999"),
        ({"max_illuminance_lx": 10}, PULSE, "max_illuminance_lx"),
        ({"max_duration_s": 5}, replace(PULSE, repeats=3), "max_duration_s"),
        ({}, replace(PULSE, repeats=0), "leave the light on"),
        ({}, Video.of([(0, DARK), (10, BLUE)]), "leave the light on"),
        ({}, Video.of([(0, BLUE), (1, DARK), (100, DARK)]), "drops frames"),
        ({}, Video.of([(0, BLUE), (100, BLUE), (100, DARK)]), "drops frames"),
        ({}, Video.of([(0, [2001] * 10), (10, DARK)]), "only up to 2000"),
    ],
)
def test_what_breaks_a_cap_never_reaches_the_hub(clock, stlab, hub, keys, video, words):
    with pytest.raises(InputError, match=words):
        Engine(stlab, guard(clock, **keys)).load(video)
    assert not hub.heard


def test_pyplrs_own_pulses_pass(clock, data):
    paths = list((data / "dsf").glob("*.dsf"))
    assert len(paths) == 6
    for path in paths:
        assert guard(clock, None, max_setting=4095).check(read_dsf(path)) is None


def test_the_running_dose_stops_the_light_until_it_has_aged(clock, stlab, hub):
    engine = Engine(stlab, guard(clock, max_dose_percent=0.0005))
    engine.load(PULSE)
    engine.play()
    engine.play()
    with pytest.raises(InputError, match="blue-light limit"):
        engine.play()
    assert list(hub.heard).count("PLAY_VIDEO_FILE") == 2
    clock.sleep(10_003)
    engine.play()
    assert engine.guard.dose.percent == pytest.approx(0.0002)


def test_the_dose_outlives_a_restart(clock, tmp_path):
    Dose(clock, tmp_path / "dose.json").add(250_000, 1)
    assert Dose(clock, tmp_path / "dose.json").percent == 25


def test_a_lost_dose_is_said(clock, tmp_path, caplog):
    Dose(clock, tmp_path / "dose.json")
    assert not caplog.text
    (tmp_path / "dose.json").touch()  # as a power cut may leave it
    assert Dose(clock, tmp_path / "dose.json").percent == 0
    assert "dose starts from 0" in caplog.text


@pytest.mark.parametrize("readings", [[25, 51, None, 30], [None] * 4])
def test_any_hot_or_mute_luminaire_keeps_the_light_off(clock, stlab, hub, readings):
    hub.luminaires[2].temperatures_c = readings
    with pytest.raises(RunError, match="temperature"):
        Engine(stlab, guard(clock)).load(PULSE)


def test_infrared_by_hand():
    """20 mW/sr at 50 mm is 8 W/m2; over 0.011 rad and weighted by 0.501, 42,200 W/m2/sr."""
    given = ("light", "infrared", "--intensity-mw-sr", 20, "--size-mm", 0.5, "--distance-mm")
    figures = json.loads(pupilbox(*given, 50, "--json").stdout)
    assert figures["corneal_percent_of_limit"] == pytest.approx(8)
    assert figures["retinal_radiance_w_m2_sr"] == pytest.approx(42_200, rel=0.001)
    assert (pupilbox(*given, 15).exit_code, pupilbox(*given, 14).exit_code) == (0, 1)


def test_after_a_kill_during_a_video_the_stop_command_leaves_the_hub_dark(hub, clock, tmp_path):
    rig = rig_file(tmp_path, hub, "  limits: {max_setting: 2000}\n")
    long = brief({"light": {"settings": BLUE}, "duration_s": 100}, interval_s=110)
    (tmp_path / "long.yaml").write_text(json.dumps(long))
    given = (tmp_path / "long.yaml", "--rig", rig, "--out", tmp_path / "out")
    with running("light", "run", *given) as (process, _):
        wait_until(lambda: hub.players)
        process.kill()
        process.wait()
    assert not is_dark(hub, clock.now_s())
    assert pupilbox("light", "off", "--rig", rig).exit_code == 0
    assert is_dark(hub, clock.now_s())
    assert not hub.players
    for path in (tmp_path / "out").iterdir():
        assert "same-7" not in path.read_text()


def test_off_needs_only_the_way_to_the_hub(hub, stlab, clock, tmp_path):
    stlab.set_spectrum(BLUE)
    rig = rig_file(tmp_path, hub, "  calibration: gone\n  typo: 1\nnonsense: 2\n")
    assert pupilbox("light", "off", "--rig", rig).exit_code == 0
    assert is_dark(hub, clock.now_s())
    hub.mishaps["login"] = ["hang up"] * 9
    failed = pupilbox("light", "off", "--rig", rig)
    assert (failed.exit_code, "may still be on" in failed.output) == (1, True)


def test_off_is_quiet_on_a_rig_with_no_light(tmp_path):
    (tmp_path / "rig.yaml").write_text("board: {driver: virtual}\n")
    for rig in (tmp_path / "rig.yaml", "virtual"):
        result = pupilbox("light", "off", "--rig", rig)
        assert (result.exit_code, result.output) == (0, "")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("  password: hunter2\n", "copied into recordings"),
        ("  calibration: here\n", "field_deg"),
        ("  limits: {max_illuminance_lx: 5}\n", "no calibration"),
        ("  led: {output: peak, max_duration_s: 1}\n", "a pin of its own"),
        ("  onset: {source: photodiode}\n", "role: photodiode"),
        ("", "needs a calibration"),
    ],
)
def test_an_unsafe_rig_is_refused_before_any_light(hub, tmp_path, more, words):
    given = ("--rig", rig_file(tmp_path, hub, more), "--out", tmp_path / "out", "--port", 0)
    result = pupilbox("light", "run", "plr", *given)
    assert_refused(result, words)
    assert "hunter2" not in result.output
    assert not hub.luminaires[1].playbacks
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("about", "words"), [({"address": 1}, "address 1,"), ({"source": VIRTUAL_SOURCE}, "virtual")]
)
def test_the_calibration_of_another_light_is_refused(clock, tmp_path, about, words):
    write_calibration(Calibration(LINES, about), tmp_path)
    settings = LightSettings(host="hub.invalid", calibration=tmp_path, field_deg=180)
    with pytest.raises(InputError, match=words):
        build_guard(settings, clock)  # which contacts nothing


@pytest.mark.parametrize(("led_pin", "feedback_pin"), [(8, None), (5, 5)])
def test_no_trigger_or_feedback_reaches_the_led_under_another_name(led_pin, feedback_pin):
    rig = Rig(
        board={"driver": "arduino", "port": "unused", "feedback_pin": feedback_pin},
        outputs={"dilation": 7, "peak": 8, "constriction": 9, "trough": 10, "led": led_pin},
        light={"driver": "none", "led": {"output": "led", "max_duration_s": 1}},
    )
    with pytest.raises(InputError, match="a pin of its own"):
        check_rig(rig, load_profile("human"))


def test_a_sweep_needs_a_stated_cap(hub, tmp_path):
    given = ("--rig", rig_file(tmp_path, hub), "--out", tmp_path / "out", "--yes")
    assert_refused(pupilbox("light", "calibrate", *given), "max_setting")


def test_the_light_loads_no_analysis_library():
    code = "import sys, appliance.cli.light.run; print({'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
