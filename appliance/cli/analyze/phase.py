"""`pupilbox analyze phase`."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._analysis_options import require_analysis
from appliance.cli._trace_options import trace_options
from appliance.config.profile import Profile
from appliance.recording.trace import ReadOptions


@click.command("phase")
@click.argument("inputs", type=options.PATH, nargs=-1, required=True, metavar="INPUT...")
@options.out_option
@options.profile_option("human")
@click.option(
    "--lead-ms",
    type=click.IntRange(0, 5000),
    help="From capture to stimulus, in place of a recording's own.",
)
@options.json_option
@trace_options
def command(
    inputs: tuple[Path, ...],
    out: Path,
    profile: Profile,
    lead_ms: int | None,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Tell how well the triggers hit their phases.

    A recording is judged by what it fired. A bare trace is first replayed with --profile.
    """
    require_analysis()
    from appliance.analysis import phase
    from appliance.analysis.phase_truth import RULES
    from appliance.reports.document import Report
    from appliance.reports.phase import add_judged, table_of
    from appliance.tasks.score_triggers import judge_input

    judged, facts, progress = [], {}, partial(options.progress, label="Samples")
    for path in dict.fromkeys(inputs):
        one, facts[str(path)] = judge_input(path, profile, lead_ms, reading, progress)
        judged.append(one)
    report = Report("Trigger accuracy")
    report.facts(facts)
    add_judged(report, judged)
    tables = {rule: phase.accuracy(judged, rule) for rule in RULES} | {
        "timing": phase.timing(judged)
    }
    figures: dict[str, Any] = {
        name: json.loads(table_of(rows).to_json(orient="records", double_precision=15))
        for name, rows in tables.items()
    }
    figures |= {"inputs": facts, "report": str(report.write(out))}
    options.report(figures, as_json, _text(figures))


def _text(figures: dict[str, Any]) -> str:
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
    return "\n".join([*lines, f"Report: {figures['report']}"])
