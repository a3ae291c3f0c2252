"""The pupil, blinks, saccades and running around events, by condition and across subjects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from appliance.analysis import epochs as cutting
from appliance.analysis.cleaning import (
    Cleaned,
    CleanSettings,
    Flags,
    Floats,
    clean,
    resample,
    sampling_rate_hz,
)
from appliance.analysis.comparison import Comparison, ComparisonSettings, compare
from appliance.analysis.contrasts import Pair
from appliance.analysis.epochs import EpochSettings, Sums, cut_epochs, mean_of
from appliance.analysis.event_means import (
    Totals,
    average,
    levels_in_order,
    summarise,
    summarise_subjects,
)
from appliance.analysis.log import field_column, fields_of
from appliance.analysis.movement import MICROSACCADE_RATE_HZ, find_saccades
from appliance.analysis.running import pupil_and_running
from appliance.analysis.sources import Source, about, check_units, no_input_error
from appliance.analysis.statistics import paired_tests
from appliance.analysis.subjects import LABELS, NONE, Labels, shared_seeds, subjects_of
from appliance.analysis.trials import CONTROL, checked_onsets
from appliance.core.errors import InputError, listed
from appliance.core.progress import Progress, no_progress
from appliance.core.trace import Trace

RATE_BINS = 20
TOP_RATE_HZ = 100  # unless a rate is asked for; a pupil has nothing faster to show


@dataclass(frozen=True)
class EventSettings:
    """How to cut epochs, and what to test.

    `reference` is what the other conditions are tested against: by default `random`, or else the
    commonest. `contrasts` are pairs to test in its place. `test_window_s` limits every test to a
    part of the epoch. `by` splits the events by "block", "group", "session" or one of their
    fields, whose values are called levels. `running_speed` is the least that counts as running.
    """

    cleaning: CleanSettings = field(default_factory=CleanSettings)
    epochs: EpochSettings = field(default_factory=EpochSettings)
    reference: str | None = None
    running_speed: float | None = None
    contrasts: Sequence[Pair] = ()
    test_window_s: tuple[float, float] | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        (start_s, end_s), (first_s, last_s) = self.epochs.window_s, self.test_window_s or (0, 0)
        if self.test_window_s and not start_s <= first_s < last_s <= end_s:
            raise InputError(
                f"The test window {first_s:g} to {last_s:g} s must be a part of the window, "
                f"{start_s:g} to {end_s:g} s. Move it, or widen the window."
            )

    def in_test_window(self, lag_s: Floats) -> Flags | None:
        """Flag the samples of the test window, if there is one."""
        if self.test_window_s is None:
            return None
        first_s, last_s = self.test_window_s
        if not (flags := (lag_s >= first_s - 1e-9) & (lag_s <= last_s + 1e-9)).any():
            raise InputError("The test window lies between two samples. Widen it.")
        return flags


@dataclass(frozen=True)
class EventResult:
    """The tables that `analyze events` writes.

    Bands are over subjects if there are several, and over epochs if not. `level` names the column
    that the tables are split by, if they are. `notes` are those of the inputs' readers.
    """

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
    subject_summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    level: str | None = None
    unit: str = "unknown"
    measure: str = "unknown"
    notes: Sequence[str] = ()
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)


class _Outline(NamedTuple):
    """What must be known of every input before any is cut."""

    place: int
    name: str
    labels: Labels
    rate_hz: float
    unit: str
    measure: str
    fields: list[str]


def analyze_events(
    sources: Sequence[Source],
    settings: EventSettings | None = None,
    progress: Progress = no_progress,
    left_out: dict[str, str] | None = None,
) -> EventResult:
    """Average epochs within each subject and condition, then test across subjects.

    One source is held at a time. With `left_out`, one that cannot be used is noted there by its
    name, and the analysis goes on.
    """
    settings = settings or EventSettings()
    scale = settings.epochs.scale
    any_scale = scale in ("zscore", "percent")
    if scale == "percent" and settings.cleaning.highpass_hz:
        raise InputError("A high-pass leaves no baseline to take per cent of. Drop one of the two.")
    if not (outlines := _outline_inputs(sources, left_out)):
        raise no_input_error(left_out)
    advice = "Convert them to one" + ("." if any_scale else ", or scale by percent or zscore.")
    check_units([(one.name, one.unit, one.measure) for one in outlines], advice, any_scale)
    rate_hz = settings.cleaning.rate_hz or min(TOP_RATE_HZ, *(one.rate_hz for one in outlines))
    settings = replace(settings, cleaning=replace(settings.cleaning, rate_hz=rate_hz))
    level, totals = _level_column(settings.by, outlines), Totals()
    for outline in progress(outlines, len(outlines)):
        with about(outline.name, left_out):
            _add(totals, sources[outline.place], outline, settings, level)
    if not totals.epochs:
        raise no_input_error(left_out)

    result = _combine(totals, settings, level, bool(left_out is not None or settings.contrasts))
    inputs, warnings = result.inputs, result.warnings
    if "saccades_per_s" in totals.time_s and inputs.rate_hz.min() < MICROSACCADE_RATE_HZ:
        warnings.append(f"At {inputs.rate_hz.min():.3g} Hz only large saccades can be seen.")
    if not any_scale and inputs.median_pupil.max() > 5 * inputs.median_pupil.min():
        warnings.append(
            "The inputs' median sizes differ more than fivefold: they may have mixed units. "
            "If so, scale by percent or zscore."
        )
    units = {(one.unit, one.measure) for one in outlines}
    unit, measure = units.pop() if len(units) == 1 else ("unknown", "unknown")
    return replace(result, unit=unit, measure=measure)


def _outline_inputs(sources: Sequence[Source], left_out: dict[str, str] | None) -> list[_Outline]:
    outlines, named = [], set()
    for place, source in enumerate(sources):
        trace, fields = source.trace, [field_column(name) for name in fields_of(source.onsets)]
        with about(source.name, left_out):
            facts = (sampling_rate_hz(trace.time_s), trace.unit, trace.measure, fields)
            outlines.append(_Outline(place, source.name, source.labels, *facts))
        named |= {place} if source.subject else set()
    # Inputs with one name and no subject are still different subjects.
    counts = Counter(one.labels.subject for one in outlines)
    return [
        one
        if one.place in named or counts[one.name] == 1
        else one._replace(labels=replace(one.labels, subject=f"{one.name} ({one.place + 1})"))
        for one in outlines
    ]


def _level_column(by: str | None, outlines: Sequence[_Outline]) -> str | None:
    """Return the column that `by` names: one of the inputs' labels, or a field of their onsets."""
    if by is None:
        return None
    offered = [name for name in LABELS[1:] if any(one.labels.cells()[name] for one in outlines)]
    offered += dict.fromkeys(name for one in outlines for name in one.fields)
    for wanted in (by, field_column(by)):
        if found := [name for name in offered if name.casefold() == wanted.casefold()]:
            return wanted if wanted in found else found[0]
    raise InputError(
        f"The events have no {by} to split them by. They have: {listed(offered) or 'nothing'}. "
        "Groups and sessions come from --study, and fields from markers or a table of onsets."
    )


def _add(
    totals: Totals, source: Source, outline: _Outline, settings: EventSettings, level: str | None
) -> None:
    """Cut one input into epochs, and add it to the totals."""
    trace, labels = source.trace, outline.labels
    cleaned = clean(trace.time_s, trace.pupil, settings.cleaning, trace.excluded)
    table, signals = _cut(source, cleaned, settings, totals.warnings)
    key: dict[str, object] = {"source": source.name, "subject": labels.subject}
    more: dict[str, object] = {**labels.cells()}
    table = pd.DataFrame(key | dict(table) | more)
    table["level_"] = _levels(table, level)
    if level == "block":  # the block already says whether it fired
        table["condition"] = table.condition.str.removesuffix(CONTROL)
    for (condition, own_level), rows in table.groupby(["condition", "level_"]).indices.items():
        for name, (time_s, values) in signals.items():
            cell, sums = (name, labels.subject, condition, own_level), Sums.of(values[rows])
            totals.sums[cell] = totals.sums[cell] + sums if cell in totals.sums else sums
            totals.time_s[name] = time_s
    totals.labels.append(labels)
    totals.epochs.append(table)
    totals.seeds.append((source.name, source.seeds))
    totals.notes += [f"{source.name}: {note}" for note in trace.notes]
    totals.inputs.append(
        key
        | {"rate_hz": outline.rate_hz, "duration_s": float(np.ptp(trace.time_s))}
        | {"lost_percent": 100 * cleaned.lost_fraction, "blinks": len(cleaned.blinks_s)}
        | {"median_pupil": float(np.nanmedian(trace.pupil))}
        | {"onsets": len(table), "kept": int((table.rejected == "").sum())}
        | more
    )
    if trace.speed is not None:
        if ran := pupil_and_running(cleaned, trace.time_s, trace.speed, settings.running_speed):
            totals.running.append(key | ran[0] | more)
            totals.bouts.append(pd.DataFrame(key | dict(ran[1]) | more))
        else:
            warning = f"{source.name} has no bouts of both running and rest to compare."
            totals.warnings.append(warning)


def _levels(table: pd.DataFrame, level: str | None) -> list[str]:
    if level is None:
        return [""] * len(table)
    values = table.get(level, [""] * len(table))
    return [NONE if pd.isna(one) or one == "" else str(one) for one in values]


def _combine(
    totals: Totals, settings: EventSettings, level: str | None, tests_expected: bool
) -> EventResult:
    """Average over subjects, and test."""
    epochs, warnings = pd.concat(totals.epochs, ignore_index=True), totals.warnings
    checked_onsets(epochs)  # the limit on conditions holds for all inputs together
    kept = epochs[epochs.rejected == ""]
    counts = Counter(kept.condition)
    warnings += [
        f"No epoch of {name} is left, so it is not shown."
        for name in sorted(set(epochs.condition) - set(counts))
    ]
    commonest = max(counts, key=lambda name: (not name.endswith(CONTROL), counts[name]))
    reference = settings.reference or ("random" if "random" in counts else commonest)
    if reference not in counts:
        raise InputError(
            f"No epoch has the condition {reference!r}. There are: {', '.join(counts)}."
        )
    cells = [
        (condition, one)
        for one in levels_in_order(kept.level_, level)
        for condition in sorted(set(kept.condition[kept.level_ == one]))
    ]
    subjects, lag_s = subjects_of(totals.labels), totals.time_s["pupil"]
    means, subject_means, curves = average(totals, cells, subjects)
    comparison, window = Comparison(), settings.in_test_window(lag_s)
    if len(subjects) > 1 or tests_expected:
        asked = (settings.contrasts, settings.by, settings.epochs.in_baseline(lag_s), window)
        question = ComparisonSettings(reference, bool(settings.reference), *asked)
        comparison = compare(lag_s, curves, subjects, question)
    running, running_test = pd.DataFrame(totals.running), pd.DataFrame()
    if len(running):
        gained = 100 * (running.pupil_running / running.pupil_still - 1)
        by_subject = gained.groupby(running.subject).mean().to_numpy()
        running_test = paired_tests({"running - still, % of still": by_subject})

    def finished(table: pd.DataFrame) -> pd.DataFrame:
        """Give the levels their own column's name, or drop them if there are none."""
        named = table.assign(**{level: table.level_}) if level and "level_" in table else table
        return named.drop(columns="level_", errors="ignore")

    return EventResult(
        summary=finished(summarise(epochs, means)),
        means=finished(means),
        subject_means=finished(subject_means),
        epochs=finished(epochs),
        inputs=pd.DataFrame(totals.inputs),
        comparison=replace(comparison, anova=finished(comparison.anova)),
        running=running,
        running_test=running_test,
        bouts=pd.concat(totals.bouts, ignore_index=True) if totals.bouts else pd.DataFrame(),
        warnings=[*warnings, *shared_seeds(totals.seeds), *comparison.warnings],
        settings=settings,
        subject_summary=finished(summarise_subjects(lag_s, curves, subjects, kept, window)),
        level=level,
        notes=totals.notes,
    )


def _cut(
    source: Source, cleaned: Cleaned, settings: EventSettings, warnings: list[str]
) -> tuple[pd.DataFrame, dict[str, tuple[Floats, Floats]]]:
    """Return a row for each onset; and for each signal its times, and a row for each onset."""
    trace, onsets = source.trace, checked_onsets(source.onsets)
    onsets_s = onsets.onset_s.to_numpy(float)
    saccades_s = _saccades_s(trace, cleaned)  # first: beside the epochs it would need more memory
    epochs = cut_epochs(cleaned, onsets_s, settings.epochs)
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
    edges_s = np.linspace(*settings.epochs.window_s, RATE_BINS + 1)
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2

    def rate(times_s: Floats) -> tuple[Floats, Floats]:
        counts = np.diff(np.searchsorted(times_s, onsets_s[:, None] + edges_s))
        return middles_s, counts / np.diff(edges_s)

    found = {"pupil": (epochs.time_s, epochs.pupil), "blinks_per_s": rate(cleaned.blinks_s[:, 0])}
    if saccades_s is not None:
        found["saccades_per_s"] = rate(saccades_s)
    if trace.speed is not None and np.isfinite(trace.speed).any():
        at_s = onsets_s[:, None] + epochs.time_s
        found["speed"] = (epochs.time_s, resample(trace.time_s, trace.speed, at_s))
    table = onsets[["onset_s", "condition"]].assign(
        missing_percent=100 * epochs.missing,
        rejected=epochs.rejected,
        mean_after_onset=mean_of(epochs.pupil[:, epochs.time_s >= 0], 1),
    )
    if (window := settings.in_test_window(epochs.time_s)) is not None:
        table["mean_in_window"] = mean_of(epochs.pupil[:, window], 1)
    table = table.assign(**{field_column(name): onsets[name] for name in fields_of(onsets)})
    unused = (outside | (epochs.rejected == cutting.EXCLUDED))[:, None]
    return table, {
        n: (time_s, np.where(unused, np.nan, rows)) for n, (time_s, rows) in found.items()
    }


def _saccades_s(trace: Trace, cleaned: Cleaned) -> Floats | None:
    if trace.x is None or trace.y is None or not np.isfinite(trace.x + trace.y).any():
        return None
    lid = np.interp(trace.time_s, cleaned.time_s, cleaned.missing) >= 0.5  # it moves the gaze
    return np.asarray(find_saccades(trace.time_s, trace.x, trace.y, hidden=lid).onset_s)
