"""The cells of a table: numbers with a decimal point or comma, units of time, and safe text."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Floats

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60}
TIME_UNIT = (
    "(?P<s>s|secs?|seconds?)|(?P<ms>ms|msecs?|millis|milliseconds?)"
    "|(?P<us>us|usecs?|microseconds?)|(?P<ns>ns|nanoseconds?)|(?P<min>mins?|minutes?)"
)
# Such as #DIV/0!, #NAME? and #N/A, which a spreadsheet spells in its user's language.
SHEET_ERROR = re.compile(r"#(?:[¡¿]?[\w/.]+[!?]|N/?[ADV])", re.IGNORECASE)

_FORMULA = re.compile(r"\s*[-=+@]|[\t']")  # a spreadsheet may drop leading spaces
_CONTROLS = re.compile(r"[\x01-\x08\x0a-\x1f\x7f-\x9f]")  # they would steer a terminal
_MISSING = (
    *("", "nan", "na", "n/a", "null", "none", ".", "-", "--", "\u2013", "\u2014"),
    *("#n/a", "#nv", "#n/d", "#n/b"),  # a spreadsheet's, in several languages
    *("-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)"),  # as Windows programs print NaN
)
_WORDS = {
    **dict.fromkeys(_MISSING, math.nan),
    **dict.fromkeys(
        ("true", "yes", "y", "valid", "t", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0
    ),
    **dict.fromkeys(("false", "no", "n", "invalid", "f", "falsch", "faux", "falso", "onwaar"), 0.0),
}
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")


class NotANumberError(InputError):
    """A cell holds text where a number belongs. `column` is its place in the table.

    Its arguments are the cause and the fix, so that a caller can give another fix.
    """

    column: int | None = None

    def __str__(self) -> str:
        return " ".join(self.args)


def as_cell(text: str) -> str:
    """Return text on one line, with an apostrophe before what a spreadsheet would run."""
    text = _CONTROLS.sub("\ufffd", " ".join(text.replace("\0", "").splitlines()))
    return f"'{text}" if _FORMULA.match(text) else text


def from_cell(cell: str) -> str:
    """Undo `as_cell`."""
    return cell.removeprefix("'")


def time_unit(name: str) -> str | None:
    """Return the unit that a name ends in. "times" is a plural, and "time_s" is in seconds."""
    name = re.sub("[\u00b5\u03bc]", "u", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    last = (re.findall(r"[a-z]+", name) or [""])[-1]
    match = re.fullmatch(rf"(?:(?:time|timestamp)(?=..))?(?:{TIME_UNIT})", last)
    return match.lastgroup if match else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a finite number."""
    try:
        return math.isfinite(float(cell.replace(",", ".")))
    except ValueError:
        return False


class Numbers:
    """Converts one file's cells, and remembers its decimal marks so that `check` can judge them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._point = self._sure_comma = False
        self._comma: tuple[int, str] | None = None

    def convert(self, cells: Sequence[str], lines: Sequence[int], flags: bool = False) -> Floats:
        """Return the numbers, with NaN for missing ones. `flags` may also be words like "yes"."""
        text, plain = "".join(cells), cells
        if "," in text:
            commas = (pair for pair in zip(lines, cells, strict=True) if "," in pair[1])
            self._comma = self._comma or next(commas)
            self._sure_comma = self._sure_comma or any(
                "," in cell and not _THOUSANDS.fullmatch(cell) for cell in cells
            )
            plain = [cell.replace(",", ".") for cell in cells]
        if "." in text and not self._point:
            self._point = any("." in cell and cell.strip() != "." for cell in cells)
        try:
            values = np.array([float(cell or "nan") for cell in plain], dtype=np.float64)
        except ValueError:
            values = np.array([_parse_odd_number(cell, flags) for cell in plain], dtype=np.float64)
        if "_" in text:  # Python reads 1_2 as 12
            values[["_" in cell for cell in cells]] = np.inf
        if (wrong := np.abs(values) > 1e30).any():
            row = int(np.argmax(wrong))
            raise NotANumberError(
                f"{self._path}, line {lines[row]}: {cells[row][:40]!r} is not a number.",
                "Correct or empty it.",
            )
        return values

    def check(self, commas_are_decimal: bool) -> None:
        """Refuse a file in which a comma may have separated thousands."""
        if self._comma and (self._point or not (self._sure_comma or commas_are_decimal)):
            line, cell = self._comma
            raise InputError(
                f"{self._path}, line {line}: in {cell[:40]!r} the comma could be a decimal comma "
                "or a thousands separator. Save the file with decimal points and no separators."
            )


def flag_value(cell: str) -> float:
    """Return a number, 1 or 0 for a word like "yes" or "no", NaN if empty, or else infinity."""
    return _parse_odd_number(cell.replace(",", "."), flags=True)


def _parse_odd_number(cell: str, flags: bool) -> float:
    try:
        return float(cell.replace("\u2212", "-"))
    except ValueError:
        value = _WORDS.get(cell.strip().lower(), math.inf)
        return value if flags or math.isnan(value) else math.inf
