import json
import subprocess
import sys

import av
import cv2
import numpy as np
import pandas as pd
import pytest

from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.hw.test_footage import write_stack
from tests.hw.test_video import write_video
from tests.support import ROOT, assert_refused, pupilbox, read_recording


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


def film(path, sizes_px, times_ms=None, *encoding, **damage):
    renderer = EyeRenderer(EyeLook())
    images = [renderer.render(EyePose(size_px)).image for size_px in sizes_px]
    path.parent.mkdir(exist_ok=True)
    return write_video(
        path, images, times_ms or range(0, 40 * len(images), 40), *encoding, **damage
    )


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "mpeg4"),
        ("a.avi", "mpeg4"),
        ("a.mkv", "ffv1"),
        ("a.wmv", "wmv2"),
        ("a.mov", "mpeg4"),
    ],
)
def test_each_container_keeps_its_uneven_times(tmp_path, name, codec):
    source = film(tmp_path / name, [50, 54, 58], [0, 40, 200], codec, "yuv420p")
    assert measure(source, tmp_path / "out").exit_code == 0
    samples = read_recording(tmp_path / "out")[1]
    assert list(samples.time_s) == pytest.approx([0, 0.04, 0.2])
    assert list(samples.pupil) == pytest.approx([50, 54, 58], rel=0.02)


@pytest.mark.parametrize("segmenter", ["neural", "threshold"])
def test_a_deep_stack_is_measured_at_the_given_rate(tmp_path, segmenter):
    source = write_stack(tmp_path / "a.tif", [eye(size) * np.uint16(16) for size in (50, 55)])
    assert measure(source, tmp_path / "out", "--fps", 20, "--segmenter", segmenter).exit_code == 0
    header, samples, _ = read_recording(tmp_path / "out")
    assert header["profile"]["vision"]["segmenter"] == segmenter
    assert list(samples.time_s) == [0, 0.05]
    assert list(samples.pupil) == pytest.approx([50, 55], rel=0.02)


@pytest.mark.parametrize("scale", ["flag", "rig", None])
def test_millimetres_appear_only_with_a_scale_and_columns_name_their_units(tmp_path, scale):
    (rig := tmp_path / "rig.yaml").write_text(
        "camera: {mm_per_px: 0.05}\nboard: {driver: virtual}\noutputs: {}\n"
    )
    given = {"flag": ["--mm-per-px", 0.05], "rig": ["--rig", rig], None: []}[scale]
    measure(film(tmp_path / "a.mkv", [40]), tmp_path / "out", *given)
    header, samples, _ = read_recording(tmp_path / "out")
    assert samples.diameter_mm[0] == pytest.approx(2 if scale else np.nan, abs=0.02, nan_ok=True)
    assert header["pupil_unit"] == ("mm" if scale else "px")
    assert samples.pupil[0] == samples[f"diameter_{header['pupil_unit']}"][0]
    units = ("_s", "_px", "_mm", "_px2", "_deg", "_prob", "_fraction")
    bare = {name for name in samples if not name.endswith(units)}
    assert bare == {"frame", "valid", "pupil", "confidence", "problem", "trouble"}


def test_a_wrong_count_and_a_broken_frame_cost_one_row(tmp_path):
    source = film(tmp_path / "a.avi", [50] * 8, spoil={3})
    data = bytearray(source.read_bytes())
    for count_at in (data.index(b"avih") + 24, data.index(b"strh") + 40):
        data[count_at] = 5
    source.write_bytes(data)
    assert measure(source, tmp_path / "out", "--overlay").exit_code == 0
    samples = read_recording(tmp_path / "out")[1]
    assert list(samples.time_s) == pytest.approx(np.arange(8) * 0.04)
    assert dict(samples.problem.dropna()) == {3: "damaged frame"}


def test_a_cut_file_is_measured_with_a_warning(tmp_path, caplog):
    source = film(tmp_path / "a.avi", [50] * 8)
    assert measure(source, tmp_path / "whole").exit_code == 0
    assert not caplog.text
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert measure(source, tmp_path / "cut").exit_code == 0
    assert "claims about" in caplog.text


def test_the_overlay_shows_each_fit_at_its_time(tmp_path):
    measure(film(tmp_path / "a.mkv", [50, 60, 70], [0, 30, 500]), tmp_path / "out", "--overlay")
    with av.open(str(tmp_path / "out/overlay.webm")) as video:
        frames = [(f.time, f.to_ndarray(format="bgr24").astype(int)) for f in video.decode(video=0)]
    assert [time_s for time_s, _ in frames] == pytest.approx([0, 0.03, 0.5])
    for size_px, (_, picture) in zip([50, 60, 70], frames, strict=True):
        y, x = np.nonzero(picture[40:, :, 1] - picture[40:, :, 2] > 40)
        assert 2 * np.median(np.hypot(x - 160, y + 40 - 120)) == pytest.approx(size_px, abs=2)


def test_an_overlay_takes_pictures_of_any_size_and_overwrites_none(stills, tmp_path):
    cv2.imwrite(str(stills / "1.png"), eye(50)[:201, :275])
    measure(stills, tmp_path / "out", "--overlay")
    with av.open(str(tmp_path / "out/overlay.webm")) as video:
        assert [frame.width for frame in video.decode(video=0)] == [275] * 5
    (tmp_path / "overlay.webm").write_text("mine")
    assert_refused(measure(stills, tmp_path, "--overlay"), "overlay.webm")


def test_diagnostics_give_the_saccade_trace_and_the_steps(tmp_path):
    images = [np.roll(eye(50), shift_px, axis=1) for shift_px in (0, 6, 7, 2)]
    source = write_video(tmp_path / "a.mkv", images, range(0, 160, 40))
    measure(source, tmp_path / "out", "--diagnostics", "--segmenter", "threshold")
    table = pd.read_csv(tmp_path / "out/diagnostics.csv")
    assert list(table.saccade_x_px) == pytest.approx([6, 6, np.nan, -5], abs=0.2, nan_ok=True)
    assert table.saccade_y_px.isna().all()
    assert list(table.cluster_area_px2) == pytest.approx([np.pi * 25**2] * 4, rel=0.04)


@pytest.mark.parametrize("jobs", [1, 2])
def test_many_videos_get_a_folder_each_and_a_bad_one_stops_none(tmp_path, jobs):
    (tmp_path / "bad.mp4").write_text("no video")
    days = [film(tmp_path / f"day{day}/eye.mkv", [40 + 10 * day]).parent for day in (1, 2)]
    result = measure(tmp_path / "bad.mp4", out := tmp_path / "out", *days, "--jobs", jobs, "--json")
    assert_refused(result, "bad.mp4")
    assert json.loads(result.stdout)["failed"] == 1
    sizes = {folder.name: read_recording(folder)[1].pupil[0] for folder in out.iterdir()}
    assert sizes == pytest.approx({"day1_eye_mkv": 50, "day2_eye_mkv": 60}, rel=0.02)


PEAK_MEMORY = """
import sys
from tests.support import pupilbox
for source in sys.argv[1:]:
    options = ["--profile", "human", "--fps", 50, "--overlay", "--diagnostics"]
    assert pupilbox("measure", source, "--out", source + ".out", *options).exit_code == 0
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.parametrize("suffix", [".mkv", ".tif"])
def test_ten_times_the_length_costs_no_more_memory(tmp_path, suffix):
    image, sources = eye(60), [tmp_path / f"{count}{suffix}" for count in (20, 200)]
    for source in sources:
        images = [image] * int(source.stem)
        if suffix == ".tif":
            write_stack(source, images)
        else:
            write_video(source, images, range(0, 20 * len(images), 20))
    said = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *sources], cwd=ROOT)
    short_kb, long_kb = map(int, said.split())
    # Keeping the frames would take four times this margin, which is the allocator's.
    assert long_kb - short_kb < 180 * image.nbytes / 1024 / 4


def test_bench_gives_each_stage_beside_the_baseline(shared):
    baseline = shared / "score/mini_unet_float32.tflite"
    result = json.loads(pupilbox("bench", "--frames", 30, "--baseline", baseline, "--json").stdout)
    assert list(result["stages"]) == ["network", "crop_and_fit", "phase_and_gate", "total"]
    total = result["stages"]["total"]
    assert total["ratio"] == pytest.approx(total["median_ms"] / result["baseline_ms"], rel=0.01)
