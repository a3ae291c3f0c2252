"""What happens in front of the eye moves neither the size nor the triggers, and is named."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest

from hw.media.video import read_video
from pupilbox.phase import Detector
from pupilbox.vision import Meter
from tests.vision.films import (
    RATE_HZ,
    Film,
    flicker,
    hair,
    nearer,
    none,
    paw,
    shut,
    squint,
    stripes,
    tone,
)
from tests.vision.scenes import still


@pytest.fixture(scope="module", params=["rendered", "real"])
def film(request):
    if request.param == "rendered":
        return Film(still(1, 50)[0])
    clip = request.getfixturevalue("shared") / "data/videos/mouse_eyeloop_1.m4v"
    return Film(next(islice(read_video(clip), 120, None)).image)


def measure(film, trouble, sizes):
    meter = Meter("mouse")
    frames = film.frames(trouble, sizes)
    return [meter.measure(frame, number / RATE_HZ) for number, frame in enumerate(frames)]


def diameters(found):
    return np.array([one.diameter_px for one in found], float)


@pytest.mark.parametrize(
    ("trouble", "name"),
    [(none, ""), (squint, "lid"), (flicker, "flicker"), (stripes, "stripes"), (hair, "crossing")],
)
def test_a_frozen_pupil_keeps_its_size_fires_nothing_and_the_trouble_is_named(film, trouble, name):
    found, detector = measure(film, trouble, np.ones(15 * RATE_HZ)), Detector("mouse")
    settled = diameters(found)[2 * RATE_HZ :]
    assert np.isfinite(settled).mean() > 0.95
    assert np.nanstd(settled) < 0.005 * film.diameter_px
    assert not [event for one in found for event in detector.step(one.time_s, one)]
    named = Counter(one.trouble for one in found if one.trouble)
    assert (max(named, key=named.get) if named else "") == name


def fired(found):
    detector = Detector("mouse")
    return [event for one in found for event in detector.step(one.time_s, one) if event.accepted]


def test_a_head_that_comes_nearer_fires_nothing_though_a_dilation_of_that_size_does(film):
    found = measure(film, nearer, np.ones(18 * RATE_HZ))
    sizes = diameters(found) / found[0].diameter_px
    assert sizes.max() == pytest.approx(1.04, abs=0.01)
    assert not fired(found)
    assert Counter(one.trouble for one in found).most_common(1)[0][0] == "movement"
    dilating = measure(film, none, sizes)
    assert fired(dilating)
    assert not any(one.trouble for one in dilating)


def test_a_wandering_tone_curve_fires_nothing(film):
    assert not fired(measure(film, tone, np.ones(18 * RATE_HZ)))


@pytest.mark.parametrize("size", [0.55, 1.5])
def test_a_pupil_that_changed_behind_the_lid_is_taken_back_at_once(film, size):
    true = np.where(np.arange(4 * RATE_HZ) < 2.5 * RATE_HZ, 1, size)
    sizes = diameters(measure(film, shut, true))
    assert np.isnan(sizes[62:89]).all()
    assert sizes[97:] / sizes[0] == pytest.approx(size, rel=0.06)


def test_a_lid_that_creeps_down_does_not_stretch_a_real_pupil(shared):
    clip = shared / "data/videos/human_eyeloop_1.mp4"
    film = Film(next(islice(read_video(clip), 80, None)).image)
    sizes = diameters(measure(film, squint, np.ones(10 * RATE_HZ)))
    assert np.nanmax(abs(sizes / sizes[0] - 1)) < 0.03


def test_a_faint_noisy_pupil_is_called_unclear():
    meter, images = Meter("human"), still(8 * RATE_HZ, 30, iris=0.2, pupil=0.16, noise=0.012)
    found = [meter.measure(image, number / RATE_HZ) for number, image in enumerate(images)]
    assert Counter(one.trouble for one in found).most_common(1)[0][0] == "unclear"


def test_the_error_does_not_grow_under_stripes_that_go_on(shared):
    clip = shared / "data/videos/rodent_cechava_1.mp4"
    film = Film(next(islice(read_video(clip), 1000, None)).image)
    found = measure(film, stripes, np.ones(50 * RATE_HZ))
    errors = np.array([one.error_fraction for one in found], float).reshape(5, -1).mean(axis=1)
    assert errors[-1] < 1.2 * errors[1]


@pytest.mark.parametrize("level", [10, 190], ids=["dark", "pale"])
def test_a_passing_paw_is_an_invalid_sample_and_not_a_new_pupil(film, level):
    found = measure(film, paw(level), np.ones(5 * RATE_HZ))
    sizes = diameters(found)
    assert np.isnan(sizes[70:80]).all()
    assert np.nanmax(abs(sizes / sizes[0] - 1)) < 0.03
    assert np.isfinite(sizes[105:]).all()
    assert "crossing" in {one.trouble for one in found}


def test_a_dark_paw_that_rests_on_the_eye_stays_invalid(film):
    def resting(film, picture, time_s):
        return paw(10)(film, picture, min(time_s, 2.5))

    found = measure(film, resting, np.ones(14 * RATE_HZ))
    assert np.isnan(diameters(found)[70:]).all()
    assert found[-1].trouble == "crossing"


def test_a_pupil_that_widened_in_the_dark_is_taken_back(film):
    def dark(film, picture, time_s):
        return hair(film, picture, 1) * (0.02 if 2 < time_s < 4 else 1)

    sizes = diameters(measure(film, dark, np.repeat([1, 1.5], 3 * RATE_HZ)))
    assert sizes[-RATE_HZ:] / sizes[0] == pytest.approx(1.5, rel=0.06)


@pytest.mark.parametrize("clip", ["human_etvr_b.mp4", "human_etvr_d.mp4"])
def test_a_blurred_eye_that_turns_far_stays_valid_and_is_not_called_striped(shared, clip):
    meter, frames = Meter("human"), islice(read_video(shared / "data/videos/more" / clip), 300)
    found = [meter.measure(frame.image, frame.capture_s) for frame in frames]
    sizes = diameters(found)
    assert np.isfinite(sizes).mean() > 0.65
    assert np.nanmax(sizes) < 1.35 * np.nanmedian(sizes)
    assert sum(one.trouble == "stripes" for one in found) < 10
    assert sum(one.trouble == "movement" for one in found) > 30
    # Its rim is often learnt anew. An error that is no number would be lost in a replay.
    assert all(one.error_fraction > 0 for one in found if one.valid)


@pytest.mark.parametrize("trouble", [none, squint, stripes])
def test_a_step_shows_in_its_own_frame_and_a_quick_swing_keeps_its_size(film, trouble):
    swing = 1 + 0.05 * np.sin(2 * np.pi * 2 * np.arange(2 * RATE_HZ) / RATE_HZ)
    true = np.r_[np.ones(60), swing, np.ones(5), np.full(5, 1.06)]
    sizes = diameters(measure(film, trouble, true))
    sizes /= np.mean(sizes[60:120])
    assert np.polyfit(swing, sizes[60:120], 1)[0] == pytest.approx(1, abs=0.03)
    assert sizes[125] - sizes[124] == pytest.approx(0.06, abs=0.006)


@pytest.mark.parametrize("clip", ["mouse_eyeloop_1.m4v", "human_eyeloop_1.mp4"])
def test_a_real_clip_reads_the_same_mirrored_and_backwards(shared, clip):
    images = [frame.image for frame in read_video(shared / "data/videos" / clip)]
    forth, back = (
        diameters([meter.measure(image, number / 30) for number, image in enumerate(sequence)])
        for meter, sequence in (
            (Meter("human"), images),
            (Meter("human"), [image[:, ::-1] for image in reversed(images)]),
        )
    )
    apart = abs(back[::-1] / forth - 1)
    assert np.nanmedian(apart) < 0.002
    assert np.nanpercentile(apart, 95) < 0.015
