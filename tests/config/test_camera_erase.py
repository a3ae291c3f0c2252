import pytest
from pydantic import ValidationError

from appliance.box.devices import build_camera_source
from appliance.config.camera import CameraSettings
from appliance.config.profile import load_profile


def test_the_rigs_circles_reach_the_meter(clock):
    settings = CameraSettings(driver="virtual", erase=[[10, 20.5, 3]])
    source = build_camera_source(load_profile("human").vision, settings, clock, None)
    assert source.meter.erase == ((10, 20.5, 3),)


@pytest.mark.parametrize("circles", [[[1, 2, 0]], [[1, 2]], [[1, 2, "nan"]], [[1, 2, 3]] * 201])
def test_impossible_circles_are_refused(circles):
    with pytest.raises(ValidationError, match="erase"):
        CameraSettings(erase=circles)
