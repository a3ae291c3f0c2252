"""Makes a gaze calibration from targets or an eye's radius, checks it, and corrects its drift."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from appliance.config.gaze import CameraView, GazeCalibration, GlintPattern
from appliance.core.errors import InputError
from appliance.core.markers import split_marker
from appliance.core.trace import Floats
from appliance.vision.gaze import GLINT_FORGET_S, gaze_deg

TARGET = "gaze_target"
FEWEST_TARGETS = 5
PAUSE_S = 15.0  # a longer pause between targets begins another calibration
MAX_ERROR_DEG = 1.0
_HOW_TO_MARK = f"Mark each target as it appears, as {TARGET} with the fields x_deg and y_deg."
_SETTLE_S, _LOOK_S = 0.4, 1.5  # the eye is on a target between these times after it appears
_FEWEST_SAMPLES = 3
_LONGEST_STEP_S = 0.2  # a longer one is a gap in the frames, and no loss of the glint
_FEWEST_FOR_CURVE = 8  # six terms, one target left out, and one to spare
_STEADY_DEG, _STEADY_SHARE = 1.5, 0.6  # this share of a look is this near its median
_THINNEST_DEG, _THINNEST_SHARE = 0.5, 0.1  # the targets' spread across their longest direction
_REACH_SHARE, _REACH_DEG = 1.25, 5.0  # how far beyond the furthest target a gaze is given
_RADIUS_REACH_DEG = 45.0
_MOST_DRIFT_DEG = 5.0


class Target(NamedTuple):
    """A dot that appeared at `time_s`, in degrees right of and above the screen's centre."""

    time_s: float
    x_deg: float
    y_deg: float

    def __str__(self) -> str:
        return f"({self.x_deg:g}, {self.y_deg:g})"


@dataclass(frozen=True)
class EyePositions:
    """What the camera saw. `places_px` has the pupil's x and y, then the glint's, NaN if lost."""

    time_s: Floats
    places_px: Floats
    view: CameraView
    glint: GlintPattern | None

    def at(self, target: Target, end_s: float = math.inf) -> Floats:
        """Return the rows of `places_px` from while the eye should have been on a target."""
        after_s = self.time_s - target.time_s
        return self.places_px[(after_s >= _SETTLE_S) & (after_s < _LOOK_S) & (self.time_s < end_s)]

    def one_glint(self, at_s: float) -> EyePositions:
        """Keep only the glint that was followed at `at_s`. After a long loss it may be another."""
        pupil, glint = np.isfinite(self.places_px[:, ::2]).T
        if not glint.any():
            return self
        lost_s = np.cumsum(
            np.diff(self.time_s, prepend=self.time_s[0]).clip(0, _LONGEST_STEP_S) * pupil
        )
        stretch = np.cumsum(np.diff(lost_s[glint], prepend=0) > 0.9 * GLINT_FORGET_S)
        ours = stretch[min(int(np.searchsorted(self.time_s[glint], at_s)), len(stretch) - 1)]
        places_px = self.places_px.copy()
        places_px[np.flatnonzero(glint)[stretch != ours], 2:] = np.nan
        return replace(self, places_px=places_px)


@dataclass(frozen=True)
class Fit:
    """A calibration, with its figures and its warnings for the user."""

    calibration: GazeCalibration
    figures: dict[str, Any]
    warnings: tuple[str, ...] = ()

    def result(self) -> dict[str, Any]:
        """Return all of it as plain values."""
        values = self.calibration.model_dump(mode="json", exclude_none=True)
        return {**self.figures, "calibration": values, "warnings": list(self.warnings)}


def marked_targets(markers: Iterable[tuple[float, str]]) -> list[Target]:
    """Return the targets among markers, each a time and a text, in order of time."""
    targets = []
    for time_s, text in markers:
        label, fields = split_marker(text)
        if label == TARGET:
            x_deg, y_deg = (_angle_deg(fields, name, text) for name in ("x_deg", "y_deg"))
            targets.append(Target(time_s, x_deg, y_deg))
    return sorted(targets)


def _angle_deg(fields: Mapping[str, Any], name: str, text: str) -> float:
    try:
        if abs(angle_deg := float(fields[name])) <= 90:
            return angle_deg
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The marker {text[:80]!r} has no {name} from -90 to 90. {_HOW_TO_MARK}")


def latest_run(targets: Sequence[Target]) -> Sequence[Target]:
    """Return the last calibration's targets. A lone one, as for a drift correction, is none."""
    starts = [k for k in range(len(targets)) if not k or _pause_s(targets, k) > PAUSE_S]
    runs = [targets[a:b] for a, b in zip(starts, [*starts[1:], len(targets)], strict=False)]
    return next((run for run in reversed(runs) if len({one[1:] for one in run}) > 1), targets)


def _pause_s(targets: Sequence[Target], index: int) -> float:
    return targets[index].time_s - targets[index - 1].time_s


def _positions_px(places_px: Floats, glint: bool) -> Floats:
    positions_px = places_px[:, :2] - places_px[:, 2:] if glint else places_px[:, :2]
    return np.asarray(positions_px[np.isfinite(positions_px).all(1)])


def _glint_of(positions: EyePositions, places_px: Floats, use_glint: bool) -> GlintPattern | None:
    """Return the glint to calibrate with. Refuse if it was mostly missing."""
    with_pupil, with_glint = (len(_positions_px(places_px, glint)) for glint in (False, True))
    if with_pupil < _FEWEST_SAMPLES:
        raise InputError(
            "The pupil was not seen at those times. Check the picture, and that the markers are "
            "on the box's clock."
        )
    if use_glint and (positions.glint is None or with_glint < with_pupil / 2):
        raise InputError(
            f"The glint was held in only {100 * with_glint // with_pupil} % of the frames. Put the "
            "infra-red lamp nearer the camera, and --clear an earlier subject's calibration. If "
            "the head is fixed, --no-glint uses the pupil alone."
        )
    return positions.glint if use_glint else None


def _terms(positions_px: Floats, count: int) -> Floats:
    u, v = positions_px.T
    return np.column_stack([np.ones(len(u)), u, v, u * u, u * v, v * v][:count])


def _left_out_deg(positions_px: Floats, targets_deg: Floats, count: int) -> Floats:
    """Return the error at each target of a fit to the others."""
    design = _terms(positions_px, count)
    hat = design @ np.linalg.pinv(design)
    errors_deg = np.hypot(*(targets_deg - hat @ targets_deg).T) / (1 - np.diag(hat)).clip(1e-9)
    return np.asarray(errors_deg)


def _determined(targets_deg: Floats, count: int) -> bool:
    """Say whether the targets fix `count` terms, whichever one of them is left out."""
    centred = targets_deg - targets_deg.mean(0)
    for k in range(len(centred)):
        rest = np.delete(centred, k, 0)
        longest, thinnest = np.linalg.svd(rest - rest.mean(0))[1] / math.sqrt(len(rest))
        if thinnest < max(_THINNEST_DEG, _THINNEST_SHARE * longest):
            return False
        if np.linalg.cond(_terms(rest / np.abs(centred).max(0), count)) > 100:
            return False
    return True


def _best_model(positions_px: Floats, targets_deg: Floats) -> tuple[int, Floats]:
    """Return 3 terms or 6, whichever does better at targets left out, and those errors."""
    counts = (3, 6) if len(targets_deg) >= _FEWEST_FOR_CURVE else (3,)
    models = [
        (count, _left_out_deg(positions_px - positions_px.mean(0), targets_deg, count))
        for count in counts
        if _determined(targets_deg, count)
    ]
    hopeless = 3, np.full(len(targets_deg), np.inf)
    return min(models, key=lambda model: float(model[1].mean()), default=hopeless)


def _steady(positions_px: Floats, deg_per_px: float) -> bool:
    off_px = np.hypot(*(positions_px - np.median(positions_px, 0)).T)
    return bool(np.mean(off_px * deg_per_px < _STEADY_DEG) >= _STEADY_SHARE)


def _listed(targets: Iterable[Target]) -> str:
    return ", ".join(map(str, targets))


def fit_targets(
    positions: EyePositions,
    targets: Sequence[Target],
    use_glint: bool = True,
    max_error_deg: float = MAX_ERROR_DEG,
) -> Fit:
    """Fit the eye's positions to the targets, or raise InputError if the fit cannot be trusted.

    Of a target that was shown twice, the later look counts.
    """
    ends_s = [*(target.time_s for target in targets[1:]), math.inf]
    latest = {one[1:]: (one, end_s) for one, end_s in zip(targets, ends_s, strict=False)}
    if len(latest) < FEWEST_TARGETS:
        raise InputError(
            f"{len(latest)} different targets were marked, and a calibration needs "
            f"{FEWEST_TARGETS} or more, at most {PAUSE_S:g} s apart. {_HOW_TO_MARK}"
        )
    if not _determined(np.array(list(latest)), 3):
        raise InputError(
            "The targets lie in a line, or all but one do. Spread them over the screen, such as "
            "its centre and four corners."
        )
    if min(end_s - one.time_s for one, end_s in latest.values()) <= _SETTLE_S:
        raise InputError(
            f"A target was followed by the next within {_SETTLE_S:g} s, before the eye could "
            "settle on it. Show each for a second or more."
        )
    places = {one: positions.at(one, end_s) for one, end_s in latest.values()}
    glint = _glint_of(positions, np.vstack(list(places.values())), use_glint)
    seen = {one: _positions_px(rows, use_glint) for one, rows in places.items()}
    used = {k: v for k, v in seen.items() if len(v) >= max(_FEWEST_SAMPLES, len(places[k]) / 3)}
    unseen = [one for one in seen if one not in used]
    fewest = max(FEWEST_TARGETS, len(seen) - len(seen) // 4)
    if len(used) < fewest:
        raise InputError(
            f"The {'pupil or the glint' if use_glint else 'pupil'} was lost at the targets "
            f"{_listed(unseen)}. Check the picture while the subject looks there, or put the "
            "targets closer together."
        )
    kept, count, errors_deg = _agreeing(used, fewest, max_error_deg)
    calibration = _mapping(kept, count, positions.view, glint, float(errors_deg.mean()))
    reasons = (
        ("the eye was not seen", unseen),
        ("the subject did not look steadily", [one for one in used if one not in kept]),
    )
    figures = {
        "error_deg": calibration.error_deg,
        "worst_error_deg": round(float(errors_deg.max()), 3),
        "noise_deg": _noise_deg(calibration, kept.values()),
        "targets": [
            {"x_deg": one.x_deg, "y_deg": one.y_deg, "error_deg": round(error_deg, 3)}
            for one, error_deg in zip(kept, errors_deg.tolist(), strict=True)
        ],
    }
    warnings = (f"Left out, because {why} there: {_listed(some)}." for why, some in reasons if some)
    return Fit(calibration, figures, tuple(warnings))


def _medians(looks_px: Mapping[Target, Floats]) -> tuple[Floats, Floats]:
    """Return the eye's position at each target, and the targets."""
    positions_px = np.array([np.median(rows, 0) for rows in looks_px.values()])
    return positions_px, np.array([one[1:] for one in looks_px])


def _agreeing(
    looks_px: dict[Target, Floats], fewest: int, max_error_deg: float
) -> tuple[dict[Target, Floats], int, Floats]:
    """Leave out the looks that went elsewhere. Return the rest, their model and its errors."""
    positions_px, targets_deg = _medians(looks_px)
    spread_px = math.hypot(*positions_px.std(0))
    deg_per_px = math.hypot(*targets_deg.std(0)) / max(spread_px, 1e-6)
    kept = {one: rows for one, rows in looks_px.items() if _steady(rows, deg_per_px)}
    if len(kept) < fewest or spread_px < 0.5:
        raise InputError(
            "The eye did not rest on the targets: it wandered, or it did not move to them. "
            "Ask the subject to look at each dot until it moves, and calibrate again."
        )
    first: tuple[Target, float] | None = None
    while True:
        positions_px, targets_deg = _medians(kept)
        count, errors_deg = _best_model(positions_px, targets_deg)
        if errors_deg.mean() <= max_error_deg and errors_deg.max() <= 2 * max_error_deg:
            return kept, count, errors_deg
        without = [
            _best_model(np.delete(positions_px, k, 0), np.delete(targets_deg, k, 0))[1].mean()
            for k in range(len(kept))
        ]
        worst = list(kept)[int(np.argmin(without))]
        first = first or (worst, float(errors_deg.mean()))
        if len(kept) == fewest:
            raise InputError(
                f"The looks do not fit the targets: the error is {min(first[1], 90):.1f} degrees "
                f"on average, and at most {max_error_deg:g} is allowed, or twice that at any one. "
                f"The subject may have looked away, as at {first[0]}. Calibrate again."
            )
        del kept[worst]


def _mapping(
    looks_px: Mapping[Target, Floats],
    count: int,
    view: CameraView,
    glint: GlintPattern | None,
    error_deg: float,
) -> GazeCalibration:
    positions_px, targets_deg = _medians(looks_px)
    origin_px = positions_px.mean(0).round(3)
    factors = np.zeros((6, 2))
    factors[:count] = np.linalg.pinv(_terms(positions_px - origin_px, count)) @ targets_deg
    furthest_deg = float(np.hypot(*(targets_deg - targets_deg.mean(0)).T).max())
    return GazeCalibration(
        view=view,
        glint=glint,
        origin_px=origin_px.tolist(),
        terms=[[float(f"{factor:.6g}") for factor in row] for row in factors.T],
        reach_deg=round(min(180, _REACH_SHARE * furthest_deg + _REACH_DEG), 1),
        error_deg=round(error_deg, 3),
    )


def _angles_deg(calibration: GazeCalibration, positions_px: Floats) -> Floats:
    angles = (gaze_deg(calibration, (x, y), (0, 0)) for x, y in positions_px.tolist())
    return np.array([angle for angle in angles if angle]).reshape(-1, 2)


def _noise_deg(calibration: GazeCalibration, looks_px: Iterable[Floats]) -> float:
    """Return the root mean square step between samples, in the median look."""
    steps_deg = (np.diff(_angles_deg(calibration, rows), axis=0) for rows in looks_px)
    return round(float(np.median([np.sqrt((one**2).sum(1).mean()) for one in steps_deg])), 3)


def fit_radius(positions: EyePositions, radius_mm: float, use_glint: bool = False) -> Fit:
    """Calibrate an eye that cannot fixate. The median of `positions` becomes 0 degrees."""
    if positions.view.mm_per_px is None:
        raise InputError(
            "An angle from the eye's radius needs the camera's scale. Run `pupilbox calibrate "
            "scale` first, or measure the video with --mm-per-px."
        )
    glint = _glint_of(positions, positions.places_px, use_glint)
    positions_px = _positions_px(positions.places_px, use_glint)
    radius_px, origin_px = radius_mm / positions.view.mm_per_px, np.median(positions_px, 0)
    out_px = float(np.quantile(np.hypot(*(positions_px - origin_px).T), 0.95))
    too_small = out_px > radius_px * math.sin(math.radians(_RADIUS_REACH_DEG))
    if too_small or radius_px > max(positions.view.frame_px):
        raise InputError(
            f"A radius of {radius_mm:g} mm is {radius_px:.1f} pixels at this scale, which is too "
            f"{'small for how far the pupil moves' if too_small else 'large for the picture'}. "
            "Check the radius and the scale."
        )
    calibration = GazeCalibration(
        view=positions.view,
        glint=glint,
        origin_px=origin_px.round(3).tolist(),
        radius_px=round(radius_px, 3),
        reach_deg=_RADIUS_REACH_DEG,
    )
    return Fit(calibration, {"error_deg": None, "deg_per_px": round(180 / math.pi / radius_px, 4)})


def correct_drift(
    calibration: GazeCalibration | None, positions: EyePositions, targets: Sequence[Target]
) -> Fit:
    """Shift a calibration so that the look at the last target falls on it."""
    if calibration is None:
        raise InputError("There is no calibration to correct. Calibrate without --drift first.")
    if difference := calibration.view.differences(positions.view):
        raise InputError(f"The calibration {difference}. Calibrate again, without --drift.")
    if not targets:
        raise InputError(f"A drift correction needs a target just before it. {_HOW_TO_MARK}")
    target, places_px = targets[-1], positions.at(targets[-1])
    glint = _glint_of(positions, places_px, calibration.glint is not None)
    angles_deg = _angles_deg(calibration, _positions_px(places_px, glint is not None))
    if len(angles_deg) < _FEWEST_SAMPLES or not _steady(angles_deg, 1):
        raise InputError(f"The subject did not look steadily at {target}. Show it again.")
    off_deg = np.median(angles_deg, 0) - target[1:]
    drift_deg = np.array(calibration.drift_deg) - off_deg
    if (total_deg := math.hypot(*drift_deg)) > _MOST_DRIFT_DEG:
        raise InputError(
            f"The gaze is {total_deg:.1f} degrees from {target}, and at most {_MOST_DRIFT_DEG:g} "
            "is taken for drift. If the subject did look there, calibrate again."
        )
    changes = {"drift_deg": tuple(drift_deg.round(3).tolist()), "glint": glint}
    figures = {"corrected_deg": round(math.hypot(*off_deg), 3)}
    return Fit(calibration.model_copy(update=changes), figures)
