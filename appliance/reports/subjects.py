"""What every report on several subjects has: their points, their tests, and who is missing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.epochs import mean_band
from appliance.reports import wording
from appliance.reports.document import Report, label

POINTS_CAPTION = (
    "Each point is a subject. The black bar is their mean, with its 95 % interval if there are "
    "three or more."
)
TESTS_CAPTION = (
    "Two-sided t-tests with one value for each subject: paired within subjects, and Welch's "
    "between groups. Low to high is the 95 % interval of the difference. p holm is corrected over "
    "the tests of one family, which the file names."
)


def left_out_warnings(left_out: pd.DataFrame) -> list[str]:
    """Return a sentence for each row of `left_out.csv`."""
    return [
        f"Line {row.line} of the study, {row.source}, is left out. {row.problem}"
        for row in left_out.itertuples()
    ]


def add_left_out(report: Report, left_out: pd.DataFrame) -> None:
    """List the inputs that could not be used, if there are any."""
    for warning in left_out_warnings(left_out):
        report.warning(warning)
    if len(left_out):
        report.data("left_out", left_out)


def add_tests(report: Report, name: str, tests: pd.DataFrame, caption: str = "") -> None:
    """Show a table of t-tests with the least p first, if there are any."""
    if len(tests):
        shown = [
            "contrast",
            "figure",
            "rule",
            "subjects",
            "difference",
            "low",
            "high",
            "p",
            "p_holm",
        ]
        shown += ["family"] * (tests.family.nunique() > 1 and "rule" not in tests)
        table = tests.sort_values("p", kind="stable")[[one for one in shown if one in tests]]
        if "figure" in table:
            table["figure"] = table.figure.str.replace("_", " ")  # so that it can wrap
        report.table(name, table, f"{caption} {TESTS_CAPTION}".strip())
        report.data(name, tests)


def draw_subjects(
    axes: Any,
    table: pd.DataFrame,
    value: str,
    level: str = "group",
    colours: Mapping[str, str] | None = None,
    conditions: Sequence[str] = (),
) -> None:
    """Draw each subject's `value` in each condition, and beside them the mean with its interval.

    `table` has a row for each subject, condition and `level`. Lines join one subject's points.
    """
    if (table := table.dropna(subset=value)).empty:
        return
    levels = list(dict.fromkeys(table[level]))
    conditions = list(conditions or sorted(set(table.condition)))
    colours = colours or wording.colours(conditions)
    ids = {one: place for place, one in enumerate(dict.fromkeys(table.subject))}
    # Points are spread by subject, so that equal values do not hide each other.
    x = table.subject.map(ids) * 0.618 % 1 * 0.16 - 0.18
    own_cells = list(zip(table[level], table.condition, strict=True))
    cells = [cell for cell in product(levels, conditions) if cell in {*own_cells}]
    table = table.assign(_x=x + [cells.index(cell) for cell in own_cells])
    for _, own in table.sort_values("_x").groupby("subject"):
        axes.plot(own["_x"], own[value], color="0.82", linewidth=0.6, zorder=1)
    ticks = {}
    for place, (name, condition) in enumerate(cells):
        rows = table[(table[level] == name) & (table.condition == condition)]
        colour = colours[condition]
        face = "white" if wording.line_style(condition) != "-" else colour
        axes.plot(rows["_x"], rows[value], "o", color=colour, markerfacecolor=face, markersize=3.5)
        band = mean_band(rows[[value]].to_numpy(float))
        if len(rows) > 2:  # the interval of two values would dwarf the points
            axes.vlines(place + 0.15, band["low"], band["high"], "k", linewidth=1)
        axes.plot(place + 0.15, band["mean"], "k_", markersize=10, markeredgewidth=2)
        parts = [condition] * (len(conditions) > 1 or len(levels) == 1) + [name] * (len(levels) > 1)
        ticks[place] = "\n".join(label(part) for part in parts if part)
    inches = axes.get_position().width * axes.figure.get_figwidth()
    widest = max((len(line) for text in ticks.values() for line in text.split("\n")), default=0)
    if crowded := widest * len(ticks) > 12 * inches:
        ticks = {place: text.replace("\n", ", ") for place, text in ticks.items()}
    style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(list(ticks), list(ticks.values()), **style)
    axes.set_xlim(-0.6, np.max([0, *ticks]) + 0.6)
