import numpy as np
import pytest
from numpy.testing import assert_array_equal

from appliance.config.profile import load_profile
from appliance.recording.trace import ReadOptions, read_trace
from tests.phase.traces import pupil, write_trace
from tests.support import assert_refused, pupilbox, read_recording


def replay(trace, out, *more):
    return pupilbox("replay", trace, "--profile", "human", "--out", out, *more)


@pytest.mark.parametrize(
    ("name", "fps", "column"),
    [("eyelink_mono250.asc", None, "gaze_x"), ("dlc_mouse_8points.csv", 10, "center_x_px")],
)
def test_the_position_is_kept_as_what_it_is(shared, tmp_path, name, fps, column):
    source = shared / "data/traces/native" / name
    given = read_trace(source, ReadOptions(fps=fps))
    replay(source, tmp_path / "once", *(["--fps", fps] if fps else []))
    replay(tmp_path / "once", tmp_path / "twice")
    header, samples, _ = read_recording(tmp_path / "twice")
    kept, valid = read_trace(tmp_path / "twice"), np.isfinite(given.pupil)
    assert column in samples
    assert_array_equal([kept.x[valid], kept.y[valid]], [given.x[valid], given.y[valid]])
    assert (kept.gaze_unit, header.get("eye", "unknown")) == (given.gaze_unit, given.eye)


def test_a_centred_trace_is_refused_and_a_code_for_loss_is_not(tmp_path):
    time_s, size = pupil(10)
    centred = write_trace(tmp_path / "z.csv", time_s, size - size.mean())
    assert_refused(replay(centred, tmp_path / "a"), "below 0", "z-score")
    lossy = write_trace(tmp_path / "t.csv", time_s, np.where(time_s < 5, -1, size))
    said = replay(lossy, tmp_path / "b").output
    assert "50.0 % valid" in said
    assert "7 s of good signal" in said


def test_times_that_a_recording_cannot_hold_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,pupil\n0,4\n0.1,4\n0.10000001,4\n0.2,4\n")
    assert_refused(replay(tmp_path / "t.csv", tmp_path / "o"), "microsecond", "0.100000 s")
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("stretch", "slow", "absurd"), [(1, False, False), (5, True, False), (1000, True, True)]
)
def test_a_trace_that_is_too_slow_is_named(tmp_path, caplog, stretch, slow, absurd):
    time_s, size = pupil(10, 10)
    result = replay(write_trace(tmp_path / "t.csv", stretch * time_s, size), tmp_path / "o")
    said = caplog.text + result.output
    assert ("needs 10 Hz" in said, "unit of its times" in said) == (slow, absurd)


def test_only_the_two_photon_profile_thresholds_a_bright_pupil():
    bright = [load_profile(name).vision.threshold.bright_pupil for name in ("mouse", "mouse-2p")]
    assert bright == [False, True]
