"""The gaze from end to end, on a virtual box whose subject's head drifts."""

import contextlib
import json
import math
from dataclasses import replace

import cv2
import numpy as np
import pandas as pd
import pytest

from appliance.box.services import attached
from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.markers import marker_text
from appliance.daemon.daemon import Daemon
from appliance.recording.trace import read_trace
from appliance.services.control import ControlServer
from tests.fakes.clock import SimulatedClock
from tests.fakes.keeper import simulated_devices
from tests.support import assert_refused, profile_with, pupilbox, read_recording
from tests.vision.scenes import still

RIG = """\
camera: {driver: virtual, width_px: 320, height_px: 240, fps: 25, mm_per_px: 0.08}
board: {driver: virtual}
outputs: {dilation: 0, peak: 1, constriction: 2, trough: 3, random: 4}
"""
NINE = [(x, y) for x in (0, -15, 15) for y in (0, 15, -15)]
BETWEEN = [(-12, 6), (8, -11), (4, 13), (14, -3)]


class Box:
    """The real daemon and its control socket. The test turns the loop."""

    def __init__(self, stack, rig_path, profile=None):
        self.clock, profile = SimulatedClock(), profile or profile_with()
        rig = load_rig(rig_path, profile)
        self.daemon = daemon = Daemon(
            profile, rig, simulated_devices(profile, rig, self.clock), self.clock
        )
        self.camera = daemon.devices.camera_source.camera
        self.camera.pose_effects.append(self._move)
        self.changes = {}
        stack.callback(daemon.close)
        stack.enter_context(attached(daemon))
        stack.enter_context(contextlib.closing(ControlServer(daemon.commands.call)))
        daemon.open()

    def _move(self, pose, time_s):
        head_px = 6 * math.sin(0.5 * time_s), 4 * math.sin(0.8 * time_s)  # as much as 3 degrees
        return replace(pose, head_px=head_px, **self.changes)

    def run(self, seconds):
        """Return the gaze of each sample, NaN where there is none."""
        end_s, gaze_deg = self.clock.now_s() + seconds, []
        while self.clock.now_s() < end_s:
            self.daemon.loop.turn()
            gaze_deg.append(self.daemon.monitor.latest.sample.gaze_deg or (np.nan, np.nan))
        return np.array(gaze_deg)

    def show(self, *places, seconds=0.9):
        for x_deg, y_deg in places:
            text = marker_text("gaze_target", {"x_deg": x_deg, "y_deg": y_deg})
            self.daemon.commands.call("mark", {"text": text})
            gaze_deg = self.run(seconds)
        return gaze_deg[10:]


def calibrate(*arguments):
    result = pupilbox("calibrate", "gaze", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG)
    return tmp_path / "rig.yaml"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A recording of nine targets on an uncalibrated box."""
    folder = tmp_path_factory.mktemp("gaze")
    (folder / "rig.yaml").write_text(RIG)
    with contextlib.ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PUPILBOX_RUN_DIR", str(folder))
        box = Box(stack, folder / "rig.yaml")
        box.daemon.start_recording(folder / "targets")
        box.show(*NINE)
    return folder / "targets"


@pytest.fixture
def calibrated_rig(recorded, rig):
    calibrate(recorded, "--rig", rig, "--write")
    return rig


def test_a_running_box_is_calibrated_and_keeps_its_accuracy(stack, rig):
    box = Box(stack, rig)
    assert_refused(pupilbox("calibrate", "gaze"), "0 different targets", "gaze_target")
    assert np.isnan(box.show(*NINE)).all()
    assert box.daemon.status()["gaze"] is None
    figures = calibrate()
    assert figures["worst_error_deg"] < 0.5
    box.changes = {"closure": 0, "diameter_px": 56}
    for place in BETWEEN:
        gaze_deg = box.show(place)
        assert math.dist(gaze_deg.mean(0), place) < 0.5
        assert math.hypot(*gaze_deg.std(0)) < 0.05
    assert box.daemon.status()["gaze"]["x_deg"] == gaze_deg[-1, 0]
    for place in (0, 0), (12, -10):  # at the second, the pupil's edge crosses the glint
        sized_deg = []
        for size_px in np.geomspace(56, 32, 16).tolist() + np.geomspace(32, 80, 24).tolist():
            box.changes["diameter_px"] = size_px
            sized_deg.append(box.run(0.06)[-1] if sized_deg else box.show(place)[-1])
        assert max(math.dist(one, sized_deg[0]) for one in sized_deg) < 0.2
    calibrate("--clear")
    assert np.isnan(box.run(0.1)).all()


def test_drift_is_corrected_on_a_box_that_started_with_the_rig_files_calibration(
    stack, calibrated_rig
):
    box = Box(stack, calibrated_rig)
    assert_refused(pupilbox("calibrate", "gaze", "--drift"), "needs a target", "still in use")
    slipped = box.camera.pose_effects.append
    slipped(lambda pose, _: replace(pose, gaze_deg=(pose.gaze_deg[0] - 2, pose.gaze_deg[1])))
    assert np.nanmedian(box.show((0, 0)), 0) == pytest.approx((2, 0), abs=0.3)
    assert calibrate("--drift")["corrected_deg"] == pytest.approx(2, abs=0.3)
    assert np.nanmedian(box.show((5, 5)), 0) == pytest.approx((5, 5), abs=0.3)


def test_a_recording_has_no_degrees_until_it_is_copied_with_them(recorded, tmp_path):
    header, before, _ = read_recording(recorded)
    assert "gaze_unit" not in header
    assert list(before)[-2:] == ["glint_x_px", "glint_y_px"]
    said = pupilbox("calibrate", "gaze", recorded, "--out", tmp_path / "copy").output
    assert "At targets left out of the fit, the error is 0." in said
    pd.testing.assert_frame_equal(read_recording(tmp_path / "copy")[1][list(before)], before)
    trace = read_trace(tmp_path / "copy")
    assert (trace.gaze_unit, trace.in_image) == ("deg", False)
    assert (trace.x[-1], trace.y[-1]) == pytest.approx(NINE[-1], abs=0.5)
    assert_refused(pupilbox("calibrate", "gaze", recorded, "--out", tmp_path / "copy"), "kept")


def test_targets_may_come_from_a_table_as_a_spreadsheet_saves_it(recorded, tmp_path):
    times_s = read_recording(recorded)[2].query("kind == 'marker'").time_s
    rows = [
        f"{1000 * t:.1f};{x};{y}".replace(".", ",") for t, (x, y) in zip(times_s, NINE, strict=True)
    ]
    table = tmp_path / "targets.csv"
    table.write_text("\r\n".join(["Onset (ms);X_deg;Y_deg", *rows[::-1]]), "utf-8-sig")
    assert calibrate(recorded, "--targets", table) == calibrate(recorded)
    table.write_text("time_s,x_deg,y_deg\n1,960,540\n")
    assert_refused(pupilbox("calibrate", "gaze", recorded, "--targets", table), "line 2", "pixels")
    table.write_text("time_s,x_deg,y_deg\n")
    assert_refused(pupilbox("calibrate", "gaze", recorded, "--targets", table), "has no rows")


def test_an_eyes_radius_gives_the_angle_with_no_targets(recorded, tmp_path):
    radius_mm = 49 * 0.08  # the drawn pupil turns on 98 px, and its glint on half of that
    calibrate(recorded, "--eye-radius-mm", radius_mm, "--glint", "--out", tmp_path / "copy")
    trace = read_trace(tmp_path / "copy")
    assert (-trace.x[-1], trace.y[-1]) == pytest.approx(NINE[-1], abs=0.5)


def test_a_calibration_of_another_camera_mode_gives_no_angle(stack, calibrated_rig, tmp_path):
    cv2.imwrite(str(tmp_path / "eye.png"), still(1, size_px=(400, 300))[0])
    arguments = ("--profile", "human", "--rig", calibrated_rig, "--out", tmp_path / "out")
    assert_refused(pupilbox("measure", tmp_path / "eye.png", *arguments), "frames of 320 x 240")
    calibrated_rig.write_text(calibrated_rig.read_text().replace("fps: 25", "fps: 50"))
    box = Box(stack, calibrated_rig)
    assert np.isnan(box.run(0.1)).all()
    assert "made with 25 frames a second" in box.daemon.status()["warnings"][0]


def test_fixation_and_stillness_gate_triggers_and_a_replay_decides_alike(
    stack, calibrated_rig, tmp_path
):
    calibrated_rig.write_text(
        calibrated_rig.read_text().replace("fps: 25", "motion_roi: [0, 0, 320, 20], fps: 25")
    )
    (tmp_path / "profile.yaml").write_text(
        "extends: human\nrandom: {per_min: 240, seed: 1}\ntriggers: {random: {output: random}}\n"
        "gate: {interval_s: 0.1, fixation_deg: 3, max_motion: 200, still_s: 0.5}\n"
    )
    box = Box(stack, calibrated_rig, load_profile(tmp_path / "profile.yaml"))
    box.changes = {"closure": 0}
    box.daemon.start_recording(tmp_path / "live", box.daemon.origin_s)
    box.daemon.loop.set_armed(True)
    box.show((1, 1), seconds=3)
    assert box.daemon.status()["gaze"]["fixating"]
    box.show((6, 0), seconds=2)
    box.show((0, 0), seconds=1)
    box.camera.image_effects.append(
        lambda image, t: np.vstack([image[:20] // (1 + round(25 * t) % 2), image[20:]])
    )
    box.run(2)
    box.daemon.stop_recording()
    _, samples, events = read_recording(tmp_path / "live")
    found = events[events.kind == "random"].merge(samples, on="frame")
    outcomes = found.reason + ": " + found.detail
    assert set(outcomes) == {": ", "fixation: looked away", "inhibited: face motion"}
    fired = found[found.accepted == 1]
    assert (np.hypot(fired.gaze_x, fired.gaze_y) <= 3).all()
    assert fired.motion.max() < 200 < found.motion.max()
    source = tmp_path / "live"
    for name in ("replay", "again"):
        pupilbox(
            "replay",
            source,
            "--profile",
            tmp_path / "profile.yaml",
            "--out",
            source := tmp_path / name,
        )
        again = read_recording(source)[2].query("kind == 'random'")
        assert list(again.reason + ": " + again.detail) == list(outcomes)


@pytest.mark.parametrize(
    ("key", "words"), [("fixation_deg", "no gaze in degrees"), ("max_motion", "no column motion")]
)
def test_a_replay_refuses_a_gate_that_its_trace_cannot_serve(recorded, tmp_path, key, words):
    (tmp_path / "profile.yaml").write_text(f"extends: human\ngate: {{{key}: 2}}\n")
    arguments = ("--profile", tmp_path / "profile.yaml", "--out", tmp_path / "out")
    assert_refused(pupilbox("replay", recorded, *arguments), words)


def test_a_box_says_why_nothing_can_fire(stack, rig):
    box = Box(stack, rig, profile_with(gate={"fixation_deg": 2}, vision={"eye": "both"}))
    box.run(4.5)
    uncalibrated, one_eye = box.daemon.status()["warnings"]
    assert "not calibrated" in uncalibrated
    assert "only one eye was found" in one_eye


def test_the_arousal_analysis_finds_the_planted_saccades_in_degrees(
    stack, calibrated_rig, tmp_path
):
    calibrated_rig.write_text(calibrated_rig.read_text().replace("fps: 25", "fps: 50"))
    box = Box(stack, calibrated_rig)
    box.show(*NINE)
    calibrate()
    rng, began_s = np.random.default_rng(0), box.clock.now_s() + 0.5
    onsets_s = np.arange(1, 23, 0.8) + rng.uniform(0, 0.4, 28)
    sizes_deg = rng.uniform(1, 5, 28)
    moves_deg = sizes_deg[:, None] * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)] * 7)

    def saccades(pose, time_s):
        shares = ((time_s - began_s - onsets_s) / 0.04).clip(0, 1)
        return replace(pose, gaze_deg=tuple(shares @ moves_deg), closure=0)

    box.camera.pose_effects.append(saccades)
    box.run(0.4)
    box.daemon.start_recording(tmp_path / "task", began_s)
    box.run(25)
    box.daemon.stop_recording()
    (tmp_path / "trials.csv").write_text("onset_s\n" + "\n".join(map(str, range(0, 24, 3))))
    arguments = (
        "--trials",
        tmp_path / "trials.csv",
        "--max-amplitude",
        10,
        "--out",
        tmp_path / "out",
    )
    result = pupilbox("analyze", "arousal", tmp_path / "task", *arguments)
    assert result.exit_code == 0, result.output
    found = pd.read_csv(tmp_path / "out" / "saccades.csv")
    assert list(found.onset_s) == pytest.approx(onsets_s, abs=0.04)
    assert list(found.amplitude) == pytest.approx(sizes_deg, abs=0.3)


def test_bids_gets_the_gaze_in_degrees_with_its_error(recorded, tmp_path):
    figures = calibrate(recorded, "--out", tmp_path / "copy")
    pupilbox("export", tmp_path / "copy", "--format", "bids", "--out", tmp_path / "bids")
    (sidecar,) = tmp_path.rglob("*_physio.json")
    about = json.loads(sidecar.read_text())
    assert about["AverageCalibrationError"] == figures["error_deg"]
    assert "calibrated on targets" in about["x_coordinate"]["Description"]
    trace = read_trace(sidecar.with_suffix(".tsv.gz"))
    assert (trace.gaze_unit, trace.x[-1]) == ("deg", pytest.approx(NINE[-1][0], abs=0.5))
