"""Rendered scenes, and measuring them as a sequence."""

from dataclasses import replace

import numpy as np

from appliance.config.vision import VisionSettings
from appliance.vision.loading import build_meter
from hw.sim.eye import EyeLook, EyePose, EyeRenderer

LOOK = EyeLook()


def pictures(poses, seed=0, size_px=(320, 240), **look):
    renderer = EyeRenderer(replace(LOOK, **look), size_px, seed)
    return [renderer.render(pose).image for pose in poses]


def still(count, diameter_px=60, **look):
    return pictures([EyePose(diameter_px)] * count, **look)


def measure(images, fps=60, mm_per_px=None, **settings):
    meter = build_meter(VisionSettings(**settings), mm_per_px=mm_per_px)
    return [meter.measure(image, number / fps) for number, image in enumerate(images)]


def sizes(images, **settings):
    """Diameters in pixels, NaN where invalid."""
    return np.array([one.diameter_px for one in measure(images, **settings)], float)


def face(left, right):
    """Two eyes side by side, centred at x = 100 and 300."""
    small = {"size_px": (200, 130), "center_px": (100, 65), "iris_radius_px": 40}
    eyes = pictures(left, **small), pictures(right, 1, **small)
    return [np.hstack(both) for both in zip(*eyes, strict=True)]
