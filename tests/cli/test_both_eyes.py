"""A video of two eyes, from `measure` to the reflex analysis and the exports."""

import json

import av
import numpy as np
import pandas as pd
import pynwb
import pytest

from appliance.recording.trace import ReadOptions, read_trace
from hw.sim.eye import EyePose
from tests.export.test_export import bids_errors
from tests.support import assert_refused, pupilbox, read_recording
from tests.vision.scenes import face, still

FPS, ONSET_S = 15, 2.0
RIG = """\
camera: {width_px: 400, height_px: 130, motion_roi: [0, 0, 400, 20]}
board: {driver: virtual}
outputs: {}
"""


def film(path, images):
    with av.open(str(path), "w") as video:
        height, width = images[0].shape
        stream = video.add_stream("rawvideo", FPS, width=width, height=height, pix_fmt="gray")
        for image in images:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
        video.mux(stream.encode())


def measure(folder, images, *more):
    film(folder / "eyes.avi", images)
    (folder / "both.yaml").write_text("extends: human\nvision: {eye: both, follow: left}\n")
    arguments = ("--profile", folder / "both.yaml", "--out", folder / "measured", *more)
    return pupilbox("measure", folder / "eyes.avi", *arguments)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The left pupil constricts by 30 %, and the right by 15 %. At the end the left eye shuts."""
    folder, after_s = tmp_path_factory.mktemp("eyes"), np.arange(7 * FPS) / FPS - ONSET_S - 0.25
    pulse = (after_s.clip(0) * np.exp(1 - after_s.clip(0))) ** 2
    left = [EyePose(50 * (1 - 0.3 * one), closure=float(k >= 100)) for k, one in enumerate(pulse)]
    (folder / "rig.yaml").write_text(RIG)
    right = [EyePose(44 * (1 - 0.15 * one)) for one in pulse]
    assert measure(folder, face(left, right), "--rig", folder / "rig.yaml").exit_code == 0
    return folder / "measured"


def test_each_eye_has_a_column_and_can_be_read_by_itself(measured):
    samples = read_recording(measured)[1]
    assert list(samples)[-3:] == ["pupil_left", "pupil_right", "motion"]
    np.testing.assert_array_equal(samples.pupil, samples.pupil_left)
    np.testing.assert_array_equal(read_trace(measured).pupil, samples.pupil_left)
    right = read_trace(measured, ReadOptions(eye="right"))
    assert (right.unit, samples.valid.iloc[-1]) == ("px", 0)
    assert right.pupil[-1] == pytest.approx(44, abs=1)


def test_the_reflex_is_direct_in_the_lit_eye_and_consensual_in_the_other(measured, tmp_path):
    arguments = ("analyze", "plr", measured, "--onset", ONSET_S, "--out", tmp_path, "--json")
    figures = json.loads(pupilbox(*arguments, "--lit", "right").stdout)
    found = {
        (row["eye"], row["condition"]): row["constriction_percent"] for row in figures["trials"]
    }
    assert found == pytest.approx({("right", "direct"): 15, ("left", "consensual"): 30}, abs=1.5)
    assert "--lit" in json.loads(pupilbox(*arguments).stdout)["warnings"][-1]
    assert_refused(pupilbox(*arguments, "--lit", "left,right"), "which eye")


def test_one_eye_has_no_consensual_response(tmp_path):
    (tmp_path / "trace.csv").write_text(
        "time_s,pupil\n" + "".join(f"{k / 10},5\n" for k in range(90))
    )
    arguments = (tmp_path / "trace.csv", "--onset", 2, "--lit", "left", "--out", tmp_path / "out")
    assert_refused(pupilbox("analyze", "plr", *arguments), "holds one eye")


@pytest.mark.parametrize(("given", "eyes"), [((), "right left"), (("--eye", "left"), "left right")])
def test_bids_gets_a_file_for_each_of_the_subjects_eyes(measured, tmp_path, given, eyes):
    result = pupilbox(
        "export", "--format", "bids", measured, "--subject", "01", "--out", tmp_path, *given
    )
    assert ("mirror" in result.output) == (not given)
    samples = read_recording(measured)[1]
    for number, eye, column in zip(
        (1, 2), eyes.split(), ("pupil_left", "pupil_right"), strict=True
    ):
        (sidecar,) = tmp_path.rglob(f"*eye{number}_physio.json")
        about = json.loads(sidecar.read_text())
        table = pd.read_csv(sidecar.with_suffix(".tsv.gz"), sep="\t", names=about["Columns"])
        assert about["RecordedEye"] == eye
        np.testing.assert_array_equal(table.pupil_size, samples[column])
        assert table.x_coordinate.notna().any() == (number == 1)
    assert given or bids_errors(tmp_path) == []


def test_nwb_has_both_sizes_and_the_motion(measured, tmp_path):
    pupilbox("export", "--format", "nwb", measured, "--out", tmp_path / "eyes.nwb")
    with pynwb.NWBHDF5IO(tmp_path / "eyes.nwb") as io:
        series = io.read().processing["behavior"]
        assert series["pupil_right"].unit == "pixels"
        np.testing.assert_array_equal(series["motion"].data, read_recording(measured)[1].motion)


def test_both_with_one_eye_in_view_says_so(tmp_path):
    result = measure(tmp_path, still(40))
    assert result.exit_code == 1
    assert "only one eye was found" in result.output
