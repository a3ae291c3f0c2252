"""Onsets for an analysis: from a user's table, or from what a recording or a tracker logged."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from appliance.core.errors import InputError, listed
from appliance.core.events import TRIGGER_KINDS
from appliance.core.table import key, tables_in
from appliance.core.trace import Trace

_log = logging.getLogger(__name__)

LIMIT_MB = 20
# The first name is ours; the others are BIDS's, and what people write.
_COLUMNS = {
    "onset_s": ("onsets", "onset", "times"),
    "duration_s": ("durations", "duration"),
    "response_s": ("responses", "responsetime", "responsetimes"),
}
_CONDITION = ("condition", "trialtype")


def read_onsets(path: str | Path, extra: str | None = None) -> pd.DataFrame:
    """Read `onset_s` and, where there, `duration_s`, `response_s`, `condition` and `extra`."""
    path = Path(path)
    if path.is_file() and path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Is it the table of onsets?")
    tables = tables_in(path)
    table = next((one for one in tables if {*one.keys} & {*_COLUMNS["onset_s"]}), None)
    if table is None or "pupil" in table.keys:
        raise InputError(
            f"{path} is no table of onsets: it needs a header row with onset_s, in seconds, "
            "and may have duration_s and condition."
        )
    if next(table.rows(), None) is None:
        raise InputError(f"{path} has no rows under its header. Add one for each onset.")
    places = {name: table.find(*keys) for name, keys in _COLUMNS.items()}
    if extra and extra not in places:
        places[extra] = table.find(key(extra))
    condition = table.find(*_CONDITION)
    rows = table.read(places.values(), texts=[condition])
    onsets = pd.DataFrame({n: rows.numbers[at] for n, at in places.items() if at is not None})
    if (empty := onsets.onset_s.isna().to_numpy()).any():
        line = np.asarray(rows.lines)[empty][0]
        raise InputError(f"{path}, line {line}: the onset is empty. Fill it in or remove the row.")
    if condition is not None:
        onsets["condition"] = rows.texts[condition]
        names = sorted(set(rows.texts[condition]))
        spellings = Counter(name.casefold() for name in names)
        if alike := [name for name in names if spellings[name.casefold()] > 1]:
            _log.warning("%s: %s differ only in case, and are kept apart.", path, listed(alike))
    return onsets


def logged_events(trace: Trace, events: pd.DataFrame | None) -> pd.DataFrame:
    """Return `onset_s`, `kind` and `condition` of all that happened.

    A trigger happened if it fired or was a sham. A marker's condition is its text.
    """
    rows = [(time_s, "marker", text) for time_s, text in trace.messages]
    rows += [(a.onset_s, "light", a.condition or "light") for a in trace.lights if not a.problem]
    if events is not None:
        sham = events.reason == "sham"
        happened = (events.accepted == 1) | sham | (events.reason == "")
        own = events[happened & (events.kind != "light") & events.time_s.notna()]
        names = own.kind.where((own.kind != "marker") | (own.detail == ""), own.detail)
        names = names.mask(own.kind.isin(["photodiode", "inhibit"]), own.kind + " " + own.detail)
        names = names.where(own.reason != "sham", names + " (sham)")
        rows += zip(own.time_s, own.kind, names, strict=True)
    return pd.DataFrame(rows, columns=["onset_s", "kind", "condition"])


def choose(logged: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    """Return the events with these kinds or texts. `phase` stands for every kind of trigger.

    A name with * is a pattern, and all texts that match it are one condition.
    """
    kinds = [*wanted, *(TRIGGER_KINDS if "phase" in wanted else ())]
    names = logged.condition.astype(object)
    for pattern in (name for name in wanted if "*" in name):
        fits = [fnmatchcase(text, pattern.replace("[", "[[]")) for text in logged.condition]
        names = names.mask(np.array(fits, bool), pattern)
    return logged.assign(condition=names)[logged.kind.isin(kinds) | names.isin(wanted)]


def on_offer(logged: pd.DataFrame) -> str:
    """Return the kinds of event and the commonest markers, for a message."""
    kinds = listed(f"{count} {kind}" for kind, count in Counter(logged.kind).items()) or "none"
    texts = Counter(logged.condition[logged.kind == "marker"]).most_common()
    return kinds + (f" (with the texts {listed((text for text, _ in texts), 8)})" if texts else "")
