"""What happened in a recording, as onsets with conditions and fields, and as spans of blocks."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.subjects import LABELS
from appliance.analysis.trials import CONTROL, SHAM
from appliance.core.errors import listed
from appliance.core.events import TRIGGER_KINDS
from appliance.core.markers import split_marker
from appliance.core.trace import Trace
from appliance.recording.format import EVENT_COLUMNS, Recording

WITHHELD = {"sham": SHAM, "block": CONTROL}
"""The reasons for which a trigger is kept as a control, and the ending of its condition."""
MOST_FIELDS = 50
_SHARED = ("block", "trial")  # a marker's field and the log's column mean the same
# The columns that tables and exports have of their own.
_TAKEN = {
    *(
        *LABELS,
        *EVENT_COLUMNS,
        "source",
        "condition",
        "text",
        "outcome",
        "level_",
        "signal",
        "pupil",
    ),
    *("onset_s", "missing_percent", "rejected", "mean_after_onset", "mean_in_window"),
    *(
        "mean",
        "low",
        "high",
        "n",
        "subjects",
        "onsets",
        "kept",
        "peak",
        "peak_s",
        "f",
        "p",
        "p_fdr",
    ),
    *("onset", "duration", "trial_type", "value", "timestamp", "id", "name", "description"),
    *("annotation", "columns", "colnames", "fields", "parent", "children", "stim_file", "HED"),
} - {*_SHARED}


def field_column(name: str) -> str:
    """Return the column for a user's field. One named like a column of ours gets "field_"."""
    return f"field_{name}" if name in _TAKEN or not name else name


def marker_fields(texts: pd.Series) -> tuple[pd.Series, pd.DataFrame]:
    """Return the labels of markers, and their fields as columns of text, "" where one has none."""
    split = [split_marker(text) for text in texts]
    counts = Counter(name for _, fields in split for name in fields)
    columns = {
        field_column(name): [_as_text(fields.get(name)) for _, fields in split]
        for name, _ in counts.most_common(MOST_FIELDS)
    }
    labels = pd.Series([label for label, _ in split], texts.index, object)
    return labels, pd.DataFrame(columns, texts.index, dtype=object)


def _as_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    whole = isinstance(value, float) and value.is_integer()  # 1.0 and 1 are one level
    return json.dumps(int(value) if whole else value, ensure_ascii=False)


def with_conditions(events: pd.DataFrame) -> pd.DataFrame:
    """Return a log with each row's `condition`, and a column for each field of its markers."""
    kind, detail = events.kind.astype(object), events.detail.astype(object)
    labels, fields = marker_fields(detail[(kind == "marker") & (detail != "")])
    names = kind.copy()
    names[labels.index] = labels
    edges = kind.isin(["photodiode", "inhibit"])
    names[edges] = kind[edges] + " " + detail[edges]
    for reason, ending in WITHHELD.items():
        names[kind.isin(TRIGGER_KINDS) & (events.reason == reason)] += ending
    fields = fields.reindex(events.index, fill_value="")
    for name in fields.columns.intersection(events.columns):
        fields[name] = events[name].where(events[name] != "", fields[name])
    return events.assign(condition=names, **fields)


def logged_events(trace: Trace, events: pd.DataFrame | None) -> pd.DataFrame:
    """Return `onset_s`, `kind`, `condition`, `text` and the fields of all that happened.

    A trigger happened if it fired, was a sham, or came in a block that does not fire. It takes the
    fields of the markers that have its trial's label.
    """
    columns = ["time_s", "kind", "reason", "detail"]
    parts = [
        pd.DataFrame([(at_s, "marker", "", text) for at_s, text in trace.messages], None, columns)
    ]
    if events is not None:
        happened = (events.accepted == 1) | events.reason.isin([*WITHHELD, ""])
        own = events[happened & (events.kind != "light") & events.time_s.notna()]
        parts.append(own[[*columns, *own.columns.intersection(_SHARED)]])
    log = pd.concat([one for one in parts if len(one)] or parts[:1], ignore_index=True).fillna("")
    log = with_conditions(log).drop(columns="reason")
    log = log.rename(columns={"time_s": "onset_s", "detail": "text"})
    seen = [one for one in trace.lights if not one.problem]
    lights = pd.DataFrame({"onset_s": [one.onset_s for one in seen], "kind": "light"})
    lights["condition"] = [one.condition or "light" for one in seen]
    log = pd.concat([one for one in (lights, log) if len(one)] or [log], ignore_index=True)
    return _spread_over_trials(log.fillna("").astype({"onset_s": float}))


def fields_of(onsets: pd.DataFrame) -> list[str]:
    """Return the columns of a table of onsets that describe them further."""
    rest = onsets.columns.difference(["onset_s", "kind", "condition", "text"], sort=False)
    return [name for name in rest if (onsets[name].notna() & (onsets[name] != "")).any()]


def _spread_over_trials(log: pd.DataFrame) -> pd.DataFrame:
    if "trial" not in log:
        return log
    in_trials = log[log.trial != ""].sort_values("onset_s").astype({"trial": object})
    triggers = in_trials[in_trials.kind.isin(TRIGGER_KINDS)][["onset_s", "trial"]]
    for name in set(fields_of(in_trials)) - {*_SHARED}:
        marked = in_trials[in_trials[name] != ""][["onset_s", "trial", name]]
        # The nearest, since a label such as 1 may come again in each block.
        found = pd.merge_asof(triggers, marked, on="onset_s", by="trial", direction="nearest")
        log.loc[triggers.index, name] = found[name].fillna("").to_numpy()
    return log


def block_spans(recording: Recording) -> pd.DataFrame:
    """Return `block`, `start_s` and `end_s` of each block. The next one or a disarm ends it."""
    events, last_s = recording.events, float(recording.samples.time_s.iloc[-1])
    edges = events[events.kind.isin(["block", "disarmed"])].sort_values("time_s", kind="stable")
    spans = pd.DataFrame({"block": edges.block, "start_s": edges.time_s})
    spans["end_s"] = np.maximum(spans.start_s, spans.start_s.shift(-1).fillna(last_s))
    return spans[edges.kind == "block"].reset_index(drop=True)


def outcomes(events: pd.DataFrame) -> pd.Series:
    """Say of each trigger whether it was "fired", a "sham", a "control" or "refused"."""
    withheld = events.reason.map({"sham": "sham", "block": "control"}).astype(object)
    found = withheld.fillna("refused").mask(events.accepted == 1, "fired")
    return found.where(events.kind.isin(TRIGGER_KINDS), "")


def requests(events: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each request, with its `outcome` and how long it waited for that."""
    events = events.assign(outcome=outcomes(events))
    relevant = events.kind.isin(["request", "timeout"]) | ~events.outcome.isin(["", "refused"])
    rows: list[dict[str, Any]] = []
    waiting: dict[str, dict[str, Any]] = {}
    for event in events[relevant].sort_values("time_s", kind="stable").itertuples():
        if event.kind == "request":
            row = {"time_s": event.time_s, "kind": event.detail, "timeout_s": event.duration_s}
            row |= {"outcome": "refused" if event.reason else "open", "reason": event.reason}
            rows.append(row | {"wait_s": np.nan, "trial": event.trial, "block": event.block})
            waiting |= {} if event.reason else {event.trial: rows[-1]}
        elif (asked := waiting.get(event.trial)) and event.kind in ("timeout", asked["kind"]):
            asked |= {"outcome": event.outcome or "timeout", "reason": event.reason}
            asked["wait_s"] = round(event.time_s - waiting.pop(event.trial)["time_s"], 6)
    columns = ["time_s", "kind", "timeout_s", "outcome", "reason", "wait_s", "trial", "block"]
    return pd.DataFrame(rows, columns=columns)


def with_blocks(onsets: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """Give each onset that names no block the block in which it lies."""
    if spans.empty:
        return onsets
    at = np.searchsorted(spans.start_s, onsets.onset_s, "right") - 1
    inside = (at >= 0) & (onsets.onset_s.to_numpy() <= spans.end_s.to_numpy()[at])
    found = np.where(inside, spans.block.to_numpy()[at], "")
    named = onsets.get("block", pd.Series("", onsets.index)).fillna("")
    return onsets.assign(block=named.where(named != "", found))


def choose(logged: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    """Return the events with these kinds, labels or whole texts. `phase` is every kind of trigger.

    A name with * is a pattern, and all texts that match it are one condition.
    """
    kinds = [*wanted, *(TRIGGER_KINDS if "phase" in wanted else ())]
    names = logged.condition.astype(object)
    texts = logged.get("text", names).where(logged.kind == "marker", names).fillna("")
    chosen = names.mask(texts.isin(wanted), texts)
    for pattern in (name for name in wanted if "*" in name):
        glob = pattern.replace("[", "[[]")
        fits = [
            any(fnmatchcase(one, glob) for one in both) for both in zip(names, texts, strict=True)
        ]
        chosen = chosen.mask(np.array(fits, bool), pattern)
    return logged.assign(condition=chosen)[logged.kind.isin(kinds) | chosen.isin(wanted)]


def on_offer(logged: pd.DataFrame) -> str:
    """Return the kinds of event and the commonest markers, for a message."""
    kinds = listed(f"{count} {kind}" for kind, count in Counter(logged.kind).items()) or "none"
    texts = Counter(logged.condition[logged.kind == "marker"]).most_common()
    return kinds + (f" (with the texts {listed((text for text, _ in texts), 8)})" if texts else "")
