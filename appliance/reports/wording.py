"""Phrases, citations and colours that several reports share."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from appliance.analysis.cleaning import CleanSettings
from appliance.analysis.trials import CONTROL, SHAM
from appliance.reports.document import KIND_COLOURS

KRONEMER = "Kronemer et al. 2024, doi:10.3758/s13428-024-02545-7"
MAZZIOTTI = "Mazziotti et al. 2021, doi:10.1523/ENEURO.0122-21.2021"
BURLINGHAM = "Burlingham, Mirbagheri and Heeger 2022, doi:10.1126/sciadv.abi9979"
MARTIN = "Martin et al. 2022, doi:10.3758/s13428-021-01759-3"
ENGBERT = "Engbert and Kliegl 2003, doi:10.1016/s0042-6989(03)00084-1"
_COLOURS = (
    *("#0069b0", "#c25a00", "#00805e", "#b8337f", "#6a4fc2", "#8a6d00", "#00879b", "#b3261e"),
    *("#4d6b1f", "#1b2028", "#56b4e9", "#e69f00", "#66c2a5", "#e78ac3", "#b3a2e8", "#c9b458"),
    *("#7fcdd8", "#f08a80", "#a6d854", "#a0a4ab"),
)


def colours(conditions: Iterable[str]) -> dict[str, str]:
    """Return a colour for each condition.

    Phases keep the colours that they have everywhere. Shams and controls take their kind's.
    """
    kinds = {name: name.removesuffix(SHAM).removesuffix(CONTROL) for name in conditions}
    names = list(dict.fromkeys(kinds.values()))
    taken = {KIND_COLOURS.get(name) for name in names}
    free = iter([colour for colour in _COLOURS if colour not in taken] * len(names))
    found = {name: KIND_COLOURS.get(name) or next(free) for name in names}
    return {name: found[kind] for name, kind in kinds.items()}


def line_style(condition: str) -> str:
    """Return dashes for a sham, dots for a control, and otherwise a solid line."""
    return "--" if condition.endswith(SHAM) else ":" if condition.endswith(CONTROL) else "-"


def size_name(measure: str) -> str:
    return "Pupil size" if measure == "unknown" else f"Pupil {measure}"


def unit_name(unit: str, measure: str) -> str:
    return "a.u." if unit == "unknown" else f"{unit}\u00b2" if measure == "area" else unit


def cleaning_methods(settings: CleanSettings) -> str:
    """Return the steps that ran, as sentences for a methods paragraph."""
    s = settings
    fast = (
        f", or changed by more than {s.blink_speed_per_s:g} pupil sizes a second and far more "
        "than its noise,"
        if s.blink_speed_per_s
        else ""
    )
    steps = [
        f"a running median of {s.median_s:g} s" if s.median_s else "",
        f"a second-order Savitzky-Golay filter of {s.savgol_s:g} s" if s.savgol_s else "",
        *(
            f"a zero-phase third-order Butterworth {kind} at {edge_hz:g} Hz"
            for kind, edge_hz in (("high-pass", s.highpass_hz), ("low-pass", s.lowpass_hz))
            if edge_hz
        ),
    ]
    filters = ", then ".join(filter(None, steps))
    return (
        f"Samples in which the pupil was lost{fast} were removed, with {s.margin_s:g} s on either "
        f"side of each blink. Gaps of up to {s.max_gap_s:g} s were interpolated linearly. "
        + (f"The trace went through {filters}. " if filters else "")
        + (f"It was resampled at {s.rate_hz:.4g} Hz. " if s.rate_hz else "")
    )


def plain(value: Any) -> Any:
    """Return tables and settings as values that JSON can hold: no NaN and no infinity."""
    if isinstance(value, pd.DataFrame):
        return json.loads(value.to_json(orient="records", double_precision=15))
    if isinstance(value, dict):
        return {key: plain(one) for key, one in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def settings_table(settings: dict[str, Any]) -> pd.DataFrame:
    """Return nested settings with one in each row."""
    flat = pd.json_normalize(plain(settings)).iloc[0]
    values = [list(value) if isinstance(value, tuple) else value for value in flat]
    return pd.DataFrame({"setting": flat.index, "value": pd.Series(values, dtype=object)})


def as_text(table: pd.DataFrame) -> str:
    """Return a table for a terminal."""
    return str(table.to_string(index=False, float_format="{:.4g}".format))
