import ctypes
import shutil
import subprocess

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.config.vision import VisionSettings
from appliance.vision.loading import build_meter
from hw.cameras import v4l2
from hw.cameras.camera import CameraMode
from hw.cameras.pixels import FORMATS, decode
from hw.cameras.usb import UsbCamera
from hw.errors import DeviceError, SetupError
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.fakes import v4l2 as sim
from tests.support import armed, read_recording, virtual_daemon

EYE = EyeRenderer(EyeLook()).render(EyePose(60)).image


def rig(clock, formats=None, **mode):
    device = sim.SimulatedUvc(lambda time_s: EYE, formats or {"GREY": 60}, clock)
    mode = CameraMode(**{"width_px": 320, "height_px": 240, **mode})
    return device, UsbCamera("/dev/eye", mode, clock, device.open)


def test_layouts_and_numbers_are_the_kernels(tmp_path):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler and the kernel's headers")
    requests = ["QUERYCAP", "S_FMT", "S_PARM", "G_CTRL", "S_CTRL", "REQBUFS", "QUERYBUF", "QBUF"]
    facts = {f"VIDIOC_{name}": getattr(v4l2, name) for name in [*requests, "DQBUF", "STREAMON"]}
    facts |= {
        "V4L2_CID_EXPOSURE_AUTO": v4l2.CID_EXPOSURE_AUTO,
        "V4L2_CID_EXPOSURE_ABSOLUTE": v4l2.CID_EXPOSURE,
        "V4L2_CID_EXPOSURE_AUTO_PRIORITY": v4l2.CID_EXPOSURE_PRIORITY,
        "V4L2_CID_GAIN": v4l2.CID_GAIN,
        "V4L2_CID_FOCUS_ABSOLUTE": v4l2.CID_FOCUS,
        "V4L2_CID_FOCUS_AUTO": v4l2.CID_FOCUS_AUTO,
        **{f"V4L2_PIX_FMT_{name}": v4l2.fourcc(name) for name in FORMATS if name != "MJPG"},
        "V4L2_PIX_FMT_MJPEG": v4l2.fourcc("MJPG"),
        "sizeof(struct v4l2_buffer)": ctypes.sizeof(v4l2.Buffer),
        "offsetof(struct v4l2_buffer, timestamp)": v4l2.Buffer.seconds.offset,
        "offsetof(struct v4l2_buffer, sequence)": v4l2.Buffer.sequence.offset,
        "offsetof(struct v4l2_buffer, m.offset)": v4l2.Buffer.offset.offset,
        "offsetof(struct v4l2_buffer, length)": v4l2.Buffer.length.offset,
        "offsetof(struct v4l2_format, fmt.pix.bytesperline)": v4l2.Format.bytesperline.offset,
        "offsetof(struct v4l2_capability, device_caps)": v4l2.Capability.device_caps.offset,
        "offsetof(struct v4l2_streamparm, parm.capture.timeperframe)": (
            v4l2.StreamParameters.numerator.offset
        ),
    }
    checks = "".join(
        f'_Static_assert({fact} == {ours}u, "{fact}");\n' for fact, ours in facts.items()
    )
    source = f"#include <stddef.h>\n#include <linux/videodev2.h>\n{checks}"
    command = ["cc", "-fsyntax-only", "-xc", "-"]
    result = subprocess.run(command, input=source, text=True, capture_output=True)
    assert result.returncode == 0, result.stderr


def test_every_format_gives_the_same_diameter(clock):
    sizes = []
    for name in FORMATS:
        _, camera = rig(clock, {name: 60})
        assert camera.open() == []
        sizes.append(build_meter(VisionSettings()).measure(camera.read(1).image, 0).diameter_px)
    assert sizes == pytest.approx([sizes[0]] * len(FORMATS), rel=0.003)


@pytest.mark.parametrize(("fps", "chosen"), [(30, "YUYV"), (120, "MJPG")])
def test_compression_is_used_only_for_the_rate(clock, fps, chosen):
    device, camera = rig(clock, {"MJPG": 120, "YUYV": 30}, fps=fps)
    assert (camera.open(), device.format) == ([], chosen)


def test_a_slow_reader_gets_the_newest_frame_with_the_kernels_stamp(clock):
    _, camera = rig(clock)
    camera.open()
    first = camera.read(1)
    clock.sleep(2.5 / 60)
    second = camera.read(1)
    assert second.number - first.number == 2
    assert second.capture_s - first.capture_s == pytest.approx(2 / 60, abs=2e-6)
    assert np.array_equal(second.image.flat[:-1], EYE.flat[:-1])


def test_after_a_pause_no_old_frame_is_handed_out(clock):
    _, camera = rig(clock)
    camera.open()
    first = camera.read(1)
    clock.sleep(0.5)
    frame = camera.read(1) or camera.read(1)
    assert clock.now_s() - frame.capture_s < 1 / 60
    assert frame.number - first.number == 31


@pytest.mark.parametrize("name", ["GREY", "MJPG"])
def test_a_stuck_picture_is_no_new_frame(clock, name):
    device, camera = rig(clock, {name: 60})
    camera.open()
    assert all(camera.read(1) for _ in range(20))
    device.stuck = True
    assert not any(camera.read(1) for _ in range(20))
    device.stuck = False
    assert camera.read(1).number == 40


def test_controls_are_set_read_back_and_set_again_after_replugging(clock):
    device, camera = rig(clock, exposure_ms=4, gain=20)
    wanted = {sim.EXPOSURE_AUTO: 1, sim.EXPOSURE: 40, sim.EXPOSURE_PRIORITY: 0, sim.GAIN: 20}
    assert (camera.open(), device.controls) == ([], wanted)
    before = camera.read(1)
    device.unplug()
    with pytest.raises(DeviceError, match="was lost"):
        camera.read(1)
    camera.close()
    device.plugged = True
    assert (camera.open(), device.controls) == ([], wanted)
    assert camera.read(1).number == before.number + 1


def test_a_setting_that_the_camera_does_not_take_is_reported(clock):
    device, camera = rig(clock, exposure_ms=30, gain=5, fps=90)
    del device.controls[sim.GAIN]
    assert camera.open() == [
        "The camera was asked for 90 frames a second and gives 60.",
        "The camera was asked for exposure_ms 30 and uses 15.",
        "The camera was asked for gain 5 and has no such control.",
    ]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(("keep", "flag"), [(0.6, 0), (1, 0x40)])
def test_a_damaged_frame_has_no_image(clock, name, keep, flag):
    device, camera = rig(clock, {name: 60})
    device.spoil = lambda data, flags, stamp_s: (
        data[: int(keep * len(data))],
        flags | flag,
        stamp_s,
    )
    camera.open()
    assert camera.read(1).image is None


@pytest.mark.parametrize(
    ("mode", "message"),
    [({"width_px": 640}, "320 and 240"), ({"pixel_format": "MJPG"}, "not offer MJPG")],
)
def test_a_mode_that_the_camera_lacks_is_refused(clock, mode, message):
    with pytest.raises(SetupError, match=message):
        rig(clock, **mode)[1].open()


def test_the_metadata_node_is_refused(clock):
    device, camera = rig(clock)
    device.metadata_node = True
    with pytest.raises(SetupError, match="video-index0"):
        camera.open()


@pytest.mark.parametrize(("exists", "advice"), [(False, "Plug it in"), (True, "no camera")])
def test_the_real_system_calls_on_what_is_no_camera(clock, tmp_path, exists, advice):
    if exists:
        (tmp_path / "video0").touch()
    with pytest.raises(DeviceError, match=advice):
        UsbCamera(str(tmp_path / "video0"), CameraMode(), clock).open()


@pytest.mark.parametrize("padded", [False, True])
def test_a_padded_jpeg_is_whole_and_silent_and_one_with_a_hole_is_invalid(clock, capfd, padded):
    device, camera = rig(clock, {"MJPG": 60})
    device.padded, draw = padded, np.random.default_rng(0)
    camera.open()
    assert abs(camera.read(1).image.astype(int) - EYE).mean() < 2

    def holed(data, flags, stamp_s):
        start = draw.integers(700, len(data) - 3010)
        return data[:start] + data[start + 3000 :], flags, stamp_s

    device.spoil = holed
    assert [camera.read(1).image for _ in range(100)] == [None] * 100
    assert capfd.readouterr().err == ""


JPEG = cv2.imencode(".jpg", EYE[:48, :64], [cv2.IMWRITE_JPEG_RST_INTERVAL, 2])[1].tobytes()


@given(st.integers(0, len(JPEG)), st.integers(0, 40), st.binary(max_size=8))
def test_any_damage_to_a_jpeg_gives_a_picture_of_the_right_size_or_none(at, lost, junk):
    image = decode(JPEG[:at] + junk + JPEG[at + lost :], "MJPG", 64, 48, 0)
    assert image is None or image.shape == (48, 64)


def test_autofocus_is_turned_off_and_the_lens_is_set(clock):
    for focus, lens, said in ((None, 0, "Set camera.focus"), (300, 250, "uses 250"), (90, 90, "")):
        device, camera = rig(clock, focus=focus)
        device.controls |= {sim.FOCUS_AUTO: 1, sim.FOCUS: 0}
        assert [said in warning for warning in camera.open()] == [True] * bool(said)
        assert (device.controls[sim.FOCUS_AUTO], device.controls[sim.FOCUS]) == (0, lens)


def test_a_frame_is_timed_at_the_middle_of_its_exposure(clock):
    taken_s = []
    device = sim.SimulatedUvc(lambda time_s: taken_s.append(time_s) or EYE, {"GREY": 30}, clock)
    device.readout_s = 0.012
    mode = CameraMode(320, 240, 30, exposure_ms=30, delay_ms=12)  # it takes only 15 ms
    camera = UsbCamera("/dev/eye", mode, clock, device.open)
    camera.open()
    assert camera.read(1).capture_s == pytest.approx(taken_s[-1], abs=2e-6)
    assert (camera.timing.half_exposure_ms, camera.timing.delay_ms) == (7.5, 12)


@pytest.mark.parametrize(("error_s", "flags"), [(0.03, 0x2000), (-60, 0x2000), (0, 0)])
def test_stamps_that_were_never_usable_give_way_to_arrival_times(clock, error_s, flags):
    device, camera = rig(clock)
    device.spoil = lambda data, _, stamp_s: (data, flags, stamp_s + error_s)
    camera.open()
    ages_s = [camera.read(1).capture_s - clock.now_s() for _ in range(30)]
    assert ages_s[10:] == [0] * 20
    assert "when it arrives" in camera.timing.doubt


def test_the_box_records_how_frames_were_timed(clock, tmp_path):
    device, camera = rig(clock, fps=20, exposure_ms=4, delay_ms=9)
    device.spoil = lambda data, flags, stamp_s: (data, flags, stamp_s + 5)
    with armed(virtual_daemon(clock, camera=camera), tmp_path) as daemon:
        daemon.run(1)
        assert any("when it arrives" in text for text in daemon.status()["warnings"])
    header, samples, events = read_recording(tmp_path)
    assert header["taken_off_stamps"] == {"half_exposure_ms": 2, "delay_ms": 9}
    assert list(samples.valid[-5:]) == [1] * 5
    assert list(events.kind[events.reason == "arrival times"]) == ["warning"]
