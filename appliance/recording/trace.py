"""A pupil trace in memory, and reading one from a plain CSV file."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.errors import InputError
from appliance.phase.events import Sample
from appliance.recording.format import HEADER, SAMPLES
from appliance.textfile import read_text

LIMIT_MB = 1000
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "."}


@dataclass(frozen=True)
class Trace:
    """Samples with rising times. `pupil` is NaN where it was lost.

    `unit` is "px", "mm" or "unknown"; `measure` is "diameter", "area" or "unknown".
    """

    time_s: NDArray[np.float64]
    pupil: NDArray[np.float64]
    unit: str = "unknown"
    measure: str = "unknown"
    frame: NDArray[np.int64] | None = None
    x: NDArray[np.float64] | None = None
    y: NDArray[np.float64] | None = None
    speed: NDArray[np.float64] | None = None

    def samples(self) -> Iterator[Sample]:
        """Yield the samples as a detector takes them."""

        def at(values: NDArray[np.float64] | None, row: int) -> float | None:
            return None if values is None or math.isnan(values[row]) else float(values[row])

        for row, time_s in enumerate(self.time_s):
            frame = row if self.frame is None else int(self.frame[row])
            others = (at(self.x, row), at(self.y, row), at(self.speed, row))
            yield Sample(float(time_s), at(self.pupil, row), frame, *others)


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself."""


def read_trace(path: Path, options: ReadOptions | None = None) -> Trace:
    """Read a recording's folder, or a table with the columns `time_s` and `pupil`."""
    path = path / SAMPLES if path.is_dir() else path
    lines = read_text(path, LIMIT_MB).split("\n")
    first, delimiter, names = _find_header(lines, path)
    columns = [names.index("time_s"), names.index("pupil")]
    times_s: list[float] = []
    sizes: list[float] = []
    for number, cells in enumerate(csv.reader(lines[first + 1 :], delimiter=delimiter), first + 2):
        if not "".join(cells).strip():
            continue
        if "".join(cells[len(names) :]).strip():
            raise InputError(f"{path}, line {number}: more cells than the header has names.")
        cells += [""] * (len(names) - len(cells))
        time_s, size = (_number(cells[column], path, number) for column in columns)
        if not time_s > (times_s[-1] if times_s else -math.inf):
            raise InputError(f"{path}, line {number}: time_s must rise. Sort or split the file.")
        times_s.append(time_s)
        sizes.append(size if size > 0 else math.nan)
    if all(map(math.isnan, sizes)):
        raise InputError(f"{path} holds no valid sample: pupil is empty or 0 in every row.")
    header = path.with_name(HEADER)
    about = json.loads(read_text(header, 10)) if path.name == SAMPLES and header.exists() else {}
    unit, measure = (about.get(key, "unknown") for key in ("pupil_unit", "pupil_measure"))
    return Trace(np.array(times_s), np.array(sizes), unit, measure)


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [name.strip(' "').lower() for name in line.split(delimiter)]
            if "time_s" in names and "pupil" in names:
                return index, delimiter, names
    raise InputError(f"{path} has no header row with the columns time_s and pupil. Add one.")


def _number(cell: str, path: Path, line: int) -> float:
    if cell.strip().lower() in _MISSING:
        return math.nan
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.inf
    if math.isinf(value):
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a number. Correct or empty it."
        )
    return value
