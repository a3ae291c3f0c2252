import json

import cv2
import numpy as np
import pytest

from tests.support import assert_refused, pupilbox

RIG = (
    "camera:\n  width_px: 320  # cropped\n  height_px: 240\nboard: {driver: virtual}\noutputs: {}\n"
)


def card(path, *discs, levels=(200, 30), squash=1, blur_px=1.2):
    """Save a blurred, noisy picture of discs given as (x, y, diameter)."""
    y, x = np.mgrid[:240, :320]
    cover = np.zeros(x.shape)
    for disc_x, disc_y, size in discs:
        cover += np.clip(size / 2 + 0.5 - np.hypot(x - disc_x, (y - disc_y) / squash), 0, 1)
    image = cv2.GaussianBlur(levels[0] + (levels[1] - levels[0]) * cover, (0, 0), blur_px)
    image += np.random.default_rng(0).normal(0, 2, x.shape)
    cv2.imwrite(str(path / "card.png"), image.astype(np.uint8 if max(levels) < 256 else np.uint16))
    return path / "card.png"


def scale(*arguments):
    return pupilbox("calibrate", "scale", "--json", *arguments)


@pytest.mark.parametrize("size_px", [40, 180])
@pytest.mark.parametrize(
    "look", [{}, {"levels": (20, 220)}, {"levels": (3000, 400)}, {"squash": 0.77}]
)
def test_a_disc_gives_the_scale(tmp_path, size_px, look):
    result = scale("--source", card(tmp_path, (150.3, 118.6, size_px), **look), "--disc-mm", 2)
    assert json.loads(result.stdout)["mm_per_px"] == pytest.approx(2 / size_px, rel=0.005)


def test_two_discs_need_a_region(tmp_path):
    source = card(tmp_path, (70, 100, 50), (230, 100, 80))
    assert_refused(scale("--source", source, "--disc-mm", 5), "2 discs", "--roi")
    result = scale("--source", source, "--disc-mm", 5, "--roi", "20,40,120,120")
    assert json.loads(result.stdout)["mm_per_px"] == pytest.approx(0.1, rel=0.005)


def test_a_cut_disc_or_a_square_is_no_disc(tmp_path):
    source = card(tmp_path, (30, 100, 70))
    cv2.imwrite(str(source), cv2.rectangle(cv2.imread(str(source)), (150, 80), (210, 140), 0, -1))
    assert_refused(scale("--source", source, "--disc-mm", 5), "No disc")


def test_two_points_are_written_to_the_rig_only_when_asked(tmp_path):
    (rig := tmp_path / "rig.yaml").write_text(RIG)
    ruler = ("--length-mm", 10, "--points", "10,10,130,170", "--rig", rig)
    assert json.loads(scale(*ruler).stdout)["mm_per_px"] == 0.05
    assert rig.read_text() == RIG
    scale(*ruler, "--write")
    assert rig.read_text() == RIG.replace("240\n", "240\n  mm_per_px: 0.05\n")


def test_a_picture_of_another_size_is_not_written_to_the_rig(tmp_path):
    (rig := tmp_path / "rig.yaml").write_text(RIG.replace("320", "640"))
    source = card(tmp_path, (150, 120, 60))
    assert_refused(scale("--source", source, "--disc-mm", 3, "--rig", rig, "--write"), "640 x 240")
    assert "mm_per_px" not in rig.read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--disc-mm 3", "--rig or --source"),
        ("--length-mm 3 --points 1,2,3", "X1,Y1,X2,Y2"),
        ("--length-mm 3 --points 1,2,1,2", "0.0 px apart"),
        ("--length-mm 3 --points 1,2,90,2 --write", "--rig FILE"),
    ],
)
def test_what_is_missing_is_named(arguments, words):
    assert_refused(scale(*arguments.split()), words)
