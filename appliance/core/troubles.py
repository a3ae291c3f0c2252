"""The troubles that can disturb the picture of an eye, what they cost, and their remedies."""

from __future__ import annotations

from collections import Counter
from typing import Any

LID, FLICKER, STRIPES, CROSSING = "lid", "flicker", "stripes", "crossing"
DOUBTFUL_ERROR = 0.005
"""With an error above this share of the size, only large changes of the pupil can fire."""
_LONGEST_STEP_S = 1.0  # a longer gap between samples is lost frames, and no trouble's doing

DESCRIPTIONS = {
    LID: "A lid covers part of the pupil",
    FLICKER: "The light on the eye flickers or changes unevenly",
    STRIPES: "Stripes run across the picture",
    CROSSING: "Something crosses the eye",
}
REMEDIES = {
    LID: "Move the camera lower, so that it looks up under the lid. Check that the subject is "
    "awake, and that the eye is not dry or dazzled.",
    FLICKER: "Put an infra-red filter on the lens, power the lamp with direct current, and fix the "
    "exposure at a whole number of mains half-cycles (10 ms at 50 Hz, 8.33 ms at 60 Hz).",
    STRIPES: "Keep the laser or the screen out of the camera, with a shield or with a band-pass "
    "filter for the lamp's wavelength.",
    CROSSING: "Look for a whisker, a lash, a paw or a reflection in the picture. Trim it or shield "
    "it, or move the camera or the lamp.",
}


class TroubleCount:
    """Adds up, sample by sample, how long each trouble was seen and how much time it cost.

    Time is lost when the sample is invalid, or its error is above `DOUBTFUL_ERROR`.
    """

    def __init__(self) -> None:
        self._seen_s: Counter[str] = Counter()
        self._lost_s: Counter[str] = Counter()
        self._time_s: float | None = None

    def add(self, time_s: float, trouble: str, pupil: float | None, error: float | None) -> None:
        before_s, self._time_s = self._time_s, time_s
        if trouble and before_s is not None:
            step_s: Any = min(_LONGEST_STEP_S, max(0.0, time_s - before_s))
            self._seen_s[trouble] += step_s
            if pupil is None or (error or 0) > DOUBTFUL_ERROR * pupil:
                self._lost_s[trouble] += step_s

    def figures(self) -> list[dict[str, Any]]:
        """Return a row for each trouble that was seen, the costliest first."""
        rows = [
            {
                "trouble": name,
                "description": DESCRIPTIONS[name],
                "seen_s": round(self._seen_s[name], 1),
                "lost_s": round(float(self._lost_s[name]), 1),
                "remedy": REMEDIES[name],
            }
            for name in DESCRIPTIONS
            if self._seen_s[name] >= 0.05
        ]
        return sorted(rows, key=lambda row: (row["lost_s"], row["seen_s"]), reverse=True)
