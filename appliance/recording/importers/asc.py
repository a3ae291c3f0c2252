"""EyeLink's ASC, the text that `edf2asc` makes."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.textfile import read_lines
from appliance.core.trace import Trace
from appliance.recording.importers.eyelink import eyelink_trace
from appliance.recording.importers.options import LIMIT_MB, ReadOptions

_KEYWORD = re.compile(r"\*\* CONVERTED FROM|(MSG|START|SFIX [LR]|SBLINK [LR])\s+\d", re.IGNORECASE)
_FLAGS = re.compile(r"[.ICR]{3}|[.ICR]{5}", re.IGNORECASE)
_SAMPLE = re.compile(r"\d+(\.\d)?(\s+(-?\d+\.\d+|\.)){3,}(\s+[.ICR]{3,5}\b|\s+\.{3,5})")


def is_asc(path: Path, head: list[str]) -> bool:
    """Return whether a file's first lines are EyeLink's."""
    if any(_KEYWORD.match(line) or _SAMPLE.match(line) for line in head):
        return True
    bare = all(re.match(r"\d+(\.\d)?\s[-\d.\s]+$", line) for line in head if line.strip())
    return bare and ".asc" in [suffix.lower() for suffix in path.suffixes]


@dataclass
class _Seen:
    """What the lines so far have said. Each eye's samples are time, x, y and size in turn."""

    samples: dict[str, array[float]] = field(default_factory=dict)
    messages: list[tuple[float, str]] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    sides: list[str] = field(default_factory=list)
    on_screen: bool = False

    def note(self, line: str) -> None:
        word, *rest = line.upper().split() or [""]
        if word == "MSG" and (match := re.match(r"\S+\s+(\d+(?:\.\d+)?)\s*(.*)", line)):
            self.messages.append((float(match[1]), match[2].strip()))
        elif word == "PUPIL" and rest[:1] in (["AREA"], ["DIAMETER"]):
            self.measures.add(rest[0].lower())
        elif word in ("START", "SAMPLES"):  # every block says again which eyes it has
            self.sides = [side for side in ("left", "right") if side.upper() in rest] or self.sides
            self.on_screen = "GAZE" in rest


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read every recording block. Only the leading columns are the same in every mode."""
    seen, width = _Seen(), 0
    targets: list[tuple[array[float], int]] = []
    for number, line in enumerate(read_lines(path, LIMIT_MB), 1):
        if not "0" <= line[0] <= "9":
            if line[0].isalpha():  # indented numbers belong to a calibration report
                seen.note(line)
                targets = []
            continue
        cells = line.split()
        if not line.endswith("\n") and len(cells) < width:
            break  # the file was cut in mid-line
        if not targets:
            seen.sides = seen.sides or _sides(cells, path)
            stores = [seen.samples.setdefault(side, array("d")) for side in seen.sides]
            targets = list(zip(stores, (1, 4), strict=False))
        width = len(cells)
        try:
            for store, start in targets:
                x, y, size = cells[start : start + 3]
                store.extend(
                    (
                        float(cells[0]),
                        nan if x == "." else float(x),
                        nan if y == "." else float(y),
                        nan if size == "." else float(size),
                    )
                )
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} is no sample of "
                f"{len(targets)} eye(s). Convert the EDF again with edf2asc."
            ) from error
    eyes = {side: np.frombuffer(store).reshape(-1, 4) for side, store in seen.samples.items()}
    return [eyelink_trace(path, options, eyes, seen.messages, seen.measures, seen.on_screen)]


def _sides(cells: list[str], path: Path) -> list[str]:
    """Return the eyes of a file that has no header.

    With no header, the status flags tell one eye (3 characters) from two (5).
    """
    flags = next((cell for cell in cells if _FLAGS.fullmatch(cell)), "")
    if len(flags) == 5:
        return ["left", "right"]
    if flags or len(cells) < 7:
        return ["unknown"]
    raise InputError(
        f"{path} has no header, so its columns could be a second eye or velocities. "
        "Convert the EDF again with its events."
    )
