"""Two eyes in one picture: where to divide it, and the one size that the detector gets."""

from __future__ import annotations

import math
from dataclasses import replace

from appliance.vision.measurement import Ellipse, Measurement

ONE_EYE = "one eye in view"
ONE_EYE_ADVICE = (
    "The profile has vision.eye: both, but only one eye was found. Bring both into the picture "
    "and its region, side by side, or set vision.eye to any."
)
_DIVIDES = (
    1 / 2,
    1 / 3,
    2 / 3,
)  # from the first eye on, tried in turn until there is an eye on each side
_TRY_S = 1.0
_NARROWEST_PX = 16
_APART_DIAMETERS = 2.0  # closer than this, both sides show the same eye
_GONE_S = 5.0  # after this long with no eye, the next may be another subject's
_REJOIN_S = 1.0  # the time constant with which the size returns to the true mean


class EyePair:
    """Each eye is measured on its own side of a vertical line, so the two cannot be swapped.

    `follow` is "left" or "right", by the side of the picture, or "mean".
    """

    def __init__(self, follow: str) -> None:
        self._follow = follow
        self.lead = int(follow == "right")
        """The eye whose ellipse, glint and gaze are given."""
        self.forget()

    def forget(self) -> None:
        """Look for a new pair of eyes."""
        self._apart_px: tuple[float, float] | None = None  # from the left eye to the right
        self._divide_px = self._try = 0
        self._began_s = self._seen_s = math.inf
        self._shares = [1.0, 1.0]  # the size given, as a share of each eye's own
        self._alone: int | None = None
        self._excess = 0.0

    def divide_px(self, left_px: int, width_px: int, time_s: float) -> int:
        """Return the first column of the right eye's side, in a region that starts at `left_px`."""
        if time_s - self._seen_s > _GONE_S:
            self.forget()
        if self._apart_px is None:
            self._try = int(max(0.0, time_s - self._began_s) / _TRY_S) % len(_DIVIDES)
            self._divide_px = left_px + round(_DIVIDES[self._try] * width_px)
        room_px = min(_NARROWEST_PX, width_px // 2)
        return max(room_px, min(self._divide_px - left_px, width_px - room_px))

    def join(self, left: Measurement, right: Measurement, time_s: float) -> Measurement:
        """Return what the detector is to see, with the two eyes as `eyes`."""
        eyes, lead = (left, right), self.lead
        # A pupil that the line cuts in two is covered on both sides.
        if left.valid or right.valid or left.problem == right.problem == "pupil covered":
            self._began_s = min(self._began_s, time_s)
        if left.ellipse and right.ellipse:
            if not _side_by_side(left.ellipse, right.ellipse):
                return Measurement(ONE_EYE)
            self._apart_px = (
                right.ellipse.center_x_px - left.ellipse.center_x_px,
                right.ellipse.center_y_px - left.ellipse.center_y_px,
            )
        if self._apart_px is None:
            if not (left.valid or right.valid):
                return eyes[lead]
            # Only the middle of the picture tells which side a lone eye is on.
            return Measurement(ONE_EYE, eyes=None if self._try else eyes, lead=lead)
        seen = lead if eyes[lead].valid else 1 - lead
        if (ellipse := eyes[seen].ellipse) is None:
            self._alone = None
            return replace(eyes[lead], eyes=eyes, lead=lead)
        since_s, self._seen_s = time_s - self._seen_s, time_s
        dx, dy = (-apart_px if seen else apart_px for apart_px in self._apart_px)
        if abs(ellipse.center_x_px + dx / 2 - self._divide_px) > abs(dx) / 4:  # the head has moved
            self._divide_px = round(ellipse.center_x_px + dx / 2)
        if self._follow != "mean":
            return replace(eyes[lead], eyes=eyes, lead=lead)
        one, share = eyes[seen], self._mean_over_seen(eyes, seen, max(0.0, since_s))
        return replace(
            one,
            ellipse=ellipse if seen == lead else ellipse.moved(dx, dy),  # or the centre would jump
            diameter_px=one.diameter_px and one.diameter_px * share,
            diameter_mm=one.diameter_mm and one.diameter_mm * share,
            eyes=eyes,
            error_fraction=max(eye.error_fraction or 0 for eye in eyes) or None,
            trouble=left.trouble or right.trouble,
        )

    def _mean_over_seen(
        self, eyes: tuple[Measurement, Measurement], seen: int, since_s: float
    ) -> float:
        """Return the mean as a share of the eye `seen`, with no step as the other goes or comes."""
        left_px, right_px = eyes[0].diameter_px, eyes[1].diameter_px
        if left_px is None or right_px is None:
            self._alone = seen
            return self._shares[seen]
        mean_px, sizes_px = (left_px + right_px) / 2, (left_px, right_px)
        if self._alone is None:
            self._excess *= math.exp(-since_s / _REJOIN_S)
        else:
            self._excess = sizes_px[self._alone] * self._shares[self._alone] / mean_px - 1
        self._alone = None
        self._shares = [mean_px * (1 + self._excess) / size_px for size_px in sizes_px]
        return self._shares[seen]


def _side_by_side(left: Ellipse, right: Ellipse) -> bool:
    across_px = right.center_x_px - left.center_x_px
    level = abs(right.center_y_px - left.center_y_px) < across_px
    return level and across_px > _APART_DIAMETERS * max(left.major_px, right.major_px)
