"""The two reflex analyses as single calls, for use from Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from appliance.analysis import reflex_pipr, reflex_plr
from appliance.analysis.reflex_trials import ReflexSettings, Trial, cut_trials, lights_of
from appliance.analysis.subjects import Labels
from appliance.core.trace import Trace
from hw.errors import require

if TYPE_CHECKING:
    from pandas import DataFrame


def plr(
    trace: Trace,
    onsets_s: Sequence[float] = (),
    *,
    duration_s: float | None = None,
    conditions: Sequence[str] = (),
    **settings: float,
) -> DataFrame:
    """Return the rows of `plr.csv`. With no onsets, the trace's own lights are used.

    `settings` are `baseline_s`, `lowpass_hz`, `velocity_sd` and `min_confidence`.
    """
    chosen = replace(reflex_plr.SETTINGS, **settings)
    return _table(reflex_plr.plr_row, trace, onsets_s, duration_s, conditions, chosen)


def pipr(
    trace: Trace,
    onsets_s: Sequence[float] = (),
    *,
    duration_s: float | None = None,
    conditions: Sequence[str] = (),
    **settings: float,
) -> DataFrame:
    """Return the rows of `pipr.csv`. The arguments are those of `plr`."""
    chosen = replace(reflex_pipr.SETTINGS, **settings)
    return _table(reflex_pipr.pipr_row, trace, onsets_s, duration_s, conditions, chosen)


def _table(
    row: Callable[[Trial], dict[str, object]],
    trace: Trace,
    onsets_s: Sequence[float],
    duration_s: float | None,
    conditions: Sequence[str],
    settings: ReflexSettings,
) -> DataFrame:
    lights = lights_of(trace, "The trace", list(onsets_s), None, duration_s, list(conditions))
    rows = [row(trial) for trial in cut_trials(trace, "", lights, settings, Labels(trace.subject))]
    return require("pandas", "analysis").DataFrame(rows).drop(columns="source")
