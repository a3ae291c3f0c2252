"""What every format needs done to its samples: lost sizes, filler rows, the choice of eye."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Floats, Trace, noted, rows_of, usual_step

_LONGER_THAN_A_BLINK_S = 1.0
_FEWEST_FOR_A_PATTERN = 10
_FEWEST_TO_JUDGE, _ENOUGH_TO_JUDGE = 100, 100_000


def sizes(values: Floats) -> Floats:
    """Return sizes with NaN for the 0 or -1 that trackers write when the pupil is lost."""
    return np.where(values > 0, values, np.nan)


def one_eye(eyes: Sequence[Trace], wanted: str | None) -> Trace:
    """Return the wanted eye, or else the one that was tracked better."""
    if len(eyes) == 1:
        return eyes[0]
    if wanted:
        best = next((eye for eye in eyes if eye.eye == wanted), eyes[0])
    else:
        best = max(sorted(eyes, key=lambda e: e.eye), key=lambda e: np.isfinite(e.pupil).sum())
        best = noted(best, f"Of two eyes, the {best.eye} was read. Choose with --eye.")
    for other in eyes:
        if other.eye != best.eye and len(alone_s := _tracked_alone(other, best)):
            best = noted(
                best,
                f"A block was left out: in {len(alone_s)} samples between {alone_s.min():.1f} and "
                f"{alone_s.max():.1f} s, only the {other.eye} eye was tracked. "
                f"Read it with --eye {other.eye}.",
            )
    return best


def _tracked_alone(eye: Trace, other: Trace) -> Floats:
    """Return the times at which `eye` was seen during a long absence of the `other`."""
    own_s, other_s = (np.sort(one.time_s[np.isfinite(one.pupil)]) for one in (eye, other))
    edges_s = np.r_[-np.inf, other_s, np.inf]
    gap = np.searchsorted(edges_s, own_s).clip(1, len(edges_s) - 1)
    inside = (np.diff(edges_s)[gap - 1] > _LONGER_THAN_A_BLINK_S) & (edges_s[gap] > own_s)
    away_s = np.minimum(own_s - edges_s[gap - 1], edges_s[gap] - own_s)
    return np.asarray(own_s[inside & np.isin(gap, gap[away_s > _LONGER_THAN_A_BLINK_S / 2])])


def without_fillers(trace: Trace) -> Trace:
    """Keep only the rows that could hold a size, if the pupil is measured in every nth row."""
    seen = np.flatnonzero(np.isfinite(trace.pupil))
    steps = np.diff(seen)
    if len(steps) < _FEWEST_FOR_A_PATTERN or (every := round(float(np.median(steps)))) < 2:
        return trace
    if np.mean(abs(steps - every) <= 1) < 0.8 or np.mean(steps == 1) > 0.1:
        return trace
    # Where a size was due and is missing, a lost sample stays.
    ends = np.r_[seen[1:] - every // 2, len(trace.pupil)]
    long = np.flatnonzero(ends - seen > every + (every == 2))
    lost = [np.arange(seen[row] + every, ends[row], every) for row in long]
    rows = np.sort(np.concatenate([np.arange(seen[0] % every, seen[0], every), seen, *lost]))
    kept = rows_of(trace, rows)
    return noted(
        kept,
        f"Only one row in {every} has a size, so it was read at {1 / usual_step(kept.time_s):.4g} "
        "Hz. The rows between do not count as lost.",
    )


def with_doubts(trace: Trace) -> Trace:
    """Note sizes that no pupil would give, since their column is then not what it seems."""
    seen = trace.pupil[:_ENOUGH_TO_JUDGE]
    if len(seen := seen[np.isfinite(seen)]) < _FEWEST_TO_JUDGE:
        return trace
    if np.nanmin(trace.pupil) == np.nanmax(trace.pupil):
        return noted(trace, f"Its size is always {seen[0]:g}. Is that the pupil's column?")
    if np.median(abs(np.diff(seen))) > 4 * np.median(abs(seen[2:] - seen[:-2])):
        return noted(
            trace,
            "Its rows alternate between two sizes, as two eyes would. If they are, write left or "
            "right in a column named eye.",
        )
    return trace


def no_samples(path: Path, fix: str = "Export it again with its samples.") -> InputError:
    """Return the error for a file that is well formed but empty."""
    return InputError(f"{path} holds no samples. {fix}")
