import itertools
import json

import numpy as np
import pytest

from appliance.box.doctor import examine, machine
from appliance.box.doctor.camera import check_camera
from appliance.box.doctor.checkup import Checkup, room
from appliance.config.profile import load_profile
from appliance.config.rig import StorageSettings, virtual_rig
from appliance.core.events import Sample
from appliance.vision.observation import Observation
from tests.fakes.keeper import simulated_devices
from tests.support import assert_refused, pupilbox

RIG = "camera: {driver: virtual, fps: 10}\nboard: {driver: virtual}\n"
OUTPUTS = "outputs: {peak: 1, trough: 2, dilation: 3, constriction: 4}\n"


def verdicts(findings):
    assert all(found.fix for found in findings if found.verdict != "pass")
    return {found.check: found.verdict for found in findings}


@pytest.fixture
def idle(tmp_path, clock, monkeypatch):
    """Examine the virtual rig, with its pictures spoilt; return the verdicts and the board."""

    def run(spoil):
        built = []

        def build(*arguments):
            built.append(simulated_devices(*arguments))
            built[0].source.camera.image_effects.append(lambda image, time_s: spoil(image))
            return built[0]

        monkeypatch.setattr(examine, "build_devices", build)
        (tmp_path / "rig.yaml").write_text(f"{RIG}{OUTPUTS}start_armed: true")
        found = examine.examine_idle("human", str(tmp_path / "rig.yaml"), False, clock)
        return verdicts(found), built[0].virtual_lines

    return run


def test_a_good_picture_passes_and_nothing_is_fired(idle):
    found, lines = idle(lambda image: image)
    good = ("settings", "frame rate", "exposure", "focus", "eye")
    assert [found[check] for check in good] == ["pass"] * 5
    assert found["camera"] == found["outputs"] == "warn"  # neither is real
    assert lines.pulses == 0
    assert not {"lid", "flicker", "stripes", "crossing"} & set(found)


def test_stripes_are_named(idle):
    rows, frames = np.arange(240)[:, None], itertools.count()
    found, _ = idle(lambda image: image // 2 + np.uint8(30) * ((rows + 2 * next(frames)) % 30 < 12))
    assert found["stripes"] == "warn"


def test_a_lens_cap_is_noticed(idle):
    found, _ = idle(lambda image: image * 0)
    assert (found["exposure"], found["eye"], found["focus"]) == ("warn", "fail", "warn")


@pytest.mark.parametrize(
    ("fps", "step", "cpu_ms", "rate", "speed"),
    [
        (60, 1, 5, "pass", "pass"),
        (50, 1, 16, "warn", "warn"),
        (20, 1, 5, "fail", "pass"),  # a slow camera is not a slow box
        (60, 2, 5, "pass", "fail"),  # nor the other way round
    ],
)
def test_the_cameras_rate_and_the_boxs_speed_are_told_apart(fps, step, cpu_ms, rate, speed):
    checkup = Checkup(iter(n * cpu_ms / 1000 for n in range(100)).__next__)
    for frame in range(0, 100, step):
        checkup.on_sample(Observation(Sample(frame / fps, 50, frame)))
    found = verdicts(check_camera(checkup.figures(), virtual_rig(load_profile("human"))))
    assert (found["frame rate"], found["speed"]) == (rate, speed)


def test_missing_devices_and_wrong_settings_fail_with_their_fix(tmp_path):
    rig = tmp_path / "rig.yaml"
    rig.write_text(
        f"camera: {{device: {tmp_path}/video}}\n"
        f"board: {{driver: arduino, port: {tmp_path}/port}}\n"
        "outputs: {peak: 2, trough: 2, dilation: 2, constriction: 2}"
    )
    result = pupilbox("doctor", "--rig", rig, "--json")
    failed = {
        c["check"]: c["fix"] for c in json.loads(result.stdout)["checks"] if c["verdict"] == "fail"
    }
    assert result.exit_code == 1
    assert "Plug it in" in failed["camera"]
    assert "Plug the board in" in failed["outputs"]
    rig.write_text(f"{RIG}\t{OUTPUTS}")
    assert "line 3" in pupilbox("doctor", "--rig", rig).output
    assert_refused(pupilbox("doctor"), "pupilbox init")


@pytest.mark.parametrize(
    ("said", "verdict", "word"),
    [
        ("0x0", "pass", ""),
        ("0x50000", "warn", "power"),
        ("0x50005", "fail", "power"),
        ("0x80008", "fail", "fan"),
    ],
)
def test_a_pis_throttling(said, verdict, word):
    found = machine.throttling(ask=lambda *command: f"throttled={said}\n")
    assert found.verdict == verdict
    assert word in found.fix


def test_heat_and_what_cannot_be_told(tmp_path):
    def silent(*command):
        return ""

    def judged():
        return machine.temperature(tmp_path).verdict, machine.throttling(tmp_path, silent).verdict

    assert judged() == ("warn", "warn")
    zone, brake = (tmp_path / "class/thermal" / n for n in ("thermal_zone0", "cooling_device0"))
    zone.mkdir(parents=True)
    brake.mkdir()
    (brake / "type").write_text("cpufreq-cpu0\n")
    for level, state, expected in (
        (55, 0, ("pass", "pass")),
        (75, 0, ("warn", "pass")),
        (85, 2, ("fail", "fail")),
    ):
        (zone / "temp").write_text(f"{level}000\n")
        (brake / "cur_state").write_text(f"{state}\n")
        assert judged() == expected
    assert machine.clock(lambda *command: "yes\n").verdict == "pass"
    assert machine.clock(silent).verdict == "warn"


def test_the_disk(tmp_path):
    storage = StorageSettings()
    assert [machine.disk(storage, mb, True).verdict for mb in (5000, 500, 5)] == [
        "pass",
        "warn",
        "fail",
    ]
    (tmp_path / "file").touch()
    assert machine.disk(storage, **room(tmp_path / "file/below")).verdict == "fail"
    assert room(tmp_path / "not/yet")["writable"]


def test_the_advice_fits_the_lens_and_the_cause():
    quality = {"exposure": "good", "highlight_level": 200, "saturated_fraction": 0}
    quality |= {"focus": "blurred", "edge_width_px": 9}
    seen = {"fps": 60, "lost_fraction": 0, "cpu_ms": 1, "valid_fraction": 0, "quality": quality}
    rig = virtual_rig(load_profile("human"))
    rig = rig.model_copy(update={"camera": rig.camera.model_copy(update={"focus": 8})})
    fixes = {one.check: one.fix for one in check_camera(seen | {"problem": "bad timestamp"}, rig)}
    assert "below 8 as camera.focus" in fixes["focus"]
    assert "times are wrong" in fixes["eye"]
