"""Chooses detector settings on the start of each pilot trace, and tests them on the rest."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from appliance.analysis import phase
from appliance.analysis.phase import Scores
from appliance.analysis.triggers import score_events, truth_of
from appliance.config.profile import BUILT_IN, Profile, load_profile
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.core.progress import Progress
from appliance.core.trace import Trace
from appliance.tasks.replay import check_gate
from appliance.tasks.score_triggers import would_fire

CHOOSING_SHARE = 0.6
CURRENT = "the profile as it is"
_LEAST_S = 60
_MARGIN = 2.0  # points of accuracy that a change must gain: less is luck


@dataclass(frozen=True)
class Attempt:
    """One setting, and what it fired in each trace's two parts."""

    name: str
    profile: Profile
    choosing: list[Scores]
    held_out: list[Scores]

    def row(self, chosen: bool) -> phase.Row:
        """Return its line in the table of settings."""
        row: phase.Row = {"setting": self.name, "chosen": int(chosen)}
        for part, judged in (("choosing", self.choosing), ("held_out", self.held_out)):
            percent, rate = merit(judged)
            row |= {f"{part}_percent": round(percent, 1), f"{part}_per_min": round(rate, 2)}
        return row


def merit(judged: list[Scores]) -> tuple[float, float]:
    """Return the strict accuracy, averaged over the phases, and the rarest one's rate."""
    percents = [row["correct_percent"] for row in phase.accuracy(judged, "strict", tests=False)]
    rates = [row["per_min"] for row in phase.timing(judged) if row["kind"] in PHASES]
    return float(np.nan_to_num(percents).mean()), min(rates)


def _settings(profile: Profile, per_min: float) -> dict[str, Profile]:
    def changed(detector: str, **values: Any) -> Profile:
        section = getattr(profile.phase, detector).model_copy(update=values)
        settings = profile.phase.model_copy(update={"detector": detector, detector: section})
        return profile.model_copy(update={"phase": settings})

    tried = {CURRENT: profile}
    for extra, least in (*product((1.05, 1.2, 1.5, 2), (0.0,)), (1.2, 0.4), (1.5, 0.6)):
        target = min(60.0, float(f"{per_min * extra:.3g}"))
        name = f"forecast, per_min {target:g}" + f", min_confidence {least}" * bool(least)
        tried[name] = changed("forecast", per_min=target, min_confidence=least)
    tried["published"] = changed("published")
    tried["published, slopes at 90 and 10"] = changed(
        "published", dilation_percentile=90.0, constriction_percentile=10.0
    )
    return {name: one for name, one in tried.items() if name == CURRENT or one != profile}


def try_settings(
    traces: Mapping[str, Trace], profile: Profile, per_min: float, progress: Progress
) -> list[Attempt]:
    """Replay every trace with the profile as it is, which comes first, and with other settings."""
    kinds = [kind for kind in profile.pulses if kind in PHASES]
    if not kinds:
        raise InputError(f"The profile {profile.name} fires at no phase. Turn one on in triggers.")
    if profile.gate.on_request:
        raise InputError(
            f"The profile {profile.name} fires only on request, so it has no rate to tune. "
            "Rehearse it with `pupilbox replay --requests`."
        )
    sharing = 1 if profile.gate.interval_per_kind else len(kinds)
    if per_min * sharing * profile.gate.interval_s >= 60:
        raise InputError(
            f"{per_min:g} a minute of each kind do not fit with gate.interval_s "
            f"{profile.gate.interval_s:g}. Lower --per-min or the interval."
        )
    truths = {}
    for name, trace in traces.items():
        check_gate(trace, name, profile)
        span_s = trace.time_s[-1] - trace.time_s[0]
        if span_s < _LEAST_S:
            raise InputError(f"{name} lasts {span_s:.0f} s. Tuning needs {_LEAST_S} s or more.")
        # The truth for choosing is worked out afresh, so that it owes nothing to the rest.
        early = trace.time_s <= trace.time_s[0] + CHOOSING_SHARE * span_s
        start = Trace(trace.time_s[early], trace.pupil[early])
        truths[name] = truth_of(name, start), truth_of(name, trace)
    attempts = [Attempt(name, one, [], []) for name, one in _settings(profile, per_min).items()]
    controls = profile.seeded().model_dump()  # every setting meets the same shams and random times
    for attempt, name in progress(product(attempts, traces), len(attempts) * len(traces)):
        unblocked = attempt.profile.seeded(controls).model_copy(update={"blocks": ()})
        events = would_fire(traces[name].samples(), unblocked)
        first, whole = truths[name]
        attempt.choosing.append(score_events(name, first, events, attempt.profile))
        attempt.held_out.append(
            score_events(name, whole, events, attempt.profile, first.time_s[-1])
        )
    return attempts


def choose(attempts: list[Attempt], per_min: float) -> Attempt:
    """Return the most accurate setting that keeps the rate, or else the one that comes nearest."""

    def rank(attempt: Attempt) -> tuple[float, float]:
        percent, rate = merit(attempt.choosing)
        return min(rate, per_min), percent + _MARGIN * (attempt.name == CURRENT)

    # Keeping the rate is no reason to prefer a detector that is wrong more often.
    forecasts = [attempt for attempt in attempts if attempt.profile.phase.detector == "forecast"]
    least = merit(max(forecasts, key=rank).choosing)[0] if forecasts else 0
    return max(
        (
            t
            for t in attempts
            if t.profile.phase.detector == "forecast" or merit(t.choosing)[0] >= least
        ),
        key=rank,
    )


def profile_text(chosen: Profile, given: Profile) -> str:
    """Return a YAML file that holds only what differs from the built-in profile beneath it."""
    built_in = given.name in BUILT_IN and given == load_profile(given.name)
    base = given.name if built_in else given.extends
    under = (load_profile(base) if base else Profile()).model_dump(mode="json")
    values = _changes(chosen.model_dump(mode="json", exclude={"name", "extends"}), under)
    values["phase"] = {"detector": chosen.phase.detector, **values.get("phase", {})}
    text, yaml = io.StringIO(), YAML()
    yaml.dump({"extends": base, **values} if base else values, text)
    return f"# Written by pupilbox tune.\n{text.getvalue()}"


def _changes(values: dict[str, Any], under: dict[str, Any]) -> dict[str, Any]:
    changes = {}
    for key, value in values.items():
        if value != under[key]:
            both = isinstance(value, dict) and isinstance(under[key], dict)
            changes[key] = _changes(value, under[key]) if both else value
    return changes
