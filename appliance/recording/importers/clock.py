"""A trace's clock: which column holds it, its unit, calendar stamps, and stamps that repeat."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from appliance.core import cells
from appliance.core.cells import PER_SECOND, NotANumberError
from appliance.core.errors import InputError, listed
from appliance.core.table import Converter, Table
from appliance.core.trace import Floats, Trace, noted, rows_of, usual_step
from appliance.recording.importers.columns import is_time, named
from appliance.recording.importers.options import ReadOptions

_RATES_HZ = (4, 2500)  # under a factor of 1000 apart, so at most one unit fits
_DISORDER = 0.02
_MOST_SIGNALS = 8  # more rows to a stamp than this are a coarse clock, perhaps of two eyes
_SAME_RATE = 0.02
_HOUR_S, _DAY_S = 3600, 86400
_LAST_CHANGE_HOUR = 3  # daylight saving begins at night
_UNIX_S = (1e9, 2.2e9)  # the years 2001 to 2039
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4}|\d{8}),?[T _]+|0 days )?"
    # Only after a date can a time do without its colons.
    r"(?:(?P<h>\d\d|\d(?=:))(?(date)[-:.]?|:))?(?P<m>\d\d?)(?(date)[-:.]?|:)(?P<s>\d\d)"
    r"(?:[.,](?P<part>\d+)|(?(date)[-:_]?|:)(?P<ms>\d{3}))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<zone_h>[-+]\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d:\d\d:\d\d")  # in any other layout, whose refusal should say so


class Calendar:
    """Turns stamps such as "2024-03-01T10:00:00.250Z" or "10:00:00.25" into seconds."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._date, self._day, self._hours, self._last_s = "", 0, 0, 0.0

    def __call__(self, stamps: Sequence[str], lines: Sequence[int]) -> Floats:
        values = np.full(len(stamps), np.nan)
        for row, stamp in enumerate(stamps):
            try:
                values[row] = self._seconds(stamp.strip()) if stamp.strip() else math.nan
            except ValueError as error:
                raise NotANumberError(
                    f"{self._path}, line {lines[row]}: {stamp[:40]!r} is no date and time.",
                    "Write it as in 2024-03-01 10:00:00.250, or give --time-column none and --fps.",
                ) from error
        return values

    def _seconds(self, stamp: str) -> float:
        if not (found := _STAMP.fullmatch(stamp)):
            raise ValueError(stamp)
        hour, minute, second = int(found["h"] or 0), int(found["m"]), int(found["s"])
        if found["date"] and not found["h"]:  # a spreadsheet has cut off the seconds
            hour, minute, second = minute, second, 0
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"].upper() == "PM")
        if second > 60 or (found["h"] and minute > 59):
            raise ValueError(stamp)
        time_s = 3600 * hour + 60 * minute + float(f"{second}.{found['part'] or found['ms'] or 0}")
        if zone := found["zone_h"]:
            time_s -= 3600 * int(zone) + 60 * int(zone[0] + (found["zone_m"] or "0"))
        if found["date"] and found["date"] != self._date:
            self._day, self._date = self._next_day(found["date"]), found["date"]
        elif not found["date"] and self._last_s - time_s > _DAY_S - _HOUR_S:  # past midnight
            self._day += 1
        elif not found["h"] and _HOUR_S - 60 < self._last_s - time_s < _HOUR_S:
            self._hours += 1  # a spreadsheet has cut off the hours
        self._last_s = time_s
        return self._day * _DAY_S + self._hours * _HOUR_S + time_s

    def _next_day(self, date: str) -> int:
        """Return a date's day number. 01/02 may be in either order, so the nearer day is taken."""
        if not self._date:
            return next(iter(_days(date).values()))
        old, new = _days(self._date), _days(date)
        return self._day + min((new[order] - old[order] for order in old.keys() & new), key=abs)


def _days(date: str) -> dict[str, int]:
    """Return the days since 1970, for each order of day and month that makes a date."""
    texts = re.split("[-/.]", date.lower()) if len(date) != 8 or not date.isdigit() else []
    texts = texts or [date[:4], date[4:6], date[6:]]
    first, second, third = (_MONTHS.index(t) + 1 if t in _MONTHS else int(t) for t in texts)
    orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    if texts[1] in _MONTHS:
        del orders["mdy"]
    days = {}
    for order, parts in ({"ymd": (first, second, third)} if first > 31 else orders).items():
        with contextlib.suppress(ValueError):
            days[order] = (datetime.date(*parts) - datetime.date(1970, 1, 1)).days
    if not days:
        raise ValueError(date)
    return days


def first_stamp(table: Table, column: int | None) -> str:
    """Return a column's first cell if it is a calendar stamp, and otherwise ""."""
    if column is None:
        return ""
    own = ("".join(row[column : column + 1]) for row in islice(table.first_rows(), 20))
    return next((cell for cell in own if _STAMP.fullmatch(cell) or _CLOCK.search(cell)), "")


def daylight_saving(path: Path, stamp: str, time_s: Floats) -> list[str]:
    """Note an hour that stamps like `stamp` skip, and refuse one that they repeat.

    With no time zone, nothing tells a change of the clocks from a pause, so the gap stays.
    """
    found = _STAMP.fullmatch(stamp)
    if not found or found["zone_h"] or stamp.upper().endswith(("Z", "UTC")):
        return []
    fix = "add the time zone to each stamp, as in +01:00, or give --time-column none and --fps."
    steps_s, notes = np.diff(time_s), []
    for row in np.flatnonzero((abs(steps_s) > _HOUR_S - 61) & (steps_s < 2 * _HOUR_S)):
        step_s, hour = steps_s[row], math.ceil(time_s[row] / _HOUR_S)
        where = f"{time_s[row] - time_s[0]:.1f} s after the first sample"
        if -_HOUR_S <= step_s < 0 and hour % 24 <= _LAST_CHANGE_HOUR + 1:
            raise InputError(
                f"{path}: the time goes back by an hour, {where}, as when daylight saving ends. "
                f"Do not sort the rows, but {fix}"
            )
        at_night = hour % 24 <= _LAST_CHANGE_HOUR and (hour + 1) * _HOUR_S <= time_s[row + 1]
        if at_night or _HOUR_S <= step_s <= _HOUR_S + 1:
            notes.append(
                f"Its stamps skip an hour, {where}, and this was kept as a gap. If daylight "
                f"saving began then, all later times are an hour late: {fix}"
            )
    return notes


def converters(table: Table, column: int | None) -> dict[int, Converter]:
    """Return what `Table.read` needs to read this column as times."""
    return {column or 0: Calendar(table.path)} if first_stamp(table, column) else {}


def find_time(table: Table, options: ReadOptions, *keys: str) -> tuple[int | None, list[str]]:
    """Return the column of times, if any, and a note of any choice. `keys` are a maker's names."""
    if options.no_clock:
        return None, []
    if options.time_column:
        return named(table, options.time_column, "time"), []
    if (column := table.find(*keys)) is not None:
        return column, []
    found = [column for column, name in enumerate(table.keys) if is_time(name)]
    found = [column for column in found if table.names[column].lower() == "time_s"] or found
    if len(found) == 1:
        return found[0], []
    clocks = {
        column: times
        for column in found or like_times(table)
        if table.head and (times := _rising(table, column)) is not None
    }
    if not found and options.fps:
        rates_hz = {
            table.names[c]: rate_of("s" if first_stamp(table, c) else table.names[c], times)
            for c, times in clocks.items()
        }
        return None, other_rate(rates_hz, options)
    lengths = {c: s for c, times in clocks.items() if (s := _length_s(table, c, times, options))}
    if not found and not lengths:
        return None, []
    if not lengths or max(lengths.values()) > (1 + _SAME_RATE) * min(lengths.values()):
        names = listed(table.names[column] for column in lengths or found)
        raise InputError(
            f"{table.path}: the time could be any of {names}. Choose with --time-column."
        )
    # A calendar stamp says when a row was written, and a number usually when it was sampled.
    column = min(lengths, key=lambda c: (bool(first_stamp(table, c)), clocks[c][0] > _UNIX_S[0]))
    return column, [f"Its times were taken from {table.names[column]}. Choose with --time-column."]


def like_times(table: Table) -> list[int]:
    """Return every column whose name suggests a time."""
    return [column for column, name in enumerate(table.keys) if "time" in name or name == "date"]


def _rising(table: Table, column: int) -> Floats | None:
    """Return a column's times, unless they stand still or go back."""
    try:
        times = table.read([column], converters=converters(table, column)).numbers[column]
    except InputError:
        return None
    steps = np.diff(times)
    return times if (steps >= 0).all() and steps.any() else None


def rate_of(name: str, times: Floats) -> float | None:
    """Return the rate in Hz that these times would give, or None if they look like no clock."""
    steps, stated = np.diff(times), cells.time_unit(name)
    if not (steps >= 0).all() or not steps.any() or (not stated and (steps == 1).all()):
        return None
    units = [stated] if stated else _units_that_fit(times, "s", "ms", "us", "ns")
    return PER_SECOND[units[0]] / usual_step(times) if units else None


def other_rate(rates_hz: Mapping[str, float | None], options: ReadOptions) -> list[str]:
    """Return a note if `--fps` times the trace, though nothing in the file gives that rate."""
    known = {name: rate_hz for name, rate_hz in rates_hz.items() if rate_hz}
    if not options.fps or options.no_clock or any(_agree(hz, options) for hz in known.values()):
        return []
    return [
        f"It was timed at the {options.fps:g} Hz of --fps, but its {name} gives {rate_hz:.4g} Hz. "
        "If the file is right, change --fps or name its times with --time-column."
        for name, rate_hz in known.items()
    ][:1]


def _agree(rate_hz: float, options: ReadOptions) -> bool:
    return options.fps is not None and abs(rate_hz / options.fps - 1) <= _SAME_RATE


def _units_that_fit(times: Floats, *units: str) -> list[str]:
    step = usual_step(times)
    return [u for u in units if _RATES_HZ[0] * step <= PER_SECOND[u] <= _RATES_HZ[1] * step]


def _length_s(table: Table, column: int, times: Floats, options: ReadOptions) -> float | None:
    """Return how long the trace lasts by this column, or None if it is no usable clock."""
    try:
        unit = unit_of(table, column, times, options, "s")
    except InputError:
        return None
    steps = np.diff(times)
    # A column that steps once a trial is no clock of the samples.
    return (
        float(steps.sum()) / PER_SECOND[unit]
        if steps[steps > 0].min() <= PER_SECOND[unit]
        else None
    )


def unit_of(table: Table, column: int, times: Floats, options: ReadOptions, *usual: str) -> str:
    """Return the unit that the name or the option gives, or the `usual` one that fits the rate."""
    if first_stamp(table, column):
        return "s"
    path, name = table.path, table.names[column]
    stated = cells.time_unit(name)
    if stated and options.time_unit not in (None, stated):
        raise InputError(f"{path}: {name!r} is in {stated}. Leave out --time-unit, or rename it.")
    if unit := stated or options.time_unit or next(iter(_units_that_fit(times, *usual)), None):
        return unit
    for unit in _units_that_fit(times, "ms", "us", "ns"):  # the date or --fps may settle it
        is_date = _UNIX_S[0] < times[0] / PER_SECOND[unit] < _UNIX_S[1]
        if is_date or _agree(PER_SECOND[unit] / usual_step(times), options):
            return unit
    if len(times) > 2 and not np.ptp(times):
        raise _standing_still(path)
    raise InputError(
        f"{path} does not say whether {name!r} is in seconds, milliseconds or microseconds. "
        "Give --time-unit s, ms or us; or set it aside with --time-column none and --fps."
    )


def seconds(times: Floats, unit: str, origin: float = 0.0) -> Floats:
    """Return times in seconds from `origin`, to the microsecond as a recording keeps them."""
    if unit == "s" and not origin:
        return times
    return np.round((times - origin) / PER_SECOND[unit], 6)


def note_unused_fps(trace: Trace, options: ReadOptions) -> Trace:
    """Say that a file's own clock was used in place of `--fps`, and whether the two agree."""
    if not options.fps or not (np.diff(trace.time_s) > 0).any():
        return trace
    rate_hz = 1 / usual_step(trace.time_s)
    if _agree(rate_hz, options):
        return noted(trace, "It has its own times, so --fps was not used.")
    return noted(
        trace,
        f"Its own clock gives {rate_hz:.4g} Hz, not the {options.fps:g} Hz of --fps, and the clock "
        "was used. To use --fps instead, add --time-column none.",
    )


def spread(trace: Trace, path: Path) -> Trace:
    """Space out the samples that share a stamp, where the stamps are coarser than the samples."""
    steps = np.diff(trace.time_s)
    same = steps == 0
    if same.sum() <= max(2, _DISORDER * len(steps)) or (steps < 0).any():
        return trace
    if same.all():
        raise _standing_still(path)
    _check_one_signal(trace, same, path)
    tick_s = float(np.median(steps[~same]))
    runs = np.split(trace.time_s, np.flatnonzero(steps > 2.5 * tick_s) + 1)
    time_s = np.round(np.concatenate([_spread_run(run, tick_s) for run in runs]), 6)
    return noted(
        replace(trace, time_s=time_s),
        f"Its time stamps step by {1000 * tick_s:.4g} ms, which is coarser than its samples, so "
        f"these were spaced evenly between them, at {1 / usual_step(time_s):.4g} Hz.",
    )


def _standing_still(path: Path) -> InputError:
    return InputError(
        f"{path}: every row has the same time. Name another --time-column, or give "
        "--time-column none and the rate with --fps."
    )


def _check_one_signal(trace: Trace, same: np.ndarray, path: Path) -> None:
    """Refuse rows that share a time because each was written twice, or once for each eye."""
    change = np.nan_to_num(abs(np.diff(trace.pupil)))
    per_stamp = round(len(same) / (~same).sum())
    per_stamp = per_stamp if per_stamp <= _MOST_SIGNALS else 2
    across = np.nan_to_num(abs(trace.pupil[per_stamp:] - trace.pupil[:-per_stamp]))
    if not change[same].any() and np.count_nonzero(change) > 10:
        cause = "repeat the row before them. Delete the repeated rows"
    elif per_stamp > 1 and np.median(change[same]) > 2 * np.median(across) + 1e-12:
        cause = (
            "share their time with a row of another size, as two eyes or two subjects would. "
            "Write left or right in a column named eye, or split the file"
        )
    else:
        return
    raise InputError(f"{path}: {same.sum()} rows {cause}.")


def _spread_run(stamps_s: Floats, tick_s: float) -> Floats:
    """Return a time for each row, where several rows share a stamp.

    The first row with each new stamp was taken about then, and the rest lie evenly between.
    """
    rows, new = np.arange(len(stamps_s)), np.flatnonzero(np.diff(stamps_s)) + 1
    if len(new) == len(rows) - 1:
        return stamps_s
    if len(new) < 2:
        before = rows - np.searchsorted(stamps_s, stamps_s)
        return np.asarray(
            stamps_s + before * min(tick_s, *np.diff(stamps_s)[new - 1], 1e9) / len(rows)
        )
    since_s = stamps_s[new] - stamps_s[0]
    period_s, start_s = np.polyfit(new, since_s, 1)
    if abs(start_s + period_s * new - since_s).max() < period_s:  # one steady rate fits them all
        return np.asarray(stamps_s[0] + start_s * (start_s > period_s / 2) + period_s * rows)
    first_s = max(0, since_s[0] - period_s * new[0])
    last_s = since_s[-1] + min(tick_s, period_s * (len(rows) - new[-1]))
    return np.asarray(
        stamps_s[0] + np.interp(rows, [0, *new, len(rows)], [first_s, *since_s, last_s])
    )


def in_order(trace: Trace, path: Path, repeats_are_usual: bool = False) -> Trace:
    """Drop the few samples that a tracker wrote twice or late. Refuse a clock that jumps back."""
    steps = trace.time_s[1:] - np.maximum.accumulate(trace.time_s)[:-1]
    back = steps < 0
    if back.any() and (steps.min() < -1 or back.sum() > max(1, _DISORDER * len(steps))):
        raise InputError(
            f"{path}: time runs backwards in {back.sum()} samples, first after "
            f"{trace.time_s[int(np.argmax(back))]:.3f} s. If the file joins several recordings, "
            "export each by itself."
        )
    count = len(trace.time_s)
    trace = rows_of(trace, np.r_[True, ~back]) if back.any() else trace
    trace = trace if repeats_are_usual else spread(trace, path)
    if not (rising := np.r_[True, np.diff(trace.time_s) > 0]).all():
        trace = rows_of(trace, rising)
    if dropped := count - len(trace.time_s):
        note = f"{dropped} samples were dropped, because their time repeats or runs backwards."
        return noted(trace, note)
    return trace
