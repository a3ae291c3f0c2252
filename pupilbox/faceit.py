"""FaceIt's pupil pipeline under the names in its manual. See `docs/reference/faceit.md`."""

from appliance.vision.threshold.brightness import preprocess_brightness
from appliance.vision.threshold.clusters import cluster_mask
from appliance.vision.threshold.ellipses import fit_ellipse_from_mask
from appliance.vision.threshold.pipeline import detect_pupil
from appliance.vision.threshold.reflections import auto_reflection_mask, inpaint_reflections
from appliance.vision.threshold.saccades import Saccade

__all__ = [
    "Saccade",
    "auto_reflection_mask",
    "cluster_mask",
    "detect_pupil",
    "fit_ellipse_from_mask",
    "inpaint_reflections",
    "preprocess_brightness",
]
