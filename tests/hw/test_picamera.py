import contextlib
import sys

import numpy as np
import pytest

from appliance.config.camera import CameraSettings
from appliance.config.rig import virtual_rig
from appliance.daemon.daemon import Daemon
from hw.cameras.camera import CameraMode
from hw.cameras.ribbon import RibbonCamera
from hw.errors import DeviceError, SetupError
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.fakes.keeper import simulated_devices
from tests.fakes.picamera import HQ_SENSOR, SimulatedPicamera2
from tests.support import armed, profile_with, read_recording

EYE = EyeRenderer(EyeLook()).render(EyePose(60)).image


@pytest.fixture
def library(clock, monkeypatch):
    library = SimulatedPicamera2(lambda time_s: EYE, clock)
    monkeypatch.setitem(sys.modules, "picamera2", library)
    return library


def test_frames_are_grey_unpadded_and_timed_at_mid_exposure(library, clock):
    camera = RibbonCamera(0, CameraMode(320, 240, 50, exposure_ms=4, gain=2), clock)
    assert camera.open() == []
    frames = [camera.read(0.05) for _ in range(10)]
    assert [frame.number for frame in frames] == list(range(10))
    assert np.array_equal(frames[-1].image, EYE)
    assert frames[-1].capture_s == pytest.approx(clock.now_s() - 0.002, abs=1e-6)
    assert (library.held, library.controls["AeEnable"]) == (0, False)


@pytest.mark.parametrize("left_waiting", [False, True])
def test_after_a_pause_it_gives_the_newest_frame_and_counts_the_rest(library, clock, left_waiting):
    camera = RibbonCamera(0, CameraMode(320, 240, 50), clock)
    camera.open()
    first = camera.read(0.05)
    if left_waiting:
        assert camera.read(0.001) is None
    clock.sleep(0.51)
    frame = camera.read(0.05) or camera.read(0.05)
    assert frame.number - first.number == 25
    assert clock.now_s() - frame.capture_s < 0.02


def test_settings_past_the_sensors_limits_are_reported(library, clock):
    warnings = RibbonCamera(0, CameraMode(320, 240, 200, exposure_ms=20, gain=40), clock).open()
    assert [warning.split("asked for ")[1] for warning in warnings] == [
        "fps 200 and uses 120.",
        "exposure_ms 20 and uses 8.333.",
        "gain 40 and uses 16.",
    ]


def test_failures_to_open_name_the_fix(library, clock, monkeypatch):
    with pytest.raises(SetupError, match="320 and 240"):
        RibbonCamera(0, CameraMode(321, 241), clock).open()
    assert not library.is_open
    with pytest.raises(DeviceError, match="list-cameras"):
        RibbonCamera(1, CameraMode(), clock).open()
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(SetupError, match="apt install python3-picamera2"):
        RibbonCamera(0, CameraMode(), clock).open()


def test_the_daemon_outlasts_bad_stamps_and_a_loose_ribbon(library, clock, tmp_path):
    profile = profile_with()
    camera = CameraSettings(driver="picamera2", width_px=320, height_px=240, fps=20, gain=3)
    rig = virtual_rig(profile).model_copy(update={"camera": camera})
    with armed(
        Daemon(profile, rig, simulated_devices(profile, rig, clock), clock), tmp_path
    ) as daemon:
        daemon.run(1)
        library.stamp_error_s = -5
        daemon.run(1.5)
        library.stamp_error_s, library.plugged = 0, False
        daemon.run(7)
        assert "ribbon camera 0" in daemon.status()["faults"]["camera"]
        library.plugged = True
        daemon.run(9)
        assert (daemon.status()["faults"], library.controls["AnalogueGain"]) == ({}, 3)
    samples = read_recording(tmp_path)[1]
    assert (samples.problem == "bad timestamp").sum() >= 9
    assert not samples.valid[samples.time_s.between(1.1, 6.9)].any()
    assert not samples.time_s.between(1.6, 6.9).any()
    assert list(samples.pupil[-10:]) == pytest.approx([60] * 10, rel=0.02)


@pytest.mark.parametrize(
    ("fps", "size", "warnings"),
    [(30, (2028, 1520), 0), (45, (2028, 1080), 0), (60, (1332, 990), 0), (200, (1332, 990), 1)],
)
def test_the_sensors_mode_is_the_widest_that_gives_the_rate(library, clock, fps, size, warnings):
    library.sensor = HQ_SENSOR
    camera = RibbonCamera(0, CameraMode(320, 240, fps), clock)
    assert (len(camera.open()), library.sensor_size) == (warnings, size)
    assert 1 / library.period_s == pytest.approx(min(fps, 120), rel=0.001)
    assert library.controls["NoiseReductionMode"] == 0
    assert camera.read(1).image.shape == (240, 320)


def test_a_lens_with_a_motor_is_focused_or_the_user_is_told_how(library, clock):
    def opened(focus):
        with contextlib.closing(RibbonCamera(0, CameraMode(320, 240, focus=focus), clock)) as one:
            return " ".join(one.open())

    assert "focus 8 and has no such control" in opened(8)
    library.camera_controls |= {"AfMode": (0, 2, 0), "LensPosition": (0.0, 15.0, 1.0)}
    assert "Set camera.focus" in opened(None)
    assert (opened(8), library.controls["AfMode"], library.controls["LensPosition"]) == ("", 0, 8)
    assert "focus 20 and uses 15" in opened(20)


@pytest.mark.parametrize(("trouble", "most"), [({"plugged": False}, 0), ({"is_open": True}, 15)])
def test_an_hour_without_the_camera_leaks_few_descriptors(library, clock, trouble, most):
    camera = RibbonCamera(0, CameraMode(320, 240), clock)
    vars(library).update(trouble)
    for _ in range(3600):
        with pytest.raises(DeviceError, match="cannot be opened"):
            camera.open()
        clock.sleep(1)
    assert library.leaked <= most
    library.plugged, library.is_open = True, False
    clock.sleep(600 * bool(most))
    assert camera.open() == []
