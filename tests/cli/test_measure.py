import json

import cv2
import numpy as np
import pandas as pd
import pytest

from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.support import assert_refused, pupilbox, read_recording


def eye(diameter_px):
    return EyeRenderer(EyeLook()).render(EyePose(diameter_px)).image


@pytest.fixture
def stills(tmp_path):
    folder = tmp_path / "stills"
    folder.mkdir()
    for name, diameter_px in [("10.png", 70), ("2.PNG", 40), ("=1+1.png", 55)]:
        cv2.imwrite(str(folder / name), eye(diameter_px))
    (folder / "3.png").write_text("broken")
    (folder / "notes.txt").write_text("not a picture")
    return folder


def measure(source, out, *arguments):
    return pupilbox("measure", source, "--profile", "human", "--out", out, *arguments)


def test_the_rodent_clip_follows_its_reference(shared, tmp_path):
    clip = shared / "data/videos/rodent_cechava_1.mp4"
    assert measure(clip, tmp_path, "--profile", "mouse").exit_code == 0
    samples = read_recording(tmp_path)[1]
    assert samples.valid.mean() >= 0.97
    assert samples.pupil.corr(pd.read_csv(clip.with_suffix(".reference.csv")).pupil_radius) >= 0.98


def test_a_folder_gives_a_row_for_each_picture(stills, tmp_path):
    assert measure(stills, tmp_path / "out").exit_code == 0
    samples = read_recording(tmp_path / "out")[1]
    assert list(samples.image) == ["2.PNG", "3.png", "10.png", "'=1+1.png"]
    assert list(samples.pupil) == pytest.approx([40, np.nan, 70, 55], rel=0.01, nan_ok=True)


def test_a_region_leaves_coordinates_in_the_whole_frame(stills, tmp_path):
    assert measure(stills / "10.png", tmp_path / "out", "--roi", "70,30,200,200").exit_code == 0
    row = read_recording(tmp_path / "out")[1].iloc[0]
    assert (row.center_x_px, row.center_y_px) == pytest.approx((160, 120), abs=0.2)


def test_a_region_outside_the_frame_leaves_no_folder(stills, tmp_path):
    assert_refused(measure(stills, tmp_path / "out", "--roi", "200,0,200,200"), "320 x 240")
    assert not (tmp_path / "out").exists()


def test_finding_no_eye_at_all_is_a_failure(tmp_path):
    cv2.imwrite(str(tmp_path / "cap.png"), np.zeros((240, 320), np.uint8))
    result = measure(tmp_path / "cap.png", tmp_path / "out")
    assert (result.exit_code, "No pupil was found" in result.output) == (1, True)


def test_bench_gives_each_stage_beside_the_baseline(shared):
    baseline = shared / "score/mini_unet_float32.tflite"
    result = json.loads(pupilbox("bench", "--frames", 30, "--baseline", baseline, "--json").stdout)
    assert list(result["stages"]) == ["network", "crop_and_fit", "phase_and_gate", "total"]
    total = result["stages"]["total"]
    assert total["ratio"] == pytest.approx(total["median_ms"] / result["baseline_ms"], rel=0.01)
