import json
import subprocess
import sys

import cv2
import numpy as np
import pytest

from appliance.training.folder import read_folder
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.support import ROOT, assert_refused, pupilbox, read_recording


@pytest.fixture
def lab(tmp_path):
    """A rig that misleads the built-in model: a chequered pupil, and a black disc nearby."""
    for name in ("Images", "masks"):
        (tmp_path / name).mkdir()
    look = EyeLook(center_px=(64, 64), iris_radius_px=30, pupil=0.38, glints=())
    for number in range(15):
        pose = EyePose(25 + number * 7 % 9, (number * 5 % 13 - 6, 0))
        eye = EyeRenderer(look, (128, 128), number).render(pose)
        image = eye.image.copy()
        rows, columns = np.indices(image.shape) // 3
        image[eye.pupil > 0.5] = np.where((rows + columns) % 2, 40, 155)[eye.pupil > 0.5]
        cv2.circle(image, (100, 20), 11, 10, -1)
        cv2.imwrite(str(tmp_path / f"Images/{number}.jpg"), image)
        cv2.imwrite(str(tmp_path / f"masks/{number}.png"), (eye.pupil > 0.5).astype(np.uint8))
    return tmp_path


def test_fine_tuning_learns_a_new_rig_and_a_profile_can_name_the_model(lab):
    arguments = ["finetune", lab, "--out", lab / "lab.tflite", "--steps", "120", "--json"]
    command = [sys.executable, "-m", "pupilbox", *arguments]  # TensorFlow stays out of this process
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["trained_on"], result["held_out"]) == (12, 3)
    assert result["dice_after"] > max(0.85, result["dice_before"])
    (lab / "p.yaml").write_text("extends: mouse\nvision: {model: lab.tflite}\n")
    pupilbox("measure", lab / "Images", "--profile", lab / "p.yaml", "--out", lab / "out")
    assert read_recording(lab / "out")[1].valid.mean() > 0.8


def test_the_last_pictures_are_held_out(lab):
    training, held_out = read_folder(lab)
    last = cv2.imread(str(lab / "Images/14.jpg"), cv2.IMREAD_GRAYSCALE)
    assert (len(training), np.array_equal(held_out[-1].image, last)) == (12, True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lab: (lab / "masks").rename(lab / "labels"), "no folder masks/"),
        (lambda lab: (lab / "masks/3.png").unlink(), "such as 3.jpg"),
        (lambda lab: (lab / "masks/3.png").write_text("?"), "cannot be read"),
        (lambda lab: cv2.imwrite(str(lab / "masks/3.png"), np.ones((9, 9), np.uint8)), "alike"),
        (lambda lab: cv2.imwrite(str(lab / "masks/3.png"), np.ones((128, 128), np.uint8)), "white"),
        (lambda lab: [(lab / f"Images/{n}.jpg").unlink() for n in range(8)], "at least 10"),
        (lambda lab: (lab / "lab.tflite").touch(), "exists already"),
    ],
)
def test_a_wrong_folder_is_refused(lab, spoil, message):
    spoil(lab)
    assert_refused(pupilbox("finetune", lab, "--out", lab / "lab.tflite"), message)
