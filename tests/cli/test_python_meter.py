"""`Meter`, `measure_video` and `Detector` give the commands' own results."""

import dataclasses

import cv2
import numpy as np
import pandas as pd
import pytest

from pupilbox.analysis import InputError
from pupilbox.phase import Detector
from pupilbox.vision import Meter, measure_video
from tests.support import pupilbox, read_recording
from tests.vision.films import Film, squint
from tests.vision.scenes import still

FPS = 15


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder, times_s = tmp_path_factory.mktemp("python"), np.arange(30 * FPS) / FPS
    sizes = 1 + 0.08 * np.sin(1.2 * times_s) + 0.02 * np.sin(2.9 * times_s)
    frames = list(Film(still(1, 40)[0]).frames(squint, sizes))
    frames[200:203] = [0 * frames[0]] * 3
    cv2.imwritemulti(str(folder / "eye.tif"), frames)
    scale = ("--fps", FPS, "--mm-per-px", 0.03)
    pupilbox("measure", folder / "eye.tif", "--profile", "mouse", *scale, "--out", folder / "m")
    pupilbox("replay", folder / "m", "--profile", "mouse", "--out", folder / "r")
    return folder, frames


def test_frame_by_frame_gives_the_rows_and_the_events_of_the_commands(measured):
    folder, frames = measured
    meter, detector = Meter("mouse", mm_per_px=0.03), Detector("mouse")
    found = [meter.measure(frame, number / FPS) for number, frame in enumerate(frames)]
    ours = pd.DataFrame(map(dataclasses.asdict, found)).replace("", None)
    samples = read_recording(folder / "m")[1].drop(columns="frame")
    for name in samples:
        kind = float if name not in ("problem", "trouble") else str
        mine, theirs = (table[name].dropna().astype(kind) for table in (ours, samples))
        pd.testing.assert_series_equal(mine, theirs, atol=1e-6, rtol=0)
    assert (found[201].valid, found[201].diameter_px) == (False, None)
    events = [event for one in found for event in detector.step(one.time_s, one)]
    replayed = read_recording(folder / "r")[2]
    assert replayed.accepted.sum() > 3
    assert [(e.time_s, e.kind, e.accepted, e.reason) for e in events] == list(
        replayed[["time_s", "kind", "accepted", "reason"]].itertuples(index=False, name=None)
    )


def test_a_whole_video_gives_the_table_of_the_command(measured):
    folder, _ = measured
    table = measure_video(folder / "eye.tif", "mouse", fps=FPS, mm_per_px=0.03)
    np.testing.assert_array_equal(table.pupil, read_recording(folder / "m")[1].pupil)


def test_the_report_names_the_trouble_with_its_cost_and_remedy(measured):
    folder, _ = measured
    assert pupilbox("report", folder / "m", "--out", folder / "report").exit_code == 0
    page = (folder / "report/report.html").read_text()
    assert "A lid covered part of the pupil for" in page
    assert "Move the camera lower" in page
    row = pd.read_csv(folder / "report/troubles.csv").set_index("trouble").loc["lid"]
    samples = read_recording(folder / "m")[1]
    assert row.seen_s == pytest.approx((samples.trouble == "lid").sum() / FPS, abs=0.1)
    assert row.lost_s < row.seen_s


def test_none_nan_and_zero_all_mean_lost():
    def events(lost):
        detector, times_s = Detector("human"), np.arange(900) / 30
        sizes = [lost if 15 < t < 15.4 else 4 + 0.2 * np.sin(1.4 * t) for t in times_s]
        return [event for row in zip(times_s, sizes, strict=True) for event in detector.step(*row)]

    assert events(None)
    assert events(None) == events(np.nan) == events(0) != events(4.0)


def test_a_table_with_empty_cells_and_a_frame_of_the_other_byte_order_are_taken():
    assert Detector("mouse").step(0, pd.NA) == []
    image = still(1, 40)[0].astype(np.uint16) * 4
    assert Meter("mouse").measure(image.astype(">u2"), 0) == Meter("mouse").measure(image, 0)
    with pytest.raises(InputError, match="number of seconds"):
        Meter("mouse").measure(image, None)


def test_a_colour_frame_and_a_region_give_the_grey_size():
    (image,) = still(1)
    found = Meter("human", roi=(60, 30, 200, 180)).measure(np.dstack([image] * 3), 0)
    assert (found.diameter_px, found.center_x_px) == pytest.approx((60, 160), abs=0.7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Meter("rat"), "no profile"),
        (lambda: Meter("mouse", roi=(1, 2)), "roi must be"),
        (
            lambda: Meter("mouse", roi=(0, 0, 99, 99)).measure(np.zeros((50, 50), "u1"), 0),
            "outside",
        ),
        (lambda: Meter("mouse").measure(np.zeros((50, 50)), 0), "uint8"),
        (lambda: Meter("mouse").measure(None, float("nan")), "rise"),
        (lambda: measure_video("absent.mp4", "mouse"), "absent.mp4"),
        (lambda: Detector("mouse").step(0, "wide"), "size"),
        (lambda: [d.step(1, 5) for d in [Detector("mouse")] * 2], "rise"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
