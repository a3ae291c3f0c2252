"""`pupilbox analyze phase`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.config.profile import Profile
from appliance.recording.trace import ReadOptions


@click.command("phase")
@shared.inputs_option("INPUT")
@options.out_option
@options.profile_option("human")
@click.option(
    "--lead-ms",
    type=click.IntRange(0, 5000),
    help="The time from capture to stimulus, in place of a recording's own.",
)
@options.json_option
@trace_options
def command(
    inputs: tuple[Path, ...],
    table: Path | None,
    out: Path,
    profile: Profile,
    lead_ms: int | None,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Tell how well the triggers hit their phases.

    A recording is judged by what it fired. A bare trace is first replayed with --profile.
    """
    shared.require_analysis()
    from appliance.reports.phase import phase_report, table_of
    from appliance.reports.subjects import left_out_warnings
    from appliance.reports.wording import as_text, plain
    from appliance.tasks.score_triggers import study_phase

    study = shared.study_of([*dict.fromkeys(inputs)], table)
    result = study_phase(study, profile, lead_ms, reading, partial(options.progress, label="Done"))
    page = phase_report(result).write(out)
    warnings = [*left_out_warnings(result.left_out), *result.warnings]
    tables = result.accuracy | {"timing": result.timing, "subjects": result.subjects}
    figures = {name: table_of(rows) for name, rows in tables.items()}
    figures |= {"tests": result.tests, "left_out": result.left_out, "warnings": warnings}
    figures = plain(figures | {"inputs": result.inputs, "report": str(page)})
    tests = result.tests[["contrast", "rule", "subjects", "difference", "p", "p_holm"]]
    shared.warn(warnings)
    lines = [*_lines(figures), *([as_text(tests)] if len(tests) else []), f"Report: {page}"]
    options.report(figures, as_json, "\n".join(lines))


def _lines(figures: dict[str, Any]) -> list[str]:
    def cell(value: float | None, style: str = ".0f") -> str:
        return "-" if value is None else format(value, style)

    lines = [f"{name}: {fact}" for name, fact in figures["inputs"].items()]
    lines.append(f"{'':14} events  a minute  strict % (chance)  paper % (chance)  lag ms")
    for row in figures["timing"]:
        line = f"{row['kind']:14}{row['events']:7}{cell(row['per_min'], '.1f'):>10} "
        for scored in (
            one for one in figures["strict"] + figures["paper"] if one["kind"] == row["kind"]
        ):
            line += f"{cell(scored['correct_percent'])} ({scored['chance_percent']:.0f})".rjust(18)
        lines.append((line + ("" if row["lag_ms"] is None else f"{row['lag_ms']:8.0f}")).rstrip())
    return lines
