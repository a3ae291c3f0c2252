"""Measuring a folder of videos, looking it over, and measuring the box's own video again."""

import json
import shutil

import cv2
import numpy as np
import pandas as pd
import pytest

from appliance.recording.reader import read_recording
from appliance.training.folder import read_folder
from tests.cli.test_measure import eye, film
from tests.hw.test_video import write_video
from tests.support import ROOT, assert_refused, pupilbox


def measure(source, out, *more):
    return pupilbox("measure", source, "--profile", "human", "--out", out, *more)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A steady video, one with a jump at frame 5 and no eye in 12 to 14, and one that is none."""
    videos = tmp_path_factory.mktemp("old") / "videos"
    film(videos / "good.mkv", [50] * 12)
    images = [eye(56 if frame == 5 else 50) for frame in range(20)]
    images[12:15] = [np.full_like(images[0], 120)] * 3
    write_video(videos / "<b>poor.mkv", images, range(0, 2000, 100))
    (videos / "bad.mp4").write_text("no video")
    assert_refused(measure(videos, videos.with_name("out")), "bad.mp4")
    return videos, videos.with_name("out")


def test_a_folder_gets_a_table_and_a_page_with_the_worst_first(measured):
    table = pd.read_csv(measured[1] / "summary.csv")
    assert list(table.path.fillna("")) == ["", "<b>poor", "good"]
    assert "cannot be read as a video" in table.error[0]
    poor = read_recording(measured[1] / "<b>poor").samples
    assert list(table.valid_percent[1:]) == [100 * poor.valid.mean(), 100]
    assert table.valid_percent[1] <= 85
    assert (table.fps[1], table["median"][2]) == pytest.approx((10, 50), rel=0.02)
    page = (measured[1] / "report.html").read_text()
    assert (page.count("image/jpeg"), page.count("image/svg"), "<b>" in page) == (2, 2, False)


def test_a_rerun_skips_what_is_finished_and_redoes_what_was_interrupted(measured, tmp_path):
    videos, out = measured[0], shutil.copytree(measured[1], tmp_path / "out")
    header = out / "good/recording.json"
    header.write_text(header.read_text().replace('"complete": true', '"complete": false'))
    (out / "good/exclude.csv").write_text("start_s,end_s\n0,0.1\n")
    before = (out / "<b>poor/samples.csv").stat().st_mtime_ns
    results = json.loads(measure(videos, out, "--json").stdout)["sources"]
    assert [(r.get("frames"), r.get("skipped")) for r in results] == [
        (20, True),
        (None, None),
        (12, None),
    ]
    assert (out / "<b>poor/samples.csv").stat().st_mtime_ns == before
    assert read_recording(out / "good").notes == ("exclude.csv leaves out 3 of 12 samples.",)
    assert_refused(measure(videos, out, "--mm-per-px", 0.1), "measured with another scale")


def test_doubtful_frames_are_saved_as_finetune_reads_them(measured, tmp_path):
    poor = measured[1] / "<b>poor"
    assert pupilbox("doubtful", poor, "--count", 2, "--out", tmp_path).exit_code == 0
    drafts = pd.read_csv(tmp_path / "drafts.csv")
    assert (drafts.frame[0], drafts.frame[1] in (12, 13, 14)) == (5, True)
    assert list(drafts["mask"]) == ["model-labelled", "empty"]
    image, mask = (cv2.imread(str(tmp_path / p / drafts.image[0]), 0) for p in ("images", "masks"))
    assert abs(image.astype(int) - eye(56)).mean() < 3
    assert 2 * np.sqrt((mask == 255).sum() / np.pi) == pytest.approx(56, rel=0.05)
    assert image[mask > 0].mean() < 0.6 * image.mean()
    cv2.imwrite(str(corrected := tmp_path / "masks" / drafts.image[0]), np.roll(mask, 1))
    before = corrected.read_bytes()
    counts = json.loads(pupilbox("doubtful", measured[1], "--out", tmp_path, "--json").stdout)
    assert (counts["kept"], corrected.read_bytes()) == (2, before)
    assert sum(map(len, read_folder(tmp_path))) == 32


def test_a_video_that_has_moved_is_asked_for(tmp_path):
    measure(film(tmp_path / "a.mkv", [50]), tmp_path / "out")
    moved = (tmp_path / "a.mkv").rename(tmp_path / "b.mkv")
    command = "doubtful", tmp_path / "out", "--out", tmp_path / "eyes"
    assert_refused(pupilbox(*command), "a.mkv", "--source")
    assert "Saved 1 frames" in pupilbox(*command, "--source", moved).output


def test_the_boxs_own_video_keeps_its_clock_events_and_subject(tmp_path, caplog):
    live = read_recording(ROOT / "tests/released/stored/filmed")
    assert measure(live.folder / "eye.mkv", tmp_path / "again").exit_code == 0
    assert "add --mm-per-px 0.05 --roi 40,20,240,200" in caplog.text
    assert "claims" not in caplog.text
    again = read_recording(tmp_path / "again")
    kept = ["time_s", "frame", "speed"]
    pd.testing.assert_frame_equal(again.samples[kept], live.samples[kept])
    pd.testing.assert_frame_equal(again.events, live.events)
    assert again.samples.pupil.median() == pytest.approx(
        live.samples.diameter_px.median(), rel=0.02
    )
    for key in "subject", "start_time":
        assert again.header[key] == live.header[key]
    for folder in live.folder, again.folder:
        assert pupilbox("doubtful", folder, "--count", 1, "--out", tmp_path / "eyes").exit_code == 0
    assert len(list(tmp_path.glob("eyes/images/*.png"))) == 2


def test_a_pause_in_a_video_is_no_cut(tmp_path, caplog):
    assert (
        measure(film(tmp_path / "a.mkv", [50] * 3, [0, 40, 3000]), tmp_path / "out").exit_code == 0
    )
    assert not caplog.text


def test_pixels_that_are_not_square_give_the_true_diameter(shared, tmp_path):
    source = shared / "cases/ntsc_pixels.mp4"
    assert pupilbox("measure", source, "--profile", "mouse", "--out", tmp_path).exit_code == 0
    samples = read_recording(tmp_path).samples
    assert (len(samples), samples.time_s.max()) == pytest.approx((90, 2.967), abs=1e-3)
    assert samples.pupil.median() == pytest.approx(42.5, rel=0.02)
