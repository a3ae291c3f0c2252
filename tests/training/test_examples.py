"""The training pictures' labels stay true through what is done to them."""

import subprocess
import sys
import zipfile
from dataclasses import replace

import cv2
import numpy as np
import pytest

from appliance.training.augment import empty_view, training_view
from appliance.training.examples import from_mask
from appliance.training.model_labels import label
from appliance.training.resize import resize_pupil
from appliance.vision.loading import BUILT_IN_MODEL
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.support import ROOT

RENDERER = EyeRenderer(EyeLook(glints=(), lashes=0, lid_shadow=0))
OPEN, SHUT = (RENDERER.render(EyePose(40, closure=closure)) for closure in (0, 1))
EXAMPLE = replace(from_mask(OPEN.image, OPEN.pupil > 0.5), group="mouse")


def test_a_resized_pupil_takes_its_mask_along():
    rng = np.random.default_rng(0)
    resized = [resize_pupil(EXAMPLE, rng) for _ in range(12)]
    for one in resized:
        dark, mask = one.image < 55, one.pupil > 127
        assert (dark & mask).sum() / (dark | mask).sum() > 0.8
        assert 2 * np.sqrt(mask.sum() / np.pi) == pytest.approx(one.diameter_px, rel=0.06)
    diameters_px = [one.diameter_px for one in resized]
    assert min(diameters_px) < 20 < 60 < max(diameters_px)


def test_views_of_an_open_eye_mark_its_pupil_and_empty_views_mark_none():
    rng = np.random.default_rng(0)
    for _ in range(300):
        view, empty = training_view(EXAMPLE, rng), empty_view(EXAMPLE, rng)
        eye, blink, _ = view.flags
        assert blink or view.maps[..., 0].any() or not eye
        assert (empty.flags[0], empty.maps.any()) == (0, False)


def test_a_model_labels_an_open_eye_and_a_shut_one():
    opened, shut = label(BUILT_IN_MODEL.read_bytes(), [OPEN.image, SHUT.image], "one person")
    assert opened.pupil.sum() / 255 == pytest.approx(OPEN.pupil.sum(), rel=0.05)
    assert (opened.blink, shut.blink, shut.pupil.any()) == (0, 1, False)


def test_the_scorer_counts_a_pupil_measured_in_the_wrong_place(tmp_path):
    masks = [EXAMPLE.pupil, np.roll(EXAMPLE.pupil, 60, axis=1), 0 * EXAMPLE.pupil]
    with zipfile.ZipFile(tmp_path / "eyes.zip", "w") as files:
        for number, (eye, mask) in enumerate(zip([OPEN, OPEN, SHUT], masks, strict=True)):
            files.writestr(f"images/{number}.png", cv2.imencode(".png", eye.image)[1].tobytes())
            files.writestr(f"masks/{number}.png", cv2.imencode(".png", mask)[1].tobytes())
        rows = "".join(f"{number}.png,human,1\n" for number in range(3))
        files.writestr("labels.csv", f"image,group,subject\n{rows}")
    command = [sys.executable, "scripts/score_segmenter.py", tmp_path / "eyes.zip"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    figures = [float(word) for word in done.stdout.splitlines()[1].split()[1:]]
    assert figures == pytest.approx([3, 0.5, 50, 50, 100], abs=0.02)
