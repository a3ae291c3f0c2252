"""One sample with the picture and the measurement that it came from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from appliance.core.events import Sample
from appliance.vision.measurement import Measurement
from appliance.vision.meter import Meter
from appliance.vision.view import Image
from hw.cameras.camera import Frame


@dataclass(frozen=True)
class Observation:
    """A tracker gives the sample, and its own columns as `extra`."""

    sample: Sample
    measurement: Measurement | None = None
    image: Image | None = None
    extra: Mapping[str, float | None] | None = None

    def rejected(self, problem: str, time_s: float) -> Observation:
        """Return this as an invalid sample at another time."""
        measurement = Measurement(problem) if self.measurement else None
        return replace(
            self, sample=Sample(time_s, None, self.sample.frame), measurement=measurement
        )


def observe(meter: Meter, frame: Frame) -> Observation:
    """Measure a frame. Values are rounded as the files keep them, so a replay sees the same."""
    found = meter.measure(frame.image, frame.capture_s)
    time_s = round(frame.capture_s, 6)
    if found.pupil is None or found.ellipse is None:
        sample = Sample(time_s, None, frame.number, gaze_deg=found.gaze_deg, motion=found.motion)
        return Observation(sample, found, frame.image)
    x, y = round(found.ellipse.center_x_px, 3), round(found.ellipse.center_y_px, 3)
    pupil = round(found.pupil, 4 if found.diameter_mm is None else 6)
    sample = Sample(
        time_s, pupil, frame.number, x, y, None, found.gaze_deg, found.motion, found.error_fraction
    )
    return Observation(sample, found, frame.image)
