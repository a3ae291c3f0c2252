"""A recording's events as both formats take them: with durations, outcomes and markers' fields."""

from __future__ import annotations

import itertools
import json
import math
import re

import numpy as np
import pandas as pd

from appliance.analysis import log
from appliance.recording.format import Recording

MEANINGS = {
    "accepted": (
        "1 only if an output fired, sync and test pulses included. In a replay, if it would have. "
        "For a light, 1 if its onset was measured."
    ),
    "reason": (
        "Why no output fired, or what was amiss with one that did. For a light, why its time is "
        "the request's and not the onset's. For a fault, the part at fault. For a protocol, its "
        "state."
    ),
    "output": "The output's name.",
    "capture_time_s": "The capture time of the sample that caused the event, in seconds.",
    "delay_ms": "The time since that capture, in milliseconds.",
    "frame": "That sample's frame number.",
    "detail": "A marker's text, a fault's message, a light's settings or the kind requested.",
    "duration_s": (
        "As logged, in seconds: from an output's first rise to its last fall, a request's time "
        "limit, or a block's planned length."
    ),
    "code": "The event code that a group of pins showed.",
    "block": "The block in which it happened.",
    "trial": "The label of its trial.",
    "outcome": (
        "For a trigger: fired; sham, drawn as a control and withheld; control, found in a block "
        "that does not fire; or refused."
    ),
    "condition": "Its name in an analysis: a marker's label, a light's condition, or the kind.",
}


def events_of(recording: Recording) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the log in the order of time, and the meaning of each column that describes a row.

    Beside those columns it has `time_s`, `kind` and `duration`, which is how long a row lasted.
    """
    events = log.with_conditions(recording.events.sort_values("time_s", kind="stable"))
    events = events.assign(outcome=log.outcomes(events), duration=events.duration_s)
    lights = events.detail[events.kind == "light"]
    facts = pd.DataFrame(map(_light, lights), lights.index, ["duration", "condition"])
    events["duration"] = events.duration.fillna(facts.duration.astype(float))
    _end_cut_lights(events)
    events.loc[facts.index, "condition"] = facts.condition
    blocks = log.block_spans(recording)
    events.loc[events.kind == "block", "duration"] = (
        (blocks.end_s - blocks.start_s).round(6).to_numpy()
    )
    events.loc[events.kind == "request", "duration"] = log.requests(events).wait_s.to_numpy(float)
    meanings = dict(MEANINGS)
    for name in events.columns.difference([*recording.events, *MEANINGS, "duration"], sort=False):
        values = _numbers_if_all_are(events.pop(name))
        column = re.sub(r"\W+", "_", name, flags=re.ASCII)
        if (
            column in ("response_time", "sample") and values.dtype != float
        ):  # BIDS wants numbers there
            column = f"field_{column}"
        while column in events or column != log.field_column(column):
            column += "_"
        events[column] = values
        meanings[column] = f"The markers' field {json.dumps(name)}."
    return events, meanings


def _light(detail: str) -> tuple[float, str]:
    """Return a light's duration and condition."""
    try:
        facts = json.loads(detail)
        return float(facts.get("duration_s") or math.nan), str(facts.get("condition") or "light")
    except (ValueError, TypeError, AttributeError):
        return math.nan, "light"


def _end_cut_lights(events: pd.DataFrame) -> None:
    """Give each light that was cut or overran its true `duration`, or none if that is not known."""
    rows = list(events[events.kind.isin(["light", "light_cut"])].itertuples())
    for light, cut in itertools.pairwise(rows):
        if (light.kind, cut.kind) == ("light", "light_cut"):
            lit_s = round(cut.time_s - light.time_s, 6)
            if light.reason or cut.reason == "unconfirmed":
                lit_s = math.nan
            elif cut.reason != "overrun":  # it may have been cut in the background after it
                lit_s = min(lit_s, light.duration)
            events.loc[light.Index, "duration"] = lit_s
    events.loc[events.kind == "light_cut", "duration"] = math.nan  # it is the light's end


def _numbers_if_all_are(texts: pd.Series) -> pd.Series:
    """Return a column of text as numbers, if every cell is one.

    A name such as 007 is no number, and nor is one with more digits than a number holds.
    """
    plain = r"(-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]?\d\d?)?)?"
    return texts.replace("", np.nan).astype(float) if texts.str.fullmatch(plain).all() else texts


def trials_of(events: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each trial, from its first row's start to its last row's end.

    A label that comes again after another, or in another block, is a new trial.
    """
    rows = events[(events.trial != "") & events.time_s.notna()]
    rows = rows.assign(end_s=rows.time_s + rows.duration.fillna(0))
    fresh = (rows.trial != rows.trial.shift()) | (
        (rows.kind == "request") & (rows.block != rows.block.shift())
    )
    trials = rows.groupby(fresh.cumsum())
    table = trials.agg(
        start_s=("time_s", "min"),
        end_s=("end_s", "max"),
        trial=("trial", "first"),
        block=("block", "first"),
    )
    endings = rows.outcome.mask(rows.outcome == "refused", "").mask(
        rows.kind == "timeout", "timeout"
    )
    table["outcome"] = endings[endings != ""].groupby(fresh.cumsum()).last()
    return table.fillna({"outcome": ""})


def untimed_lights(recording: Recording) -> int:
    """Return how many lights are logged at the time of their request, for want of an onset."""
    events = recording.events
    return int(((events.kind == "light") & (events.reason != "")).sum())
