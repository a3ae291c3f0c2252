"""What vision says about one picture.

These classes are not frozen, because that makes each take several microseconds longer to build.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from appliance.vision.view import Image


@dataclass(slots=True)
class Ellipse:
    """Axes are full lengths. Pixel (0, 0) is centred on (0, 0); the angle turns from +x to +y."""

    center_x_px: float
    center_y_px: float
    major_px: float
    minor_px: float
    angle_deg: float

    @classmethod
    def from_spread(cls, x_px: float, y_px: float, xx: float, xy: float, yy: float) -> Ellipse:
        """Return the ellipse whose matrix [[xx, xy], [xy, yy]] has the squared semi-axes."""
        mean, half = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        major_px = 2 * math.sqrt(max(mean + half, 1e-6))
        minor_px = 2 * math.sqrt(max(mean - half, 1e-6))
        return cls(
            x_px, y_px, major_px, minor_px, math.degrees(math.atan2(2 * xy, xx - yy) / 2) % 180
        )

    @property
    def area_px2(self) -> float:
        return math.pi * self.major_px * self.minor_px / 4

    @property
    def mean_diameter_px(self) -> float:
        """The diameter of a circle of the same area."""
        return math.sqrt(self.major_px * self.minor_px)

    def from_circle(self) -> NDArray[np.float64]:
        """Return the affine map that takes the unit circle to this ellipse."""
        angle = math.radians(self.angle_deg)
        cos, sin, a, b = math.cos(angle), math.sin(angle), self.major_px / 2, self.minor_px / 2
        return np.array(
            [[a * cos, -b * sin, self.center_x_px], [a * sin, b * cos, self.center_y_px]]
        )

    def moved(self, x_px: float, y_px: float) -> Ellipse:
        x_px, y_px = self.center_x_px + x_px, self.center_y_px + y_px
        return Ellipse(x_px, y_px, self.major_px, self.minor_px, self.angle_deg)

    def scaled(self, factor: float) -> Ellipse:
        major_px, minor_px = self.major_px * factor, self.minor_px * factor
        return Ellipse(self.center_x_px, self.center_y_px, major_px, minor_px, self.angle_deg)

    def like(self, other: Ellipse) -> bool:
        """Say whether both could be fits to the same thing."""
        ratio = self.mean_diameter_px / other.mean_diameter_px
        return self.distance_px(other) < 0.5 * other.mean_diameter_px and 0.65 < ratio < 1.5

    def distance_px(self, other: Ellipse) -> float:
        return math.hypot(
            self.center_x_px - other.center_x_px, self.center_y_px - other.center_y_px
        )


@dataclass(slots=True)
class Measurement:
    """Either a size with its ellipse, or a `problem`; never both."""

    problem: str = ""
    ellipse: Ellipse | None = None
    diameter_px: float | None = None
    diameter_mm: float | None = None
    eye_prob: float | None = None
    blink_prob: float | None = None
    visible_fraction: float | None = None
    confidence: float | None = None
    glint_px: tuple[float, float] | None = None
    gaze_deg: tuple[float, float] | None = None
    motion: float | None = None
    eyes: tuple[Measurement, Measurement] | None = None
    """With `vision.eye: both`, the eyes on the picture's left and right."""
    lead: int = 0
    """Which of `eyes` has the glint and the gaze."""
    error_fraction: float | None = None
    """The likely error of the size's latest change, as a share of the size."""
    trouble: str = ""
    """What disturbs the picture, as `core.troubles` names it, or nothing."""

    @property
    def gazing(self) -> Measurement:
        """The measurement of the eye that has the glint and the gaze."""
        return self.eyes[self.lead] if self.eyes else self

    @property
    def valid(self) -> bool:
        return self.diameter_px is not None

    @property
    def pupil(self) -> float | None:
        """The diameter that detectors see: millimetres if the scale is known, or else pixels."""
        return self.diameter_px if self.diameter_mm is None else self.diameter_mm


@dataclass(slots=True)
class Detection:
    """What a segmenter saw, before it is judged. The threshold one gives no probabilities."""

    ellipse: Ellipse | None = None
    eye_prob: float | None = None
    blink_prob: float | None = None
    visible_fraction: float | None = None
    confidence: float | None = None
    contrast: float = 0.0
    """The iris's grey level less the pupil's: negative for a bright pupil."""
    level: float = 0.0
    """The pupil's grey level."""
    error: float | None = None
    """The likely error of the size, as a share of it."""
    trouble: str = ""


class Finder(Protocol):
    """A segmenter, with whatever it remembers from frame to frame."""

    def find(self, image: Image, time_s: float) -> Detection:
        """Look at the next picture of a sequence."""

    def forget(self) -> None:
        """Start afresh, since the next picture is unrelated to the last."""
