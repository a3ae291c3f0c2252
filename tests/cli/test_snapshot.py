import errno
import json

import cv2
import numpy as np
import pytest

from appliance.services.control import ControlServer
from hw.cameras.usb import UsbCamera
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.hw.test_video import write_video
from tests.support import assert_refused, pupilbox

EYE = EyeRenderer(EyeLook())


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def snapshot(*arguments):
    return json.loads(pupilbox("snapshot", "--json", *arguments).stdout)


def test_the_virtual_rig_gives_a_picture_with_the_fit():
    result = pupilbox("snapshot", "--rig", "virtual")
    assert all(word in result.output for word in ("Eye: found", "Focus: sharp", "Exposure: good"))
    below_label = cv2.imread("snapshot.png")[40:240].astype(int)
    assert (below_label[..., 1] - below_label[..., 2] > 80).sum() > 100


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda image: cv2.GaussianBlur(image, (0, 0), 2.2), {"focus": "soft"}),
        (lambda image: image // 8, {"exposure": "too dark", "found": True}),
        (lambda image: cv2.multiply(image, 4), {"exposure": "too bright"}),
        (np.zeros_like, {"found": False, "focus": "unknown", "exposure": "too dark"}),
    ],
)
def test_a_poor_picture_is_put_in_words(change, expected):
    cv2.imwrite("eye.png", change(EYE.render(EyePose(60)).image))
    figures = snapshot("--source", "eye.png", "--segmenter", "threshold")
    assert {name: figures[name] for name in expected} == expected


def test_a_time_in_a_video_is_found_and_a_blink_passed_over(tmp_path):
    poses = [EyePose(40), EyePose(60, closure=1), EyePose(60)]
    write_video(tmp_path / "a.mkv", [EYE.render(pose).image for pose in poses], [0, 2000, 2100])
    assert snapshot("--source", "a.mkv", "--at", 2)["diameter_px"] == pytest.approx(60, rel=0.02)
    assert_refused(pupilbox("snapshot", "--source", "a.mkv", "--at", 9), "earlier --at")


def test_the_source_is_never_overwritten():
    cv2.imwrite("snapshot.png", EYE.render(EyePose(60)).image)
    assert_refused(pupilbox("snapshot", "--source", "snapshot.png"), "would change the source")


def test_a_busy_camera_names_the_daemon_if_one_runs(tmp_path, monkeypatch):
    def busy(device):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(UsbCamera.__init__, "__defaults__", (busy,))
    (tmp_path / "rig.yaml").write_text("board: {driver: virtual}\noutputs: {}\n")
    assert_refused(pupilbox("snapshot", "--rig", "rig.yaml"), "Another program")
    server = ControlServer(lambda name, arguments, gone: {})
    try:
        assert_refused(pupilbox("snapshot", "--rig", "rig.yaml"), "pupilbox is running")
    finally:
        server.close()
