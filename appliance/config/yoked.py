"""Reads the times at which a recording fired, for a yoked control."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

from appliance.config.section import problem
from appliance.core.errors import InputError
from appliance.core.events import PHASES, TONIC
from appliance.core.textfile import read_text

_LIMIT_MB = 50
_LOCKED = (*PHASES, *TONIC)


def fired_times_s(recording: Path) -> tuple[float, ...]:
    """Return the times of the triggers that followed the pupil, from the first arming."""
    path = recording / "events.csv" if recording.is_dir() else recording
    if not path.is_file():
        raise problem(f"there is no {path}. Give a recording's folder.", "recording")
    try:
        rows = _rows(read_text(path, _LIMIT_MB).split("\n"))
    except InputError as error:
        raise problem(str(error), "recording") from error
    except (ValueError, csv.Error) as error:
        raise problem(f"{path} {error}. Give a recording's folder.", "recording") from error
    fired_s = sorted(time_s for time_s, kind, fired in rows if fired and kind in _LOCKED)
    if not fired_s:
        raise problem(f"{path} has no phase or tonic trigger. Give another.", "recording")
    armed_s = [time_s for time_s, kind, _ in rows if kind == "armed" and time_s <= fired_s[0]]
    began_s = min(armed_s, default=min(0, fired_s[0]))
    return tuple(round(time_s - began_s, 6) for time_s in fired_s)


def _rows(lines: list[str]) -> list[tuple[float, str, bool]]:
    wanted = ("time_s", "kind", "accepted")
    for start, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [name.strip(' "').lower() for name in line.split(delimiter)]
            if set(wanted) <= set(names):
                places = [names.index(name) for name in wanted]
                table = enumerate(csv.reader(lines[start + 1 :], delimiter=delimiter), start + 2)
                return [
                    _row([cells[place].strip().lower() for place in places], number)
                    for number, cells in table
                    if len(cells) > max(places) and "".join(cells).strip()
                ]
    raise ValueError("lacks the columns time_s, kind and accepted")


def _row(cells: list[str], line: int) -> tuple[float, str, bool]:
    try:
        time_s, accepted = (float(cell.replace(",", ".")) for cell in cells[::2])
    except ValueError:
        time_s = accepted = math.nan
    garbled = accepted == 1 and not re.fullmatch(r"[a-z0-9_ -]+", cells[1])
    if not math.isfinite(time_s) or accepted not in (0, 1) or garbled:
        raise ValueError(f"is damaged at line {line}")
    return time_s, cells[1], accepted == 1
