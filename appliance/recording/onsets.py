"""Reads a user's table of onsets or trials."""

from __future__ import annotations

import logging
from collections import Counter
from pathlib import Path

import pandas as pd

from appliance.core.cells import NotANumberError, time_unit
from appliance.core.columns import read_columns
from appliance.core.errors import InputError, listed
from appliance.core.table import key
from appliance.recording.importers.columns import words_in

_log = logging.getLogger(__name__)

# Beside our names: BIDS's, and what people write.
_ALIASES = {
    "onset_s": ("time_s", "onset_time", "stim_onset", "stimulus_onset"),
    "response_s": ("response_time", "rt", "reaction_time"),
    "condition": ("trial_type", "cond"),
}

_LIKE = {"duration_s": {"dur", "duration"}, "response_s": {"rt"}}


def read_onsets(path: str | Path, extra: str | None = None) -> pd.DataFrame:
    """Read `onset_s` and, where there, `duration_s`, `response_s`, `condition` and `extra`.

    `extra` is a column of numbers. All other columns are kept as text.
    """
    path, optional = Path(path), ["duration_s", "response_s", "condition"]
    optional += [extra] if extra and extra not in ("onset_s", *optional) else []
    what, numbers = "table of onsets", [extra] if extra else []
    try:
        table = read_columns(path, what, ["onset_s"], optional, numbers, _ALIASES, others=True)
    except NotANumberError as error:  # a column named rt often has words such as "miss"
        aliases = {**_ALIASES, "response_s": ("response_time",)}
        table = read_columns(path, what, ["onset_s"], optional, numbers, aliases, others=True)
        _log.warning("%s Until then, its column gives no response times.", error)
    if "pupil" in map(key, table.values):
        raise InputError(f"{path} is no table of onsets: it has a pupil column. Is it the trace?")
    if time_unit(heading := table.headings["onset_s"]) not in (None, "s"):
        # Such times are usually on a tracker's own clock, which a conversion would hide.
        raise InputError(
            f"{path} has {heading}. Give onset_s, in seconds on the trace's clock, which for most "
            "trackers counts from the first sample."
        )
    if not len(table):
        raise InputError(f"{path} has no rows under its header. Add one for each onset.")
    if "condition" in table:
        names = sorted(set(table["condition"]))
        spellings = Counter(name.casefold() for name in names)
        if alike := [name for name in names if spellings[name.casefold()] > 1]:
            _log.warning("%s: %s differ only in case, and are kept apart.", path, listed(alike))
    elif others := [name for name in table.values if name not in ("onset_s", *optional)]:
        message = "%s has no column condition, so its rows are one condition. It has: %s."
        _log.warning(message, path, listed(others))
    for name, words in _LIKE.items():
        alike = [own for own in table.values if words_in(own) & words and own not in optional]
        if alike and name not in table:
            _log.warning("%s: %s was not read as %s. To use it, rename it.", path, alike[0], name)
    return pd.DataFrame(table.values)
