import numpy as np
import pytest

from appliance.config.vision import VisionSettings
from appliance.core.errors import InputError
from appliance.vision.loading import build_meter
from appliance.vision.motion import FaceMotion


@pytest.mark.parametrize(("energy", "expected"), [("squared", 25), ("absolute", 2.5)])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_motion_is_the_mean_change_in_its_region_with_or_without_an_eye(energy, expected, kind):
    meter = build_meter(VisionSettings(), motion=FaceMotion((20, 10, 40, 20), energy))
    image = np.full((60, 80), 100, kind)
    assert meter.measure(image, 0).motion is None
    image[:, :30] -= 10  # a quarter of the region, in a buffer that the camera reuses
    assert meter.measure(image, 0.1).motion == expected
    assert meter.measure(image, 0.2).motion == 0
    assert [meter.measure(one, 0.3).motion for one in (None, image)] == [None, None]


def test_a_motion_region_outside_the_frame_is_refused():
    meter = build_meter(VisionSettings(), motion=FaceMotion((300, 10, 40, 20)))
    with pytest.raises(InputError, match="motion region 300,10,40,20 reaches outside"):
        meter.check_size(320, 240)
