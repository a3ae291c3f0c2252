"""Tables of onsets and trials, checked and completed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from appliance.core.errors import InputError

MAX_CONDITIONS = 20
UNNAMED = "all"
SHAM, CONTROL = " (sham)", " (control)"  # end the conditions of triggers that were withheld


def checked_onsets(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table in the order of `onset_s`, with a `condition` in every row."""
    if "onset_s" not in table or table.empty:
        raise InputError("The table has no onsets. Give it a column onset_s, in seconds.")
    table = table.assign(onset_s=pd.to_numeric(table["onset_s"], errors="coerce"))
    if not np.isfinite(table.onset_s).all():
        raise InputError("An onset_s is empty or no number. Correct it or remove its row.")
    if "condition" not in table:
        table["condition"] = UNNAMED
    table["condition"] = [
        "(none)" if pd.isna(name) or name == "" else str(name) for name in table.condition
    ]
    if (count := table.condition.nunique()) > MAX_CONDITIONS:
        raise InputError(
            f"There are {count} conditions, over the limit of {MAX_CONDITIONS}. "
            "Give trials of one kind one name, or choose among texts as in --around 'tone *'."
        )
    return table.sort_values("onset_s", kind="stable").reset_index(drop=True)


def checked_trials(table: pd.DataFrame, lock: str | None = None) -> pd.DataFrame:
    """Return trials with `onset_s`, `duration_s` and `condition`, none running into the next.

    `response_s` comes back counted from the onset. With `lock`, that column's event becomes the
    onset, and trials without it are left out.
    """
    table = checked_onsets(table)
    if len(table) < 2 or table.onset_s.duplicated().any():
        raise InputError("The model needs several trials, each with an onset of its own.")
    if "duration_s" not in table or not (table.duration_s > 0).any():  # BIDS gives 0 or n/a
        steps_s = np.diff(table.onset_s)
        table["duration_s"] = np.r_[steps_s, np.median(steps_s)]
    if not (np.isfinite(table.duration_s) & (table.duration_s > 0)).all():
        raise InputError("Each trial's duration_s must be above 0. Correct it, or drop the column.")
    if "response_s" in table:
        table["response_s"] = _since_onset(table, "response_s")
    if lock and lock != "onset_s":
        if lock not in table or table[lock].isna().all():
            raise InputError(f"The trials have no times in a column {lock} to lock to. Add them.")
        table["onset_s"] += _since_onset(table, lock)
        table = table.dropna(subset="onset_s").drop(columns="response_s", errors="ignore")
        table = table.sort_values("onset_s").reset_index(drop=True)
    table["duration_s"] = np.minimum(table.duration_s, np.diff(table.onset_s, append=np.inf))
    return table


def _since_onset(table: pd.DataFrame, column: str) -> pd.Series:
    """Take a column of delays, or of times on the trace's clock: only one fits every trial."""
    for delay_s in (table[column], table[column] - table.onset_s):
        if (delay_s.isna() | ((delay_s >= 0) & (delay_s <= table.duration_s))).all():
            return delay_s
    raise InputError(
        f"{column} does not lie within its trial in every row. Give it in seconds after the "
        "onset, and leave it empty where there was none."
    )
