"""What every format needs done to its samples: lost sizes, filler rows, the choice of eye."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.core.errors import InputError
from appliance.core.trace import Floats, Trace, noted, rows_of, usual_step

_LONGER_THAN_A_BLINK_S = 1.0
_LONGER_THAN_A_DROPPED_FRAME_S = 0.05
_FEWEST_FOR_A_PATTERN, _FEWEST_FOR_A_BLOCK = 10, 20
_LOSS_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 65535, 99999)
_NEAR_A_CODE = 0.2  # as a share of the code
_FEWEST_REPEATS = 3
_FEWEST_TO_JUDGE, _ENOUGH_TO_JUDGE = 100, 100_000


def sizes(values: Floats) -> Floats:
    """Return sizes with NaN for the 0 or -1 that trackers write when the pupil is lost."""
    return np.where(values > 0, values, np.nan)


def without_loss_codes(trace: Trace) -> Trace:
    """Blank a code such as 9999, unless other sizes come near it, as an EyeLink's areas can."""
    seen = trace.pupil[np.isfinite(trace.pupil)]
    if len(seen) < _FEWEST_FOR_A_PATTERN:  # too few to say what is far from the rest
        return trace
    low, top = seen.min(), seen.max()
    codes = [code for code in _LOSS_CODES if low - 0.001 < code < top + 0.001]
    if (seen == top).sum() >= _FEWEST_REPEATS and 0 < 10 * seen[seen < top].max(initial=0) < top:
        codes.append(top)
    for code in sorted(codes, reverse=True):
        if not (count := (coded := abs(seen - code) < 0.001).sum()):
            continue
        others, repeats = seen[~coded], count >= _FEWEST_REPEATS
        if not (abs(others - code) < _NEAR_A_CODE * code).any():
            if repeats or code > others.max(initial=0):
                pupil, seen = np.where(abs(trace.pupil - code) < 0.001, np.nan, trace.pupil), others
                note = f"{count} of its sizes are {code:g}, far from the rest, and count as lost."
                trace = noted(replace(trace, pupil=pupil), note)
        elif repeats:
            change = abs(np.diff(seen))
            jump = np.median(change[coded[1:] != coded[:-1]])
            if jump > max(0.02 * code, 10 * np.median(change)):
                trace = noted(
                    trace,
                    f"{count} of its sizes jump to exactly {code:g}. They were kept, since other "
                    "sizes are as large. If that number marks a lost pupil, empty those cells.",
                )
    return trace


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


def away_s(time_s: Floats, others_s: Floats) -> Floats:
    """Return how far each time is from the nearest of the others."""
    edges_s = np.r_[-np.inf, np.sort(others_s), np.inf]
    after = np.searchsorted(edges_s, time_s)
    return np.asarray(np.minimum(time_s - edges_s[after - 1], edges_s[after] - time_s))


def _tracked_alone(eye: Trace, other: Trace) -> Floats:
    """Return the times at which `eye` took the place of the `other`. A blink is no such change."""
    own_s, other_s = (np.sort(one.time_s[np.isfinite(one.pupil)]) for one in (eye, other))
    step_s, unseen_s = np.nan_to_num(usual_step(other_s)), away_s(own_s, other_s)
    alone = unseen_s > 0.75 * step_s
    alone_s = own_s[alone]

    def count_near(time_s: Floats) -> NDArray[np.intp]:
        ends = [np.searchsorted(time_s, alone_s + way * _LONGER_THAN_A_BLINK_S) for way in (-1, 1)]
        return np.asarray(ends[1] - ends[0], np.intp)

    long = unseen_s[alone] > max(_LONGER_THAN_A_BLINK_S / 2, step_s)
    no_rows = away_s(alone_s, other.time_s) > max(_LONGER_THAN_A_DROPPED_FRAME_S, 2 * step_s)
    seldom_together = count_near(alone_s) > count_near(own_s[~alone])
    gap = np.searchsorted(other_s, alone_s)
    return np.asarray(alone_s[np.isin(gap, gap[long | no_rows | seldom_together])])


def without_fillers(trace: Trace) -> Trace:
    """Keep only the rows that could hold a size, where the pupil is measured in every nth row."""
    seen = np.flatnonzero(np.isfinite(trace.pupil))
    if len(seen) <= _FEWEST_FOR_A_PATTERN or (every := _rows_per_size(np.diff(seen))).max() < 2:
        return trace
    every = np.r_[every, every[-1]]
    # Where a size was due and is missing, a lost sample stays.
    ends = np.r_[seen[1:] - every[:-1] // 2, len(trace.pupil)]
    long = np.flatnonzero(ends - seen > every + (every == 2))
    lost = [np.arange(seen[row] + every[row], ends[row], every[row]) for row in long]
    rows = np.sort(np.concatenate([np.arange(seen[0] % every[0], seen[0], every[0]), seen, *lost]))
    kept, usual = rows_of(trace, rows), round(float(np.median(every[every > 1])))
    if every.min() > 1 and np.ptp(every) < 2:
        rate_hz = 1 / usual_step(kept.time_s)
        note = f"Only one row in {usual} has a size, so it was read at {rate_hz:.4g} Hz."
    else:
        first_s, last_s = trace.time_s[seen[every > 1][[0, -1]]]
        note = (
            f"Between {first_s:.1f} and {last_s:.1f} s, it has blocks in which only some rows have "
            f"a size, mostly one in {usual}, so its rate changes."
        )
    return noted(kept, f"{note} The rows between do not count as lost.")


def _rows_per_size(steps: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return what each step from one size's row to the next would be if no size were lost."""
    usual = round(float(np.median(steps)))
    throughout = np.mean(abs(steps - usual) <= 1) >= 0.8 and np.mean(steps == 1) <= 0.1
    every = np.full(len(steps), usual if throughout else 1)
    edges = np.r_[0, np.flatnonzero(np.diff(steps > 1)) + 1, len(steps)]
    for run in np.flatnonzero(np.diff(edges) >= _FEWEST_FOR_A_BLOCK):
        block = slice(edges[run], edges[run + 1])
        if steps[block.start] == 1:
            every[block] = 1
            continue
        from scipy.ndimage import median_filter  # slow to import, and seldom needed

        local = median_filter(steps[block], _FEWEST_FOR_A_BLOCK + 1, mode="mirror")
        if (
            np.mean(abs(steps[block] - local) <= 1) >= 0.9
        ):  # stricter, since chance makes short runs
            every[block] = local
    return every


def note_unlikely_sizes(trace: Trace) -> Trace:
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
