"""The troubles that can disturb the picture of an eye, what they cost, and their remedies."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from appliance.core.events import Sample

LID, FLICKER, STRIPES, CROSSING = "lid", "flicker", "stripes", "crossing"
MOVEMENT, UNCLEAR = "movement", "unclear"
DOUBTFUL_ERROR = 0.005
"""With an error above this share of the size, only large changes of the pupil can fire."""
LONGEST_STEP_S = 1.0  # a longer gap between samples is lost frames, and no trouble's doing

DESCRIPTIONS = {
    LID: "A lid covered part of the pupil",
    FLICKER: "The light on the eye flickered or changed unevenly",
    STRIPES: "Stripes ran across the picture",
    CROSSING: "Something crossed the eye",
    MOVEMENT: "The eye or the head kept moving",
    UNCLEAR: "The pupil's edge was too faint or unsteady to measure finely",
}
REMEDIES = {
    LID: "Move the camera lower, so that it looks up under the lid. Check that the subject is "
    "awake, and that the eye is not dry or dazzled.",
    FLICKER: "Put an infra-red filter on the lens, power the lamp with direct current, and fix the "
    "exposure at a whole number of mains half-cycles (10 ms at 50 Hz, 8.33 ms at 60 Hz). "
    "Look also for a moving shadow, or a screen that is mirrored in the eye.",
    STRIPES: "Keep the laser or the screen out of the camera, with a shield or with a band-pass "
    "filter for the lamp's wavelength.",
    CROSSING: "Look for a whisker, a lash, a paw or a reflection in the picture. Trim it or shield "
    "it, or move the camera or the lamp.",
    MOVEMENT: "Steady the head, and give a person a point to look at. From further away, with a "
    "longer lens, a move of the head changes the pupil's size less.",
    UNCLEAR: "Focus on the iris, fill the picture with the eye and its lids, and add infra-red "
    "light in place of gain. Fix the exposure, and compress a video less.",
}


class TroubleCount:
    """Adds up, sample by sample, how long each trouble was seen and how much time it cost."""

    def __init__(self) -> None:
        self._seen_s = dict.fromkeys(DESCRIPTIONS, 0.0)
        self._lost_s = dict.fromkeys(DESCRIPTIONS, 0.0)
        self._time_s = math.inf

    def add(self, sample: Sample, trouble: str) -> None:
        """Take the next sample."""
        step_s, self._time_s = sample.time_s - self._time_s, sample.time_s
        if trouble and 0 < step_s <= LONGEST_STEP_S:
            self._seen_s[trouble] += step_s
            if sample.pupil is None or (sample.error_fraction or 0) > DOUBTFUL_ERROR:
                self._lost_s[trouble] += step_s

    def rows(self) -> list[dict[str, Any]]:
        return trouble_rows(self._seen_s, self._lost_s)


def trouble_rows(seen_s: Mapping[str, float], lost_s: Mapping[str, float]) -> list[dict[str, Any]]:
    """Return a row for each trouble that was seen, the costliest first.

    Time is lost while the sample is invalid, or its error is above `DOUBTFUL_ERROR`.
    """
    names = [name for name in DESCRIPTIONS if seen_s.get(name, 0) >= 0.05]
    return [
        {
            "trouble": name,
            "description": DESCRIPTIONS[name],
            "seen_s": round(float(seen_s[name]), 1),
            "lost_s": round(float(lost_s.get(name, 0)), 1),
            "remedy": REMEDIES[name],
        }
        for name in sorted(names, key=lambda name: (-lost_s.get(name, 0), -seen_s[name]))
    ]


def in_words(row: Mapping[str, Any]) -> str:
    """Return one of `trouble_rows` as a sentence, without its remedy."""
    return "{description} for {seen_s:g} s, which cost {lost_s:g} s.".format(**row)
