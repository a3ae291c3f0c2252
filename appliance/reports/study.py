"""The first part of a study's report: a row and a small trace for each recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.subjects import LABELS, Labels
from appliance.core.trace import Trace
from appliance.reports.document import Report
from appliance.reports.quality import outline

_WIDTH, _HEIGHT = 180, 40
_FIGURES = ("duration_s", "rate_hz", "valid_percent", "lost_percent", "blinks", "lights", "faults")
_HEADS = {
    "source": "Recording",
    "subject": "Subject",
    "session": "Session",
    "group": "Group",
    "minutes": "Minutes",
    "valid_percent": "Valid (%)",
    "fired": "Fired",
    "shams": "Shams",
    "answered_percent": "Answered (%)",
    "lights": "Lights",
}


@dataclass(frozen=True)
class RecordingQuality:
    """One recording's quality `figures`, and its small trace as SVG."""

    name: str
    labels: Labels
    unit: str
    figures: dict[str, Any]
    picture: bytes


def small_trace(records: Sequence[Trace]) -> bytes:
    """Return a picture of a whole input. A red strip under it shows where the pupil was lost."""
    starts_s = np.cumsum([0, *(1.01 * np.ptp(one.time_s) for one in records)])
    time_s = np.concatenate(
        [one.time_s - one.time_s[0] + s for one, s in zip(records, starts_s, strict=False)]
    )
    pupil, scale = np.concatenate([one.pupil for one in records]), _WIDTH / time_s[-1]
    x, size = outline(time_s, pupil, _WIDTH)
    low, high = np.nanmin(size), np.nanmax(size)
    y = 1 + (_HEIGHT - 7) * (high - size) / ((high - low) or 1)
    seen = np.isfinite(y)
    moves = np.where(np.r_[False, seen[:-1]], "L", "M")[seen]
    path = "".join(map("{}{:.1f} {:.1f}".format, moves, scale * x[seen], y[seen]))
    column = np.minimum(scale * time_s, _WIDTH - 1).astype(int)
    lost = np.bincount(column, np.isnan(pupil)) / np.maximum(np.bincount(column), 1)
    strip = "".join(
        f'<rect x="{at}" y="{_HEIGHT - 4}" width="1" height="4" opacity="{lost[at]:.2f}"/>'
        for at in np.flatnonzero(lost > 0.01)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}">'
        f'<path d="{path}" fill="none" stroke="#1b2028" stroke-width=".6"/>'
        f'<g fill="#b3261e">{strip}</g></svg>'
    ).encode()


def add_recordings(
    report: Report, checked: Sequence[RecordingQuality], unread: pd.DataFrame
) -> pd.DataFrame:
    """Add the table of recordings, and return it. Those that could not be read come first."""
    checked = sorted(checked, key=lambda one: -len(one.figures["concerns"]))
    rows = [
        {name: row[name] for name in ("line", "source", *LABELS)}
        | {"verdict": "unusable", "concerns": f"Left out. {row['problem']}"}
        for row in unread.to_dict("records")
    ] + [_row(one) for one in checked]
    table = pd.DataFrame(rows, columns=list(rows[-1]))
    counts, used = table.verdict.value_counts(), table[table.verdict != "unusable"]
    report.heading("Were the recordings good?")
    report.facts(
        {
            "Subjects": ", ".join(
                f"{count}{group and f' in {group}'}"
                for group, count in used.groupby("group", sort=False).subject.nunique().items()
            ),
            "Recordings": ", ".join(f"{count} {verdict}" for verdict, count in counts.items()),
        }
    )
    shown = table.assign(minutes=table.duration_s / 60)[list(_HEADS)].round(1)
    shown = shown.loc[:, [bool(shown[name].fillna(0).astype(bool).any()) for name in shown]]
    caption = (
        "The doubtful ones come first. They still count in the results below: to leave one out, "
        "remove its row from the study table. A red strip shows where the pupil was lost."
    )
    pictures = [b""] * len(unread) + [one.picture for one in checked]
    report.data("recordings", table)
    report.gallery(
        shown.rename(columns=_HEADS), pictures, list(table.concerns), f"{caption} (recordings.csv)"
    )
    return table


def _row(one: RecordingQuality) -> dict[str, Any]:
    figures, requests = one.figures, one.figures["requests"] or {}
    return (
        {"line": one.labels.line, "source": one.name, **one.labels.cells()}
        | {"verdict": "doubtful" if figures["concerns"] else "good", "unit": one.unit}
        | {name: figures[name] for name in _FIGURES}
        | {name: sum(figures[name].values()) for name in ("fired", "shams", "controls")}
        | {"requests": requests.get("taken", 0)}
        | {"answered_percent": requests.get("answered_percent", np.nan)}
        | {"concerns": " ".join(figures["concerns"])}
    )
