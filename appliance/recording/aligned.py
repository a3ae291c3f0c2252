"""Moves an aligned recording onto the other system's clock, by the map in its header."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from appliance.core.errors import InputError
from appliance.core.trace import Floats, Span, Trace, noted, rows_of
from appliance.recording.format import ALIGNED_TIME, Recording

ALIGNMENT = "alignment.json"
OWN_CLOCK = (
    f"It was read on the box's own clock. For the other system's, add --time-column {ALIGNED_TIME}."
)


class OtherClock:
    """The map from a recording's `time_s` to the clock that it was aligned with."""

    def __init__(self, header: Mapping[str, Any], folder: Path) -> None:
        try:
            self._own_s, self._other_s = np.array(header["alignment"]["map"], float).T
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{folder} has no {ALIGNED_TIME}. Give the folder that pupilbox align wrote."
            ) from error

    def __call__(self, time_s: ArrayLike) -> Floats:
        """Return the other clock's times, with NaN where the map does not hold."""
        own_s = np.asarray(time_s, float)
        return np.asarray(np.interp(own_s, self._own_s, self._other_s, np.nan, np.nan).round(6))

    def trace(self, trace: Trace) -> Trace:
        time_s = self(trace.time_s)
        lights = [replace(one, onset_s=float(self(one.onset_s))) for one in trace.lights]
        moved = replace(
            trace,
            time_s=time_s,
            lights=tuple(one for one in lights if one.problem or np.isfinite(one.onset_s)),
            excluded=self._spans(trace.excluded),
        )
        if (mapped := np.isfinite(time_s)).all():
            return moved
        return noted(rows_of(moved, mapped), _unmapped(time_s))

    def recording(self, recording: Recording) -> Recording:
        time_s, events = self(recording.samples.time_s), recording.events
        samples = recording.samples.assign(time_s=time_s)[np.isfinite(time_s)]
        events = events.assign(
            **{name: self(events[name]) for name in ("time_s", "capture_time_s")}
        )
        return replace(
            recording,
            samples=samples.reset_index(drop=True),
            events=events[events.time_s.notna()].reset_index(drop=True),
            notes=recording.notes + (_unmapped(time_s),) * bool(np.isnan(time_s).any()),
            excluded=self._spans(recording.excluded),
        )

    def _spans(self, spans: Sequence[Span]) -> tuple[Span, ...]:
        ends_s = (np.interp(span[:2], self._own_s, self._other_s).tolist() for span in spans)
        return tuple(
            Span(own[0], own[1], span.reason) for own, span in zip(ends_s, spans, strict=True)
        )


def _unmapped(time_s: Floats) -> str:
    return f"{np.isnan(time_s).sum()} samples are too far from any edge, and were left out."
