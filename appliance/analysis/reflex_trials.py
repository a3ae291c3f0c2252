"""Cleans a trace and cuts it into one trial for each light, for both reflex analyses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import cycle

import numpy as np

from appliance.analysis.cleaning import (
    Cleaned,
    CleanSettings,
    Flags,
    Floats,
    clean,
    interpolate_gaps,
    resample,
    sampling_rate_hz,
)
from appliance.analysis.subjects import Labels
from appliance.core.errors import InputError, listed
from appliance.core.trace import Light, Trace

SHOWN_AFTER_S = 9.0  # after the light goes off
RESPONSES = ("direct", "consensual")
_PAPER_CONFIDENCE = 0.95
_AFTER_LIGHT_S = 60.0
_LONGEST_LIGHT_S = 600
_MAX_GAP_S = 1.5
_DROPOUT_S = 0.06  # shorter than a blink, so the samples beside it need no margin
_LEAST_BASELINE_S = 0.2
_LEAST_SAMPLES = 6
_SETTLING_S = 2.0  # the least that a constriction takes


@dataclass(frozen=True)
class ReflexSettings:
    """How to clean a trace before its light reflex is measured.

    `velocity_sd` 0 masks blinks only. `min_confidence` None is 0.95 for other trackers' files. Our
    own recordings have already been judged, sample by sample, and get no further limit.
    """

    baseline_s: float = 1.0
    velocity_sd: float = 0.0
    min_confidence: float | None = None
    lowpass_hz: float = 4.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} is {value}. Give a number of 0 or more.")
        if self.baseline_s < _LEAST_BASELINE_S:
            raise InputError(f"The baseline is too short. Give {_LEAST_BASELINE_S} s or more.")


@dataclass(frozen=True)
class Trial:
    """The cleaned size around one light, timed from its onset.

    A trial with a `problem` gives no figures, and holds the size as recorded, to be looked at.
    `measure` is the file's: `size` is never an area. A limit of 0 was not applied.
    """

    source: str
    record: str
    number: int
    light: Light
    unit: str
    measure: str
    eye: str
    min_confidence: float
    lowpass_hz: float
    problem: str = ""
    time_s: Floats = field(default_factory=lambda: np.empty(0))
    size: Floats = field(default_factory=lambda: np.empty(0))
    missing: Flags = field(default_factory=lambda: np.empty(0, bool))
    baseline: float = math.nan
    lost_percent: float = math.nan
    notes: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels)

    @property
    def name(self) -> str:
        return f"record {self.record} " * bool(self.record) + f"trial {self.number}"

    def between(self, start_s: float, end_s: float) -> Flags:
        return (self.time_s >= start_s) & (self.time_s <= end_s)

    def lost_s(self, start_s: float, end_s: float) -> float:
        """Return how long the pupil went unmeasured in a span."""
        step_s = float(self.time_s[1] - self.time_s[0])
        return step_s * int(self.missing[self.between(start_s, end_s)].sum())

    def row(self, figures: dict[str, float], notes: Sequence[str]) -> dict[str, object]:
        """Return a table's row: which trial this is, its figures, and what is amiss."""
        return {
            "source": self.source,
            "record": self.record,
            "trial": self.number,
            "condition": self.light.condition,
            "onset_s": math.nan if self.light.problem else self.light.onset_s,
            "duration_s": math.nan if self.light.duration_s is None else self.light.duration_s,
            **{name: round(float(value), 6) for name, value in figures.items()},
            "unit": self.unit,
            "eye": self.eye,
            "lost_percent": round(self.lost_percent, 1),
            "problem": "; ".join(filter(None, (self.problem, *self.notes, *notes))),
            **self.labels.cells(),
            "protocol": self.light.protocol,
        }

    def thinned(self, rate_hz: float, end_s: float) -> Trial:
        """Return the trial up to `end_s`, at whole steps from the onset, which all trials share."""
        if not len(self.time_s):
            return self
        first, last = self.time_s[0] * rate_hz, min(end_s, self.time_s[-1]) * rate_hz
        time_s = np.arange(math.ceil(first - 1e-6), math.floor(last + 1e-6) + 1) / rate_hz
        missing = np.interp(time_s, self.time_s, self.missing) > 0.5
        size = np.interp(time_s, self.time_s, self.size)
        return replace(self, time_s=time_s, size=size, missing=missing)


def lights_of(
    trace: Trace,
    source: str,
    onsets_s: Sequence[float] = (),
    message: str | None = None,
    duration_s: float | None = None,
    conditions: Sequence[str] = (),
    listed_lights: Sequence[Light] = (),
) -> list[Light]:
    """Return the lights at these onsets, or at the messages with this text, or the file's own.

    `listed_lights` are those of a table of onsets.
    """
    start_s, end_s = trace.time_s[0], trace.time_s[-1]
    if listed_lights and (onsets_s or message is not None):
        raise InputError("Give only one of a table of onsets, --onset and --onset-message.")
    onsets_s = onsets_s or [light.onset_s for light in listed_lights]
    for onset_s in onsets_s:
        if not start_s < onset_s < end_s:
            raise InputError(
                f"{source} runs from {start_s:g} to {end_s:g} s, so it has no onset at "
                f"{onset_s:g} s. Give the onsets in seconds on that clock."
            )
    durations_s = [duration_s, *(light.duration_s for light in listed_lights)]
    if not all(one is None or 0 < one <= _LONGEST_LIGHT_S for one in durations_s):
        raise InputError(f"Give the light's duration in seconds, up to {_LONGEST_LIGHT_S}.")
    if len(set(onsets_s)) < len(onsets_s):
        raise InputError("An onset is given twice. Give each once.")
    if message is not None:
        if onsets_s:
            raise InputError("Give either --onset or --onset-message.")
        onsets_s = [one.time_s for one in trace.messages if message.lower() in one.text.lower()]
        if not onsets_s:
            texts = listed(dict.fromkeys(one.text for one in reversed(trace.messages)))
            raise InputError(
                f"{source} has no message with {message!r}. Its last are: {texts or 'none'}."
            )
    lights = list(listed_lights or [Light(float(onset_s)) for onset_s in onsets_s] or trace.lights)
    if not lights:
        raise InputError(
            f"{source} does not say when a light came on. Give a table with --onsets, or each time "
            "with --onset SECONDS"
            + (", or a message's text with --onset-message." if trace.messages else ".")
        )
    if duration_s is not None:
        lights = [replace(light, duration_s=duration_s) for light in lights]
    if conditions:
        if len(lights) % len(conditions):
            raise InputError(
                f"{len(conditions)} conditions do not go evenly into the {len(lights)} lights of "
                f"{source}. Give one for each light, or a pattern that repeats."
            )
        names = [*conditions] * (len(lights) // len(conditions))
        lights = [replace(one, condition=name) for one, name in zip(lights, names, strict=True)]
    return lights


def cut_trials(
    trace: Trace,
    source: str,
    lights: Sequence[Light],
    settings: ReflexSettings,
    labels: Labels | None = None,
) -> list[Trial]:
    """Return a trial for each light. It ends at the next light, or a minute after its own."""
    least = settings.min_confidence
    if least is None or trace.confidence is None:
        least = 0 if trace.format == "pupilbox" or trace.confidence is None else _PAPER_CONFIDENCE
    fast_enough = len(trace.time_s) > 2 and settings.lowpass_hz < sampling_rate_hz(trace.time_s) / 2
    settings = replace(settings, min_confidence=least, lowpass_hz=settings.lowpass_hz * fast_enough)
    facts = (trace.unit, trace.measure, trace.eye, least, settings.lowpass_hz)
    labels, size = labels or Labels(), _diameter(trace)
    trials = [
        Trial(source, trace.record, number, one, *facts, _unfit(one), labels=labels)
        for number, one in zip(_numbers(trace, lights), lights, strict=True)
    ]
    try:
        cleaned, lost = _cleaned(trace, size.copy(), settings)
    except InputError as error:  # one spoilt record should not cost the others
        trials = [replace(trial, problem=trial.problem or str(error)) for trial in trials]
    else:
        # A light that is not analysed, or whose onset was not seen, still ends the trial before it.
        others = [*lights, *(trace.lights if all(one in trace.lights for one in lights) else ())]
        trials = [t if t.problem else _cut(t, cleaned, lost, others, settings) for t in trials]
    return [_as_recorded(t, trace.time_s, size, settings) if t.problem else t for t in trials]


def as_responses(trials: Sequence[Trial], lit: Sequence[str]) -> list[Trial]:
    """Add "direct" or "consensual" to each condition. `lit` has each light's eye, or a pattern."""
    if not {*lit} <= {"left", "right"} or len(trials) % len(lit):
        raise InputError(
            f"{listed(lit)} does not say which eye each of the {len(trials)} lights shone into. "
            "Give left or right, or a pattern that repeats, such as left,right."
        )
    named = []
    for trial, side in zip(trials, cycle(lit)):
        condition = f"{trial.light.condition} {RESPONSES[side != trial.eye]}".strip()
        named.append(replace(trial, light=replace(trial.light, condition=condition)))
    return named


def _numbers(trace: Trace, lights: Sequence[Light]) -> list[int]:
    """Return the trials' numbers. Where a second protocol began again at 1, they count on."""
    numbers, offset, last = {}, 0, 0
    for light in trace.lights:
        if light.trial is not None:
            offset = last if light.trial + offset <= last else offset
            last = numbers[light.onset_s, light.trial] = light.trial + offset
    return [numbers.get((one.onset_s, one.trial or 0), n) for n, one in enumerate(lights, 1)]


def _diameter(trace: Trace) -> Floats:
    return 2 * np.sqrt(trace.pupil / np.pi) if trace.measure == "area" else trace.pupil


def _as_recorded(trial: Trial, time_s: Floats, size: Floats, settings: ReflexSettings) -> Trial:
    onset_s, lasted_s = trial.light.onset_s, (trial.light.duration_s or 1) + SHOWN_AFTER_S
    rows = slice(*np.searchsorted(time_s, [onset_s - settings.baseline_s, onset_s + lasted_s]))
    own = size[rows].copy()
    return replace(trial, time_s=time_s[rows] - onset_s, size=own, missing=np.isnan(own))


def _unfit(light: Light) -> str:
    """Return why a light gives no figures, if it gives none."""
    if light.shape == "flicker":
        return "a flicker has no single reflex"
    return "the light was cut short" if light.cut_short else light.problem


def _cleaned(trace: Trace, size: Floats, settings: ReflexSettings) -> tuple[Cleaned, Flags]:
    """Return the cleaned diameter, and where it was not measured, however briefly."""
    if (least := settings.min_confidence) and trace.confidence is not None:
        size[trace.confidence < least] = np.nan
        if np.isnan(size).all():
            raise InputError(f"No sample has a confidence of {least:g}. Lower --min-confidence.")
    velocity = np.diff(size) / np.diff(trace.time_s)
    if settings.velocity_sd and np.isfinite(velocity).any():
        off = np.abs(velocity - np.nanmean(velocity))
        size[1:][off > settings.velocity_sd * np.nanstd(velocity) + 1e-9] = np.nan
    steps = CleanSettings(max_gap_s=_MAX_GAP_S, lowpass_hz=settings.lowpass_hz or None)
    cleaned = clean(
        trace.time_s, interpolate_gaps(trace.time_s, size, _DROPOUT_S), steps, trace.excluded
    )
    return cleaned, cleaned.missing | np.isnan(resample(trace.time_s, size, cleaned.time_s))


def _cut(
    trial: Trial, cleaned: Cleaned, lost: Flags, lights: Sequence[Light], settings: ReflexSettings
) -> Trial:
    light, onset_s = trial.light, trial.light.onset_s
    # The pupil answers a background that comes or goes, too. An unseen light's time is its request.
    later_s = [
        one.onset_s - (0 if one.problem else one.before_s)
        for one in lights
        if one.onset_s > onset_s
    ]
    after_s = min(light.after_s or math.inf, _AFTER_LIGHT_S)
    # A span that the user excluded ends the trial, or spoils it if the pupil has yet to constrict.
    spans = [span for span in cleaned.excluded if span.end_s >= onset_s - settings.baseline_s]
    if any(span.start_s <= onset_s + (light.duration_s or 1) + _SETTLING_S for span in spans):
        return replace(trial, problem="excluded")
    later_s += [span.start_s for span in spans]
    end_s = min([onset_s + (light.duration_s or 0) + after_s, *later_s])
    rows = slice(*np.searchsorted(cleaned.time_s, [onset_s - settings.baseline_s - 1e-9, end_s]))
    time_s, size = cleaned.time_s[rows] - onset_s, cleaned.pupil[rows].copy()
    missing, before = cleaned.missing[rows].copy(), time_s < 0
    if (~missing & ~before).sum() < _LEAST_SAMPLES:
        return replace(trial, problem="no pupil after the onset")
    if (measured_s := (~missing & before).sum() / cleaned.rate_hz) < _LEAST_BASELINE_S / 2:
        return replace(trial, problem="no pupil in the baseline")
    notes = []
    if measured_s < settings.baseline_s / 2:
        notes.append(f"only {measured_s:.1f} s of baseline")
    ends_s = (one.onset_s + (one.duration_s or 0) for one in lights if one.onset_s < onset_s)
    if max(ends_s, default=-math.inf) > onset_s - settings.baseline_s:
        notes.append("an earlier light lies in the baseline")
    if 0 < light.before_s < settings.baseline_s + _SETTLING_S:
        notes.append("the background came on too late for a steady baseline")
    return replace(
        trial,
        time_s=time_s,
        size=size,
        missing=missing,
        baseline=float(np.nanmean(size[before])),
        lost_percent=100 * float(lost[rows].mean()),
        notes=tuple(notes),
    )
