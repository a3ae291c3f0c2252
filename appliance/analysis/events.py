"""The pupil, blinks, saccades and running around events, by condition and across subjects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from appliance.analysis import epochs as cutting
from appliance.analysis.cleaning import (
    Cleaned,
    CleanSettings,
    Floats,
    clean,
    resample,
    sampling_rate_hz,
)
from appliance.analysis.comparison import Comparison, compare
from appliance.analysis.epochs import EpochSettings, cut_epochs, mean_band, mean_of
from appliance.analysis.movement import MICROSACCADE_RATE_HZ, find_saccades
from appliance.analysis.running import pupil_and_running
from appliance.analysis.sources import Source, about, check_units
from appliance.analysis.statistics import paired_tests
from appliance.analysis.trials import checked_onsets
from appliance.core.errors import InputError
from appliance.core.progress import Progress

RATE_BINS = 20
TOP_RATE_HZ = 100  # unless a rate is asked for; a pupil has nothing faster to show


@dataclass(frozen=True)
class EventSettings:
    """`reference` is what the other conditions are tested against: by default `random`, or else
    the commonest. `running_speed` is the least that counts as running."""

    cleaning: CleanSettings = field(default_factory=CleanSettings)
    epochs: EpochSettings = field(default_factory=EpochSettings)
    reference: str | None = None
    running_speed: float | None = None


@dataclass(frozen=True)
class EventResult:
    """The tables that `analyze events` writes. Bands are over subjects if there are several,
    and over epochs if not."""

    summary: pd.DataFrame
    means: pd.DataFrame
    subject_means: pd.DataFrame
    epochs: pd.DataFrame
    inputs: pd.DataFrame
    comparison: Comparison
    running: pd.DataFrame
    running_test: pd.DataFrame
    bouts: pd.DataFrame
    warnings: list[str]
    settings: EventSettings


@dataclass(frozen=True)
class _Signal:
    """A row for each of one input's onsets; NaN where it does not count."""

    name: str
    time_s: Floats
    rows: Floats
    subject: str
    conditions: pd.Series


def analyze_events(
    sources: Sequence[Source],
    settings: EventSettings | None = None,
    progress: Progress = lambda items, total: iter(items),
) -> EventResult:
    """Average epochs within each subject and condition, then test across subjects."""
    settings = settings or EventSettings()
    scale = settings.epochs.scale
    any_scale = scale in ("zscore", "percent")
    advice = "Convert them to one" + ("." if any_scale else ", or scale by percent or zscore.")
    check_units(sources, advice, any_scale)
    if scale == "percent" and settings.cleaning.highpass_hz:
        raise InputError("A high-pass leaves no baseline to take per cent of. Drop one of the two.")
    rates_hz = []
    for source in sources:
        with about(source):
            rates_hz.append(sampling_rate_hz(source.trace.time_s))
    rate_hz = settings.cleaning.rate_hz or min(TOP_RATE_HZ, *rates_hz)
    settings = replace(settings, cleaning=replace(settings.cleaning, rate_hz=rate_hz))

    signals: list[_Signal] = []
    warnings: list[str] = []
    tables, inputs, running, bouts = [], [], [], []
    named = zip(sources, _subjects(sources), rates_hz, strict=True)
    for source, subject, own_rate_hz in progress(named, len(sources)):
        trace, key = source.trace, {"source": source.name, "subject": subject}
        with about(source):
            cleaned = clean(trace.time_s, trace.pupil, settings.cleaning)
            table, found = _cut(source, subject, cleaned, settings.epochs, warnings)
        signals += found
        tables.append(pd.DataFrame(key | dict(table)))
        inputs.append(
            key
            | {"rate_hz": own_rate_hz, "duration_s": float(np.ptp(trace.time_s))}
            | {"lost_percent": 100 * cleaned.lost_fraction, "blinks": len(cleaned.blinks_s)}
            | {"median_pupil": float(np.nanmedian(trace.pupil))}
            | {"onsets": len(table), "kept": int((table.rejected == "").sum())}
        )
        if trace.speed is not None:
            if ran := pupil_and_running(cleaned, trace.time_s, trace.speed, settings.running_speed):
                running.append(key | ran[0])
                bouts.append(pd.DataFrame(key | dict(ran[1])))
            else:
                warnings.append(f"{source.name} has no bouts of both running and rest to compare.")

    epochs, about_inputs = pd.concat(tables, ignore_index=True), pd.DataFrame(inputs)
    checked_onsets(epochs)  # the limit on conditions holds for all inputs together
    kept = Counter(epochs.condition[epochs.rejected == ""])
    warnings += [
        f"No epoch of {name} is left, so it is not shown."
        for name in sorted(set(epochs.condition) - set(kept))
    ]
    reference = settings.reference or ("random" if "random" in kept else kept.most_common(1)[0][0])
    if reference not in kept:
        raise InputError(f"No epoch has the condition {reference!r}. There are: {', '.join(kept)}.")
    subjects = list(dict.fromkeys(about_inputs.subject))
    means, subject_means, curves = _average(signals, sorted(kept), subjects)
    lag_s = signals[0].time_s
    comparison = Comparison()
    if len(subjects) > 1:
        comparison = compare(lag_s, curves, reference, settings.epochs.in_baseline(lag_s))
    if any(one.name == "saccades_per_s" for one in signals) and (
        min(rates_hz) < MICROSACCADE_RATE_HZ
    ):
        warnings.append(f"At {min(rates_hz):.3g} Hz only large saccades can be seen.")
    if not any_scale and about_inputs.median_pupil.max() > 5 * about_inputs.median_pupil.min():
        warnings.append(
            "The inputs' median sizes differ more than fivefold: they may have mixed units. "
            "If so, scale by percent or zscore."
        )
    ran_table, running_test = pd.DataFrame(running), pd.DataFrame()
    if running:
        gained = 100 * (ran_table.pupil_running / ran_table.pupil_still - 1)
        by_subject = gained.groupby(ran_table.subject).mean().to_numpy()
        running_test = paired_tests({"running - still, % of still": by_subject})
    return EventResult(
        _summary(epochs, means),
        means,
        subject_means,
        epochs,
        about_inputs,
        comparison,
        ran_table,
        running_test,
        pd.concat(bouts, ignore_index=True) if bouts else pd.DataFrame(),
        warnings + comparison.warnings,
        settings,
    )


def _subjects(sources: Sequence[Source]) -> list[str]:
    names = Counter(one.subject or one.name for one in sources)
    return [
        one.subject or (one.name if names[one.name] == 1 else f"{one.name} ({number})")
        for number, one in enumerate(sources, 1)
    ]


def _cut(
    source: Source, subject: str, cleaned: Cleaned, settings: EpochSettings, warnings: list[str]
) -> tuple[pd.DataFrame, list[_Signal]]:
    trace, onsets = source.trace, checked_onsets(source.onsets)
    onsets_s = onsets.onset_s.to_numpy(float)
    epochs = cut_epochs(cleaned, onsets_s, settings)
    outside = epochs.rejected == cutting.OUTSIDE
    if outside.all():
        raise InputError(
            f"The onsets, {onsets_s[0]:g} to {onsets_s[-1]:g} s, lie outside the recording, "
            f"{trace.time_s[0]:g} to {trace.time_s[-1]:g} s, or too near its ends for the window. "
            "Give them in seconds on the trace's clock."
        )
    if not epochs.kept.any():
        reasons = ", ".join(f"{n} {why}" for why, n in Counter(epochs.rejected.tolist()).items())
        raise InputError(
            f"Every epoch is rejected ({reasons}). Allow more missing data, or change the window."
        )
    if beyond := int(((onsets_s < trace.time_s[0]) | (onsets_s > trace.time_s[-1])).sum()):
        warnings.append(
            f"{source.name}: {beyond} of {len(onsets)} onsets lie outside the recording. "
            "Check that they are in seconds on the trace's clock."
        )
    # Rates use rejected epochs too: rejection is mostly for blinks, and would hide them.
    edges_s = np.linspace(*settings.window_s, RATE_BINS + 1)
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2

    def rate(times_s: Floats) -> tuple[Floats, Floats]:
        counts = np.diff(np.searchsorted(times_s, onsets_s[:, None] + edges_s))
        return middles_s, counts / np.diff(edges_s)

    found = {"pupil": (epochs.time_s, epochs.pupil), "blinks_per_s": rate(cleaned.blinks_s[:, 0])}
    if trace.x is not None and trace.y is not None and np.isfinite(trace.x + trace.y).any():
        lid = np.interp(trace.time_s, cleaned.time_s, cleaned.missing) >= 0.5  # it moves the gaze
        saccades = find_saccades(trace.time_s, *np.where(lid, np.nan, [trace.x, trace.y]))
        found["saccades_per_s"] = rate(saccades.onset_s.to_numpy())
    if trace.speed is not None and np.isfinite(trace.speed).any():
        at_s = onsets_s[:, None] + epochs.time_s
        found["speed"] = (epochs.time_s, resample(trace.time_s, trace.speed, at_s))
    table = onsets[["onset_s", "condition"]].assign(
        missing_percent=100 * epochs.missing,
        rejected=epochs.rejected,
        mean_after_onset=mean_of(epochs.pupil[:, epochs.time_s >= 0], 1),
    )
    return table, [
        _Signal(name, time_s, np.where(outside[:, None], np.nan, rows), subject, onsets.condition)
        for name, (time_s, rows) in found.items()
    ]


def _average(
    signals: Sequence[_Signal], conditions: Sequence[str], subjects: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Floats]]:
    """Return the means with their bands, each subject's pupil, and that as arrays."""
    means, by_subject, curves = [], [], {}
    for name, time_s in {one.name: one.time_s for one in signals}.items():
        for condition in conditions:
            rows = {subject: [np.empty((0, len(time_s)))] for subject in subjects}
            for one in signals:
                if one.name == name:
                    rows[one.subject].append(one.rows[(one.conditions == condition).to_numpy()])
            pooled = [np.concatenate(parts) for parts in rows.values()]
            each = np.array([mean_of(epochs, 0) for epochs in pooled])
            key = {"condition": condition, "time_s": time_s}
            band = mean_band(each if len(subjects) > 1 else pooled[0])
            means.append(pd.DataFrame({"signal": name, **key, **band}))
            if name == "pupil":
                curves[condition] = each
                by_subject += [
                    pd.DataFrame({"subject": subject, **key, "pupil": curve})
                    for subject, curve in zip(subjects, each, strict=True)
                ]
    return (
        pd.concat(means).dropna(subset="mean").reset_index(drop=True),
        pd.concat(by_subject).dropna(subset="pupil").reset_index(drop=True),
        curves,
    )


def _summary(epochs: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    rows = []
    after = means[(means.signal == "pupil") & (means.time_s >= 0)]
    for condition, curve in after.groupby("condition"):
        own = epochs[epochs.condition == condition]
        kept, peak = own[own.rejected == ""], curve.loc[curve["mean"].abs().idxmax()]
        counts = (kept.subject.nunique(), len(own), len(kept))
        rows.append((condition, *counts, curve["mean"].mean(), peak["mean"], peak.time_s))
    columns = ["condition", "subjects", "onsets", "kept", "mean_after_onset", "peak", "peak_s"]
    return pd.DataFrame(rows, columns=columns)
