"""`pupilbox report`."""

from __future__ import annotations

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.recording.trace import ReadOptions


@click.command("report")
@click.argument("folder", type=options.PATH, metavar="[DIR]", required=False)
@shared.study_option
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="The report's folder. Default: report/ in the recording, or beside the study table.",
)
@options.json_option
@trace_options
def command(
    folder: Path | None, table: Path | None, out: Path | None, reading: ReadOptions, as_json: bool
) -> None:
    """Say whether a recording or a study was good, and run the analyses that fit it."""
    shared.require_analysis()
    from appliance.reports.quality import quality_facts
    from appliance.reports.wording import plain
    from appliance.tasks.report import report_recording, report_study

    study = shared.study_of([folder] if folder else [], table)
    progress = partial(options.progress, label="Done")
    figures: dict[str, Any]
    if folder and reading != ReadOptions():
        raise click.UsageError(
            "A recording describes itself. Those flags are for a study's traces."
        )
    if folder:
        made, quality = report_recording(folder, progress)
        figures, facts, concerns = {"quality": quality}, quality_facts(quality), quality["concerns"]
    else:
        made, rows = report_study(study, reading, progress)
        figures, facts = (
            {"recordings": rows},
            {"Recordings": options.counted(Counter(rows.verdict))},
        )
        concerns = [
            f"Line {r.line}, {r.source}: {r.concerns}" for r in rows.itertuples() if r.concerns
        ]
    page = made.report.write(out or (table.parent if table else study.entries[0].path) / "report")
    facts |= {"Sections": "; ".join(["Quality", *made.sections]), "Report": str(page)}
    shared.warn([*concerns, *(f"{k}: {why}" for k, why in made.left_out.items())])
    figures |= {"sections": made.sections, "left_out": made.left_out, "report": str(page)}
    options.report(plain(figures), as_json, "\n".join(f"{k:<13}{v}" for k, v in facts.items()))
