"""Finds which columns hold the time, the size and the gaze, from their names or the options."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from appliance.core.cells import TIME_UNIT
from appliance.core.errors import InputError, listed
from appliance.core.table import Table, key
from appliance.recording.importers.options import ReadOptions

_TIME = re.compile(
    rf"(?:times?|timestamps?|t)(?:(?:in)?(?:{TIME_UNIT}))?|secs?|(?:milli)?seconds|ms"
)
_SIZE = re.compile(
    r"(?P<before>left|right|l|r)?(?:eye)?"
    r"(?P<what>(?:pupil)?(?:mapped)?(?:size|diameter|diam|dia|area)?|diameterpupil)"
    r"(?P<after>left|right|l|r)?(?:eye)?(?:in)?(?P<unit>mm2?|px2?|pixels?2?|au)?"
)
_GAZE = (
    r"(?:et)?(?P<before>left|right|l|r)?(?:eye)?(?:gaze(?:point)?|por|pupil|cent(?:er|re))?"
    r"(?P<middle>left|right)?{axis}(?:pos|coordinate)?(?P<after>left|right|l|r)?"
    r"(?:px|pixels?|deg|degrees)?"
)
_EYES = {"l": "left", "r": "right"}


@dataclass(frozen=True)
class Size:
    """A column of sizes, and what its name says about them."""

    column: int
    eye: str = "unknown"
    measure: str = "unknown"
    unit: str = "unknown"


def is_time(name: str) -> bool:
    """Return whether a column's key means time."""
    return _TIME.fullmatch(name) is not None


def is_size(name: str) -> bool:
    """Return whether a column's key means the pupil's size. A bare "left" or "right" does."""
    match = _SIZE.fullmatch(name)
    return bool(match and (match["what"] not in ("", "mapped") or name.startswith(("le", "ri"))))


def named(table: Table, name: str | None, role: str) -> int | None:
    """Return the column that an option names, or numbers from 1."""
    if name is None:
        return None
    if table.names.count(name) == 1:
        return table.names.index(name)
    if (column := table.find(key(name))) is not None:
        return column
    if name.isdecimal() and len(name) < 6 and 0 < int(name) <= len(table.names):
        return int(name) - 1
    raise InputError(
        f"{table.path} has no {name!r}. Give --{role}-column one of: {listed(table.names, 40)}."
    )


def size_columns(table: Table, options: ReadOptions, known: Sequence[Size] = ()) -> list[Size]:
    """Return the column of sizes, or one for each eye. `known` are those that a format defines."""
    if (column := named(table, options.pupil_column, "pupil")) is not None:
        own = (size for size in known if size.column == column)
        return [next(own, size_of(column, table.names[column]))]
    if not known and not options.eye and (column := table.find("pupil")) is not None:
        return [Size(column)]
    found = [size_of(c, table.names[c]) for c, name in enumerate(table.keys) if is_size(name)]
    found = [size for size in found if table.keys[size.column] not in _EYES.values()] or found
    if known:
        found = [size for size in known if size.unit == (options.unit or "mm")] or list(known)
    elif (column := table.find("pupil")) is not None and all(s.eye == "unknown" for s in found):
        return [Size(column)]
    for fact in ("unit", "measure"):
        found = [size for size in found if getattr(size, fact) == getattr(options, fact)] or found
    if not found:
        raise InputError(
            f"{table.path} has nothing named like a pupil size. "
            f"Give --pupil-column one of: {listed(table.names, 40)}."
        )
    if sorted(size.eye for size in found) == ["left", "right"]:
        return found
    found = [size for size in found if size.eye == options.eye] or found
    if len(found) > 1:
        names = listed(table.names[size.column] for size in found)
        raise InputError(
            f"{table.path}: the pupil could be any of {names}. Choose with --pupil-column."
        )
    return found


def gaze_columns(table: Table, options: ReadOptions, eye: str) -> tuple[int | None, int | None]:
    """Return the columns of an eye's position, if their names leave no doubt."""
    if options.x_column:
        return named(table, options.x_column, "x"), named(table, options.y_column, "y")
    for side in (eye, "unknown"):
        xs, ys = (_gaze(table, axis, side) for axis in "xy")
        for pair in zip(xs, ys, strict=False):
            if len(xs) == len(ys) == 1 or gaze_unit(table.names[pair[0]]) == (
                options.gaze_unit or "deg"
            ):
                return pair
    return None, None


def gaze_unit(name: str) -> str:
    """Return the unit that a position's name gives."""
    if key(name).endswith(("deg", "degrees")):
        return "deg"
    return "px" if key(name).endswith(("px", "pixel", "pixels")) else "unknown"


def _gaze(table: Table, axis: str, eye: str) -> list[int]:
    matches = (re.fullmatch(_GAZE.format(axis=axis), name) for name in table.keys)
    return [column for column, match in enumerate(matches) if match and eye_of(match) == eye]


def eye_of(match: re.Match[str]) -> str:
    """Return the eye that a name's match gives."""
    side = match["before"] or match["after"] or match.groupdict().get("middle")
    return _EYES[side[0]] if side else "unknown"


def words_in(name: str) -> set[str]:
    """Return a name's words in lower case: "leftPupil_X" has left, pupil and x."""
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def size_of(column: int, name: str) -> Size:
    """Return what a name says about a column of sizes."""
    sides = {_EYES[word[0]] for word in words_in(name) & {*_EYES, *_EYES.values()}}
    name = key(name)
    match = _SIZE.fullmatch(name)
    squared = name.endswith(("mm2", "px2", "pixel2", "pixels2"))
    area, diameter = "area" in name or squared, "diam" in name or bool(match and "dia" in name)
    unit = re.search(r"(mm|px|pixels?)2?$", name)
    if match and unit and not area:  # a size in mm or px is a length
        diameter = True
    return Size(
        column,
        eye_of(match) if match else min(sides) if len(sides) == 1 else "unknown",
        "unknown" if area == diameter else "area" if area else "diameter",
        "unknown" if not unit else "mm" if unit[1] == "mm" else "px",
    )
