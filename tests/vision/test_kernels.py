import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.vision import conic, edge, rays
from appliance.vision.kernel import quantile
from appliance.vision.measurement import Ellipse
from tests.support import ROOT
from tests.vision.scenes import measure, still


@given(
    st.lists(st.tuples(st.integers(-999, 999), st.booleans()), min_size=1, max_size=70),
    st.floats(0, 1),
)
def test_a_quantile_is_that_of_the_chosen_values(rows, share):
    values, weights = (np.array(column, float) for column in zip(*rows, strict=True))
    ranked = sorted(values[weights > 0.5]) or [0]
    assert (
        quantile(values, weights, 0.5, share)
        == ranked[min(int(share * len(ranked)), len(ranked) - 1)]
    )


@given(st.floats(20, 200), st.floats(0.5, 1), st.floats(0, 180), st.integers(0, 999))
def test_the_fit_finds_an_ellipse_whose_points_are_partly_wrong(major_px, ratio, angle_deg, seed):
    random = np.random.default_rng(seed)
    outline = edge.as_outline(Ellipse(300, 200, major_px, ratio * major_px, angle_deg))
    true = random.uniform(-0.03, 0.03, 5)
    places = conic.places_of(outline, true)
    places[random.choice(rays.RAYS, rays.RAYS // 5)] += 9
    weights, free = np.ones(rays.RAYS), np.full(5, 100.0)
    terms = conic.fit_terms(outline, places, weights, edge.NO_CHANGE, free, 0.01, 0.0, 8)[0]
    assert terms == pytest.approx(true, abs=1e-3)


def test_no_kind_of_frame_makes_a_kernel_compile():
    (image,) = still(1)
    locked, deep = image.copy(), image.astype(np.uint16) * 256
    locked.flags.writeable = False
    for frame in (image, locked, deep, image[20:, 20:-20], deep[::-1], np.asfortranarray(image)):
        assert measure([frame] * 2)[1].diameter_px == pytest.approx(60, rel=0.01)
    assert len(rays.read_profiles.signatures) == 2
    with pytest.raises(TypeError):
        rays.read_profiles(image.astype(float), np.ones(5))


def test_the_commands_that_make_a_rig_safe_never_wait_for_the_compiler():
    script = """
import sys
import appliance.cli.light.abort, appliance.cli.light.off, appliance.box.server
from appliance.cli.__main__ import cli
cli(["--help"], standalone_mode=False)
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT, capture_output=True)
