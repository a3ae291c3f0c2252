"""Arousal as the gain of the common-drive model, for each run and condition of one subject."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from appliance.analysis import common_drive as model
from appliance.analysis import invariance
from appliance.analysis.carry_over import carry_over
from appliance.analysis.cleaning import (
    Cleaned,
    CleanSettings,
    Flags,
    Floats,
    butterworth,
    clean,
    touches,
)
from appliance.analysis.common_drive import PupilFilter
from appliance.analysis.movement import MICROSACCADE_RATE_HZ, blind_to_saccades, find_saccades
from appliance.analysis.sources import Source, about, check_units, no_input_error
from appliance.analysis.trial_fit import CONSENSUS_TERMS, CarryOver, Fit, TrialSet
from appliance.analysis.trials import checked_trials
from appliance.core.errors import InputError
from appliance.core.progress import Progress, no_progress
from appliance.core.trace import Trace

BAND_HZ = (0.03, 10.0)
ENOUGH_SACCADES = 100  # in a condition; the authors' program warns below this too
MAX_WINDOW_S = 60
GAZE_UNITS = {"deg": "degrees", "px": "pixels", "unknown": "the gaze's own, unknown unit"}
_LEAST_SACCADES, _LEAST_TRIALS = 5, 2
_DECONVOLVE_HZ = 100
_MOST_MIXED = 0.1  # of the trials; conditions in blocks stay under it


@dataclass(frozen=True)
class ArousalSettings:
    """How to fit the arousal model.

    `window_s` is how much of a trial is fitted: by default, what nine in ten trials last. `lock`
    names the column of the trials that time is counted from. `filter` replaces the fitted one:
    gains are comparable only under one filter.
    """

    cleaning: CleanSettings = field(default_factory=lambda: CleanSettings(margin_s=0.15))
    saccade_threshold_sd: float = 8
    max_amplitude: float = math.inf
    window_s: float | None = None
    lock: str | None = None
    filter: PupilFilter | None = None
    resamples: int = 1000


@dataclass(frozen=True)
class Arousal:
    """The tables that `analyze arousal` writes. `fits` is `arousal.csv`.

    `notes` are those of the runs' readers.
    """

    k: float
    filter: PupilFilter
    fits: pd.DataFrame
    curves: pd.DataFrame
    saccades: pd.DataFrame
    saccade_response: pd.DataFrame
    runs: pd.DataFrame
    consensus: pd.DataFrame
    prediction: pd.DataFrame
    invariance: pd.DataFrame
    warnings: list[str]
    settings: ArousalSettings
    unit: str = "unknown"
    measure: str = "unknown"
    gaze_unit: str = "unknown"
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _Run:
    cleaned: Cleaned
    band: Floats
    saccades: pd.DataFrame
    blind: Flags
    trials: pd.DataFrame
    window_s: float


def fit_arousal(
    runs: Sequence[Source],
    settings: ArousalSettings | None = None,
    tasks: Sequence[str] = (),
    progress: Progress = no_progress,
    left_out: dict[str, str] | None = None,
) -> Arousal:
    """Fit one subject's runs. Each needs gaze, and trials as its `onsets`.

    `tasks` names each run's task, for prediction from one to another; by default each run is one.
    With `left_out`, a run that cannot be used is noted there by its name, and the fit goes on.
    """
    settings = settings or ArousalSettings()
    units = [(run.name, run.trace.unit, run.trace.measure) for run in runs]
    check_units(units, "Convert them to one, or analyse them apart.")
    if tasks and len(tasks) != len(runs):
        raise InputError(f"There are {len(runs)} runs and {len(tasks)} tasks. Name one for each.")
    warnings: list[str] = []
    ready, used = [], []
    for place, run in enumerate(progress(runs, len(runs))):
        with about(run.name, left_out):
            ready.append(_prepare(run, settings, warnings))
            used.append(place)
    if not ready:
        raise no_input_error(left_out)
    runs, tasks = [runs[at] for at in used], [tasks[at] for at in used] if tasks else ()
    if len(named := {run.subject for run in runs if run.subject}) > 1:
        warnings.append(
            f"The runs name {len(named)} subjects, and are fitted as one. To fit each, use --study."
        )
    rates_hz = [run.cleaned.rate_hz for run in ready]
    if max(rates_hz) > 1.02 * min(rates_hz):
        raise InputError(
            f"The runs are sampled at {min(rates_hz):g} and {max(rates_hz):g} Hz, and the gain "
            "depends on the rate. Resample them to one, or analyse them apart."
        )
    k = model.gamma_shape([run.saccades for run in ready])
    locked = _saccade_response(ready)
    filter_ = settings.filter or model.fit_filter(*locked.to_numpy().T)
    locked["filter"] = filter_.at(locked.time_s.to_numpy())

    rows, curves, fits = [], [], []
    for number, one in enumerate(progress(ready, len(ready)), 1):
        task = tasks[number - 1] if tasks else f"run {number}"
        sets = _conditions(one, number, warnings)
        for condition, others in carry_over(sets, filter_, k).items() if sets else ():
            key = {"run": number, "condition": condition}
            found = _fit_condition(one, key, sets[condition], others, filter_, k, settings)
            rows.append(found[0])
            curves.append(found[1])
            fits += [invariance.Entry(number, condition, task, *fit) for fit in found[2]]
    if not rows:
        raise InputError(f"No condition can be fitted. {' '.join(warnings)}")
    table = pd.DataFrame(rows)
    consensus = [
        {"run": entry.run, "condition": entry.condition, "r2": entry.fit.r2()}
        | dict(zip(CONSENSUS_TERMS, entry.fit.scales, strict=True))
        for entry in fits
        if entry.model == "consensus"
    ]
    saccades = [run.saccades.assign(run=number) for number, run in enumerate(ready, 1)]
    about_runs = [
        {
            "run": number,
            "source": source.name,
            "rate_hz": run.cleaned.rate_hz,
            "lost_percent": 100 * run.cleaned.lost_fraction,
            "blinks": len(run.cleaned.blinks_s),
            "saccades": len(run.saccades),
            "trials": len(run.trials),
            "window_s": run.window_s,
        }
        for number, (source, run) in enumerate(zip(runs, ready, strict=True), 1)
    ]
    labels = [run.labels.cells() | {"subject": run.subject or ""} for run in runs]

    def labelled(rows: pd.DataFrame) -> pd.DataFrame:
        return (
            rows.join(pd.DataFrame(labels, range(1, len(runs) + 1)), on="run")
            if len(rows)
            else rows
        )

    return Arousal(
        k,
        filter_,
        labelled(table),
        labelled(pd.concat(curves, ignore_index=True)),
        labelled(pd.concat(saccades, ignore_index=True)[["run", *ready[0].saccades]]),
        locked,
        labelled(pd.DataFrame(about_runs)),
        labelled(pd.DataFrame(consensus)),
        labelled(invariance.out_of_sample(fits)),
        invariance.indices(fits),
        [*_doubts(table, locked, min(rates_hz), settings.filter is None), *warnings],
        settings,
        runs[0].trace.unit,
        runs[0].trace.measure,
        " or ".join(dict.fromkeys(_gaze_unit(run.trace) for run in runs)),
        [f"{run.name}: {note}" for run in runs for note in run.trace.notes],
    )


def _prepare(run: Source, settings: ArousalSettings, warnings: list[str]) -> _Run:
    trace = run.trace
    if trace.x is None or trace.y is None or np.isnan(trace.x + trace.y).all():
        raise InputError(
            "There is no gaze, and the model needs saccades. Give a trace with x and y columns."
        )
    cleaned = clean(trace.time_s, trace.pupil, settings.cleaning, trace.excluded)
    start_s, end_s = cleaned.time_s[[0, -1]]
    if end_s - start_s < 4 * model.FILTER_S:
        raise InputError(
            f"The trace is too short: {end_s - start_s:.1f} s, where the model needs at least "
            f"{4 * model.FILTER_S:g} s, and minutes to be of use."
        )
    if np.nanstd(cleaned.pupil) <= 1e-9 * abs(np.nanmean(cleaned.pupil)):
        raise InputError("The pupil never changes. Check that the column holds its size.")
    trials = checked_trials(run.onsets, settings.lock)
    inside = trials.onset_s.between(start_s - 1 / cleaned.rate_hz, end_s)
    if inside.sum() < _LEAST_TRIALS:
        raise InputError(
            f"The onsets, {trials.onset_s.min():g} to {trials.onset_s.max():g} s, lie outside the "
            f"recording, {start_s:g} to {end_s:g} s. Give them in seconds on the trace's clock."
        )
    if not inside.all():
        warnings.append(
            f"{run.name}: {(~inside).sum()} of {len(trials)} onsets lie outside the recording "
            "and are left out. Check that they are in seconds on the trace's clock."
        )
    ends_s = (trials.onset_s + trials.duration_s).to_numpy()
    trials = trials[inside & ~touches(trials.onset_s.to_numpy(), ends_s, trace.excluded)]
    if len(trials) < _LEAST_TRIALS:
        raise InputError("Too few trials lie outside the excluded spans. Shorten those.")
    window_s = settings.window_s or float(trials.duration_s.quantile(0.1))
    if not 0.5 <= window_s <= min(MAX_WINDOW_S, trials.duration_s.max() + 1e-6):
        raise InputError(
            f"A window of {window_s:g} s cannot be fitted: it must be 0.5 to {MAX_WINDOW_S} s, "
            f"and no longer than the longest trial ({trials.duration_s.max():g} s)."
        )
    names, felt = trials.condition.to_numpy(), np.diff(trials.onset_s) < window_s + model.FILTER_S
    if (mixed := float((felt & (names[1:] != names[:-1])).mean())) > _MOST_MIXED:
        warnings.append(
            f"{run.name}: {100 * mixed:.0f} % of the trials closely follow one of another "
            "condition, which the pupil still shows. That draws the published gains towards "
            "each other. Compare the conditions by smoothed_gain, which allows for it."
        )
    saccades = find_saccades(trace.time_s, trace.x, trace.y, settings.saccade_threshold_sd)
    small = saccades.amplitude <= settings.max_amplitude
    if settings.max_amplitude < math.inf and (unit := _gaze_unit(trace)) != "deg":
        warnings.append(
            f"{run.name}: the amplitude cut-off of {settings.max_amplitude:g} is in "
            f"{GAZE_UNITS[unit]}, not in degrees as in the paper. It leaves out {(~small).sum()} "
            f"of {len(small)} saccades."
            + " If the gaze is in degrees, give --gaze-unit deg."
            * (unit == "unknown")
        )
    saccades = saccades[small].reset_index(drop=True)
    if len(saccades) < _LEAST_SACCADES:
        slow = cleaned.rate_hz < MICROSACCADE_RATE_HZ
        raise InputError(
            f"There are too few saccades to fit the model: {len(saccades)}. "
            + (f"{cleaned.rate_hz:g} Hz is too slow to see microsaccades. " if slow else "")
            + "Check the gaze columns, the saccade threshold and the amplitude cut-off"
            + (f", which is in {GAZE_UNITS[_gaze_unit(trace)]}." if not small.all() else ".")
        )
    lowpass_hz = min(BAND_HZ[1], 0.4 * cleaned.rate_hz)
    band = butterworth(cleaned.pupil, cleaned.rate_hz, BAND_HZ[0], lowpass_hz, order=2)
    blind = blind_to_saccades(trace.time_s, trace.x + trace.y, saccades, cleaned.time_s)
    return _Run(cleaned, band, saccades, blind, trials, window_s)


def _gaze_unit(trace: Trace) -> str:
    return (
        "px" if trace.in_image else trace.gaze_unit if trace.gaze_unit in GAZE_UNITS else "unknown"
    )


def _saccade_response(runs: Sequence[_Run]) -> pd.DataFrame:
    """Deconvolve each run, and return their mean from its value at the saccade."""
    rate_hz = runs[0].cleaned.rate_hz
    step = max(1, round(rate_hz / _DECONVOLVE_HZ))
    length = round(model.FILTER_S * rate_hz / step)
    responses = []
    for run in runs:
        since_s = run.saccades.onset_s.to_numpy() - run.cleaned.time_s[0]
        rows = np.round(since_s * run.cleaned.rate_hz / step).astype(np.intp)
        responses.append(model.deconvolve(run.band[::step], rows, length))
    mean = np.mean(responses, 0)
    return pd.DataFrame({"time_s": np.arange(length) * step / rate_hz, "pupil": mean - mean[0]})


def _cut(run: _Run, chosen: pd.DataFrame, pupil: Floats, blind: Flags | None = None) -> TrialSet:
    cleaned, saccades_s = run.cleaned, run.saccades.onset_s.to_numpy()
    cut = (saccades_s, run.trials, chosen, run.window_s, cleaned.rate_hz)
    return TrialSet(cleaned.time_s, pupil, *cut, blind)


def _conditions(run: _Run, number: int, warnings: list[str]) -> dict[str, TrialSet]:
    """Return the conditions that can be fitted, and warn of the others."""
    sets = {}
    for condition, chosen in run.trials.groupby("condition"):
        trials, count = _cut(run, chosen, run.band, run.blind), len(chosen)
        label = f"Run {number}, {condition}"
        if count < _LEAST_TRIALS or trials.saccades < _LEAST_SACCADES:
            warnings.append(
                f"{label} is left out: {count} trials with {trials.saccades} saccades are too few."
            )
        elif not trials.covered:
            warnings.append(
                f"{label} is left out: part of the window has no data. Shorten the window."
            )
        else:
            sets[condition] = trials
    return sets


def _fit_condition(
    run: _Run,
    key: dict[str, object],
    trials: TrialSet,
    others: CarryOver,
    filter_: PupilFilter,
    k: float,
    settings: ArousalSettings,
) -> tuple[dict[str, object], pd.DataFrame, list[tuple[str, Fit]]]:
    cleaned, chosen = run.cleaned, run.trials[run.trials.condition == key["condition"]]
    published, smooth = trials.common_drive(filter_, k, settings.resamples, others)
    level = _cut(run, chosen, cleaned.pupil)
    offset = float(level.response().mean())
    row = key | {"gain": published.scales[0], "offset": offset, "r2": published.r2()}
    row |= zip(("gain_low", "gain_high"), published.gain_interval, strict=True)
    row |= zip(("offset_low", "offset_high"), level.level_interval(settings.resamples), strict=True)
    row |= zip(("r2_low", "r2_high"), published.r2_interval, strict=True)
    row |= {"smoothed_gain": smooth.scales[0], "smoothed_r2": smooth.r2()}
    row |= zip(("smoothed_gain_low", "smoothed_gain_high"), smooth.gain_interval, strict=True)
    row |= {"trials": len(chosen), "saccades": trials.saccades}
    fits: list[tuple[str, Fit]] = [("published", published), ("smoothed", smooth)]
    if "response_s" in chosen and chosen.response_s.notna().any():
        fits.append(("consensus", trials.consensus()))
    chance = trials.smoothed_chance()
    shift = offset - published.measured.mean()
    curves = {
        "time_s": trials.lag_s,
        "saccade_rate_hz": trials.coarse(chance) * cleaned.rate_hz,
        "generator": trials.coarse(model.generator(chance, k)),
        "pupil": published.measured + shift,
    } | {name: fit.predicted() + shift for name, fit in fits}
    curves["smoothed"] += others.pupil
    if "response_s" in chosen and chosen.response_s.nunique() > 1:
        curves |= _by_response_time(run, chosen.dropna(subset="response_s"), k)
    return row, pd.DataFrame(key | curves), fits


def _by_response_time(run: _Run, chosen: pd.DataFrame, k: float) -> dict[str, Floats]:
    """Return the generator of the trials with fast responses, and of those with slow ones."""
    fast, curves = chosen.response_s < chosen.response_s.median(), {}
    for name, half in (("generator_fast", chosen[fast]), ("generator_slow", chosen[~fast])):
        if len(half) >= _LEAST_TRIALS:
            trials = _cut(run, half, run.band, run.blind)
            if trials.saccades >= _LEAST_SACCADES:
                curves[name] = trials.coarse(model.generator(trials.smoothed_chance(), k))
    return curves


def _doubts(fits: pd.DataFrame, locked: pd.DataFrame, rate_hz: float, fitted: bool) -> list[str]:
    doubts = []
    if rate_hz < MICROSACCADE_RATE_HZ:
        doubts.append(
            f"Sampling at {rate_hz:g} Hz is too slow to see microsaccades, which need "
            f"{MICROSACCADE_RATE_HZ} Hz. The gains rest on large saccades alone."
        )
    if fitted and np.var(locked.pupil - locked["filter"]) > 0.5 * np.var(locked.pupil):
        doubts.append(
            "The filter explains under half of the saccade-locked response, so the gains' "
            "scale is uncertain. More runs would steady it."
        )
    if fits.trials.max() > 1.2 * fits.trials.min():
        doubts.append(
            f"The fits rest on {fits.trials.min()} to {fits.trials.max()} trials, and the "
            "published gain depends on their number. Compare them by smoothed_gain."
        )
    for fit in fits.itertuples():
        label = f"Run {fit.run}, {fit.condition}"
        if fit.saccades < ENOUGH_SACCADES:
            doubts.append(
                f"{label} has too few saccades for a steady gain: {fit.saccades}, "
                f"where {ENOUGH_SACCADES} are advised."
            )
        if math.isinf(fit.smoothed_gain_high):
            doubts.append(
                f"{label}: the saccade rate changes no more than by chance, so smoothed_gain has "
                "no bounds and neither gain can be trusted. Record more trials."
            )
    if poor := int((fits.r2 < 0.5).sum()):
        doubts.append(f"{poor} of {len(fits)} fits have R2 under 0.5. Their gains say little.")
    return doubts
