"""Reads a user's table of onsets or trials."""

from __future__ import annotations

import logging
from collections import Counter
from pathlib import Path

import pandas as pd

from appliance.core.cells import time_unit
from appliance.core.errors import InputError, listed
from appliance.core.table import key, read_columns

_log = logging.getLogger(__name__)

# Beside our names: BIDS's, and what people write.
_ALIASES = {
    "onset_s": ("time_s",),
    "response_s": ("response_time", "rt", "reaction_time"),
    "condition": ("trial_type", "cond"),
}


def read_onsets(path: str | Path, extra: str | None = None) -> pd.DataFrame:
    """Read `onset_s` and, where there, `duration_s`, `response_s`, `condition` and `extra`.

    `extra` is a column of numbers. All other columns are kept as text.
    """
    path, optional = Path(path), ["duration_s", "response_s", "condition"]
    optional += [extra] if extra and extra not in ("onset_s", *optional) else []
    what, numbers = "table of onsets", [extra] if extra else []
    table = read_columns(path, what, ["onset_s"], optional, numbers, _ALIASES, others=True)
    if "pupil" in map(key, table.values):
        raise InputError(f"{path} is no table of onsets: it has a pupil column. Is it the trace?")
    if time_unit(heading := table.headings["onset_s"]) not in (None, "s"):
        # Such times are usually on a tracker's own clock, which a conversion would hide.
        raise InputError(f"{path} has {heading}. Give onset_s, in seconds on the trace's clock.")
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
    return pd.DataFrame(table.values)
