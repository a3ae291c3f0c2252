"""The work of `analyze plr` and `analyze pipr`: from files to tables, a report and its text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.contrasts import Pair
from appliance.analysis.reflex_study import Measured, ReflexResult, measure, summarise
from appliance.analysis.reflex_trials import ReflexSettings, as_responses, cut_trials, lights_of
from appliance.analysis.sources import no_input_error
from appliance.analysis.subjects import LABELS
from appliance.core.errors import InputError
from appliance.core.own_tables import own_table
from appliance.core.progress import Progress, no_progress
from appliance.core.trace import Light, Trace
from appliance.recording.format import SAMPLES
from appliance.recording.trace import ReadOptions, read_traces
from appliance.reports import wording
from appliance.reports.document import Report
from appliance.reports.reflex import SETTINGS, add_reflex
from appliance.reports.subjects import add_left_out, left_out_warnings
from appliance.tasks.study import Entry, Study, records_of


@dataclass(frozen=True)
class GivenLights:
    """What a user says of the lights, in place of what the files say.

    `lit` has the eye that each light shone into, or a pattern that repeats.
    """

    onsets_s: Sequence[float] = ()
    message: str | None = None
    duration_s: float | None = None
    conditions: Sequence[str] = ()
    lit: Sequence[str] = ()


def study_reflex(
    study: Study,
    kind: str = "plr",
    settings: ReflexSettings | None = None,
    contrasts: Sequence[Pair] = (),
    lights: GivenLights | None = None,
    reading: ReadOptions | None = None,
    progress: Progress = no_progress,
) -> ReflexResult:
    """Analyse a study's light responses as "plr" or "pipr"."""
    if kind not in SETTINGS:
        raise InputError(f"There is no reflex analysis {kind!r}. Choose plr or pipr.")
    chosen, given = settings or SETTINGS[kind], lights or GivenLights()

    def measure_entry(entry: Entry) -> list[Measured]:
        table = _listed_lights(entry.read_rows(entry.onsets)) if entry.onsets else []
        if given.lit:
            traces = _both_eyes(entry, reading or ReadOptions())
        else:
            traces = records_of(entry, read_traces(entry.path, reading))
        # The PLR-3000 also makes records with no light.
        lit = [one for one in traces if one.lights or given.onsets_s or given.message or table]
        said = (given.onsets_s, given.message, given.duration_s, given.conditions, table)
        trials = []
        for trace in lit or traces:
            found = lights_of(trace, entry.name, *said)
            own = cut_trials(trace, entry.name, found, chosen, entry.labelled(trace.subject))
            trials += as_responses(own, given.lit) if given.lit else own
        return [measure(kind, one) for one in trials]

    left_out: dict[str, str] = {}
    measured = [one for own in study.each(measure_entry, left_out, progress) for one in own]
    if not measured:
        raise no_input_error(left_out)
    result = summarise(kind, measured, chosen, contrasts)
    if not (given.lit or (reading and reading.eye)) and any(map(_has_both_eyes, study.entries)):
        result.warnings.append(
            "Both eyes were recorded, and this is the size that the detector followed. For the "
            "direct and the consensual response, name the lit eye with --lit."
        )
    return replace(result, left_out=study.listing(left_out))


def _has_both_eyes(entry: Entry) -> bool:
    try:
        samples = entry.recording and own_table(entry.recording / SAMPLES, ("pupil",))
    except InputError:  # it is among those left out
        return False
    return bool(samples and "pupil_left" in samples.names)


def _both_eyes(entry: Entry, reading: ReadOptions) -> list[Trace]:
    if reading.eye or reading.pupil_column:
        raise InputError("--lit reads both eyes. Leave out --eye and --pupil-column.")
    left, right = (
        records_of(entry, read_traces(entry.path, replace(reading, eye=side)))
        for side in ("left", "right")
    )
    if np.array_equal(left[0].pupil, right[0].pupil, equal_nan=True):
        raise InputError(
            f"{entry.name} holds one eye, so it has no consensual response. Leave out --lit, or "
            "measure with vision.eye: both."
        )
    return left + right


def _listed_lights(table: pd.DataFrame) -> list[Light]:
    table = table.sort_values("onset_s")
    table = table.assign(
        duration_s=table.get("duration_s", math.nan), condition=table.get("condition", "")
    )
    rows = zip(table.onset_s, table.duration_s, table.condition, strict=True)
    # BIDS gives an unknown duration as 0 or n/a.
    return [
        Light(at_s, None if math.isnan(lasted_s) else lasted_s or None, name)
        for at_s, lasted_s, name in rows
    ]


def check_out(study: Study, kind: str, out: Path) -> None:
    """Refuse a folder in which the results would take an input's name."""
    names = [(out / f"{kind}{end}.csv").resolve() for end in ("", "_summary")]
    for entry in study.entries:
        if entry.path.resolve() in names:
            raise InputError(
                f"The results would overwrite {entry.name}. Give another folder with --out."
            )


def write_reflex(result: ReflexResult, out: Path) -> tuple[dict[str, Any], str]:
    """Write the report. Return its figures for JSON, and the same as text for a terminal."""
    report, left_out = Report(f"pupilbox analyze {result.kind}"), result.left_out
    add_left_out(report, left_out)
    add_reflex(report, result)
    page, warnings = report.write(out), [*left_out_warnings(left_out), *result.warnings]
    figures = {
        "trials": result.table,
        "summary": result.summary,
        "subjects": result.subjects,
        "tests": result.tests,
        "left_out": left_out,
        "warnings": warnings,
        "out": str(out),
    }
    lines = []
    for row in result.summary.to_dict("records"):
        names = dict.fromkeys((row["source"], row["subject"], row["condition"]))
        lines.append(", ".join(filter(None, names)))
        shown = [name for name in row if name not in ("source", "condition", *LABELS)]
        lines += [f"  {name:<28}{_text(row[name])}" for name in shown]
    if len(result.tests):
        tests = result.tests[["contrast", "figure", "subjects", "difference", "p", "p_holm"]]
        lines.append(wording.as_text(tests))
    for problem, count in result.table["problem"].value_counts(sort=False).items():
        if problem:
            lines.append(f"Marked: {problem} ({count} of {len(result.table)} trials)")
    return wording.plain(figures), "\n".join([*lines, *warnings, f"Written to {page}"])


def analyze_recording(kind: str, recording: Path, out: Path) -> tuple[dict[str, Any], str]:
    """Run "plr" or "pipr" on one recording with the usual settings, and write its report."""
    return write_reflex(study_reflex(Study.of([recording]), kind), out)


def _text(value: object) -> str:
    return (
        ("-" if math.isnan(value) else f"{value:.4g}") if isinstance(value, float) else str(value)
    )
