"""Columns that say something about each row: whether its size is valid, and what happened."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from appliance.core.cells import flag_value
from appliance.core.errors import listed
from appliance.core.table import Rows, Table
from appliance.core.trace import Floats
from appliance.recording.importers.columns import Size, eye_of, named, size_of, words_in
from appliance.recording.importers.options import ReadOptions

Flags = NDArray[np.bool_]

_SIDE = r"(?P<{}>left|right|l|r)?(?:eye)?"
_VALIDITY = re.compile(
    rf"(?:et|data|sample)?{_SIDE.format('before')}"
    r"(?P<pupil>pupil(?:diameter|size|area)?|diameter)?"
    rf"{_SIDE.format('middle')}(?:is)?"
    r"(?(pupil)(?:valid(?:ity)?|ok|found|detected)|valid(?:ity)?)"
    rf"(?:code|flag|pupil|sample)?{_SIDE.format('after')}"
)
_BLINK = re.compile(
    rf"{_SIDE.format('before')}(?:is|in|likely)?"
    r"(?:blink(?:s|ing|flag|detected)?|invalid|trackloss|(?:pupil)?missing|eyes?closed)"
    rf"{_SIDE.format('after')}"
)
_CATEGORY = re.compile(f"{_SIDE.format('before')}category(?P<after>left|right)")  # BeGaze's
_LIKE_A_FLAG = {
    *("valid", "validity", "blink", "detected", "found", "ok", "quality", "status"),
    *("outlier", "artifact", "artefact", "interpolated"),
}
_LIKE_LABELS = {"stim", "stimulus", "label", "phase", "event", "trigger", "ttl", "marker"}
_IDLE = ("-1", "255", "no_event", "no event", "noevent")  # where it fills most of the rows
_LOW_CONFIDENCE = 0.5
_GAZEPOINT_VALIDITY = {
    f"{side}{size}": f"{side}{valid}"
    for side in "lr"
    for size, valid in (("pd", "pv"), ("pmm", "pmmv"), ("pupild", "pupilv"))
}
_TOBII_WORST_VALID, _TOBII_NOT_FOUND = 1, 4  # the older trackers' codes begin at 0, for certain
_EVENT = re.compile(
    r"(?:studio|slide|user|external|keypress)?events?(?:name|label|code|marker|id)?"
    r"|(?:live)?markers?(?:name)?|(?:sample)?messages?|msg|annotations?"
    r"|trig(?:ger)?(?:s|code|value|\d+)?|ttl(?:in)?\d*"
)
_DETAILS = {
    "event": "eventvalue",
    "studioevent": "studioeventdata",
    "slideevent": "sourcestimuliname",
    "markername": "markerdescription",
}


def flag_columns(table: Table, size: Size) -> list[int]:
    """Return the columns that say whether a size is valid, or taken in a blink."""
    keys = table.keys

    def fitting(pattern: re.Pattern[str]) -> list[tuple[int, re.Match[str]]]:
        found = [(c, m) for c, name in enumerate(keys) if (m := pattern.fullmatch(name))]
        return [(c, match) for c, match in found if eye_of(match) in ("unknown", size.eye)]

    name = keys[size.column]
    own = (_GAZEPOINT_VALIDITY.get(name), f"{name}valid", f"{name}validity")
    valid = fitting(_VALIDITY)
    # Where the pupil has a flag of its own, the eye's is about the gaze.
    columns = [c for c, key in enumerate(keys) if key in own]
    columns = columns or [c for c, match in valid if match["pupil"]] or [c for c, _ in valid]
    columns += [c for c, _ in valid if keys[c] == "valid" and c not in columns]
    return columns + [c for c, _ in fitting(_BLINK) + fitting(_CATEGORY)]


def unread_flags(table: Table, size: Size, pupil: Floats, confidence: Floats | None) -> list[str]:
    """Name what may mark lost sizes, or may be about something else, such as the task."""
    notes = [
        f"Its column {name} was not used. If it marks lost sizes, rename it valid or blink."
        for column, name in enumerate(table.names)
        if (words := words_in(name)) & _LIKE_A_FLAG
        and not words & {"gaze", "cue"}
        and (size.eye == "unknown" or size_of(column, name).eye in ("unknown", size.eye))
    ][:1]
    if confidence is not None and (confidence > _LOW_CONFIDENCE).any():
        doubtful = np.isfinite(pupil[confidence < _LOW_CONFIDENCE]).sum()
        note = f"{doubtful} of its sizes have a confidence under {_LOW_CONFIDENCE}, and were kept."
        notes += [note] * bool(doubtful)
    return notes


def unread_labels(table: Table) -> list[str]:
    """Name the columns that may hold events, of a table that has none by the usual names."""
    names = [name for name in table.names if words_in(name) & _LIKE_LABELS] if table.head else []
    return [f"For events from {listed(names)}, name one with --event-column."] * bool(names)


def _values(rows: Rows, column: int) -> Floats:
    """Return a column of flags as numbers, with infinity for a word that is not known."""
    if column in rows.numbers:
        return rows.numbers[column]
    known = {c: 1.0 if c.lower() == "blink" else flag_value(c) for c in set(rows.texts[column])}
    return np.fromiter(map(known.__getitem__, rows.texts[column]), float, len(rows.texts[column]))


def mark_lost(
    table: Table, rows: Rows, pupil: Floats, columns: Sequence[int], of_all_eyes: Sequence[int]
) -> list[str]:
    """Blank the sizes that these columns call invalid, and return notes of it."""
    notes, keys = [], table.keys
    for column in columns:
        values, key = _values(rows, column), keys[column]
        top = float(np.nanmax(values, initial=0))
        if _CATEGORY.fullmatch(key):
            lost, known = values == 1, True
        elif _BLINK.fullmatch(key):
            lost, known = values > 0.5, top <= 1
        elif "validity" in key and _are_tobii_codes(keys, rows, column, of_all_eyes):
            lost, known = (values > _TOBII_WORST_VALID) | (values < 0), top <= _TOBII_NOT_FOUND
        else:
            lost, known = values <= 0, top <= 1 or (key == "valid" and top < np.inf)
        if not known:
            notes.append(f"Its column {table.names[column]} has unknown codes, and was not used.")
            continue
        if count := np.isfinite(pupil[lost]).sum():
            notes.append(f"Its column {table.names[column]} marks {count} of its sizes as lost.")
        pupil[lost] = np.nan
    return notes


def _are_tobii_codes(keys: list[str], rows: Rows, column: int, columns: Sequence[int]) -> bool:
    """Say whether a column holds Tobii's validity codes, and not flags.

    0 is good among Tobii's codes, and bad among flags. Flags have a 1 and nothing higher.
    """
    top = max(np.nanmax(_values(rows, c), initial=0) for c in columns if "validity" in keys[c])
    words = column in rows.texts and str(rows.texts[column][0])[:1].isalpha()
    return bool(top > 1 or (top == 0 and "pupil" not in keys[column] and not words))


def event_columns(table: Table, options: ReadOptions, *more_keys: str) -> dict[int, int | None]:
    """Return each column of events, with the column of its details if there is one."""
    keys, chosen = table.keys, named(table, options.event_column, "event")
    return {
        column: keys.index(_DETAILS[name]) if _DETAILS.get(name) in keys else None
        for column, name in enumerate(keys)
        if (
            column == chosen
            if options.event_column
            else _EVENT.fullmatch(name) or name in more_keys
        )
    }


def find_events(
    table: Table,
    rows: Rows,
    columns: dict[int, int | None],
    trial: int | None,
    sizeless: Flags,
    steady: Flags,
) -> tuple[list[tuple[int, str]], Flags, list[str]]:
    """Return each event's row and text, the rows that hold an event and no sample, and notes.

    A label that stands in row after row is one event, at its first row. `steady` says of each
    row but the first whether it follows the one before as a sample would.
    """
    found: list[tuple[int, str]] = []
    event_only, notes = np.zeros(len(sizeless), bool), []
    for column, detail in columns.items():
        cells, name = rows.texts[column], table.names[column]
        values = {cell: flag_value(cell) for cell in set(cells)}
        numbers = [value for value in values.values() if np.isfinite(value)]
        restless = len(numbers) == len(values) > 2 and np.mean(_equals_previous(cells)) < 0.5
        if sum(value % 1 != 0 for value in numbers) > 20 or (restless and len(cells) > 100):
            notes.append(f"Its column {name} holds a signal and no codes, so it gave no events.")
            continue
        for cell in values:
            unwired = len(values) == len(numbers) == 1 and trial is None  # a line that never moves
            if unwired or (cell.lower() in _IDLE and np.mean(cells == cell) > 0.5):
                values[cell] = 0
        binary = all(value in (0, 1) or np.isnan(value) for value in values.values())
        texts = {cell: _label(cell, value, name * binary) for cell, value in values.items()}
        labels = np.array([texts[cell] for cell in cells], dtype=object)
        marked = labels != ""
        if detail is not None:
            labels[marked] += " " + rows.texts[detail][marked]
        again = np.zeros(len(labels), bool)
        telling = marked | ~sizeless  # a label may lapse where the size does
        again[telling] = marked[telling] & _equals_previous(labels[telling])
        held = (again & ~sizeless).sum() > marked.sum() / 4
        if trial is not None:
            again &= _equals_previous(rows.texts[trial])
        run = np.cumsum(~again & telling)
        sampled = marked & ~sizeless | again & _equals_previous(labels) & np.r_[False, steady]
        own_rows = marked & ~held & ~np.isin(run, run[sampled])
        event_only |= own_rows
        starts = np.flatnonzero(marked & ~again | own_rows)
        found += [(int(row), labels[row].strip()) for row in starts]
    return sorted(found), event_only, notes


def _label(cell: str, value: float, name: str) -> str:
    """Return "" for no event, or else any `name` that stands for the column's 1, or the cell."""
    if value == 0 or np.isnan(value):
        return ""
    return name or re.sub(r"^(\d+)[.,]0+$", r"\1", normalize("NFC", cell))


def _equals_previous(cells: NDArray[Any]) -> Flags:
    return np.asarray(np.r_[False, cells[1:] == cells[:-1]][: len(cells)], bool)
