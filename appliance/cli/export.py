"""`pupilbox export`."""

from __future__ import annotations

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.core.errors import InputError, RunError
from appliance.export.subject import Experiment, Subject
from appliance.recording.trace import ReadOptions
from hw.errors import require


def _time(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if text else None
    except ValueError as error:
        raise click.BadParameter("give a time such as 2025-03-14T09:30.") from error


@click.command("export")
@click.argument("folder", type=options.PATH, metavar="[INPUT]", required=False)
@shared.study_option
@click.option(
    "--format",
    "standard",
    type=click.Choice(["bids", "nwb"], case_sensitive=False),
    required=True,
    help="The standard to write.",
)
@click.option(
    "--out",
    type=options.PATH,
    required=True,
    help="A BIDS data set's folder; a new .nwb file, or a folder for a study's.",
)
@click.option(
    "--subject",
    metavar="ID",
    help="The subject's ID. This and the next three replace the recording's own.",
)
@click.option("--species", metavar="NAME", help="The species, such as 'Mus musculus'.")
@click.option("--sex", metavar="M|F|O|U", help="Male, female, other or unknown.")
@click.option("--age", metavar="AGE", help="The age, such as P90D, '12 weeks' or '25 years'.")
@click.option(
    "--experimenter",
    "experimenters",
    multiple=True,
    metavar="'LAST, FIRST'",
    help="Who made the recording. Can be repeated.",
)
@click.option("--institution", metavar="NAME", help="Where it was recorded.")
@click.option("--description", metavar="TEXT", help="What the experiment was.")
@click.option("--start-time", callback=_time, metavar="TIME", help="NWB only: when time 0 was.")
@click.option("--task", metavar="LABEL", help="BIDS only: the task's label. Default: pupil.")
@click.option("--session", metavar="LABEL", help="BIDS only: the session's label.")
@click.option(
    "--run",
    type=click.IntRange(1, 99999),
    metavar="N",
    help="BIDS only: the run's number. Default: 1.",
)
@options.json_option
@partial(trace_options, format_flag="--input-format")
def command(
    folder: Path | None,
    table: Path | None,
    standard: str,
    out: Path,
    subject: str | None,
    species: str | None,
    sex: str | None,
    age: str | None,
    experimenters: tuple[str, ...],
    institution: str | None,
    description: str | None,
    start_time: datetime | None,
    task: str | None,
    session: str | None,
    run: int | None,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Write a recording, any other trace or a whole study as BIDS or NWB."""
    if standard == "nwb":
        if task or session or run:
            raise InputError("--task, --session and --run name BIDS files. Leave them out for NWB.")
        require("pynwb.event", "nwb")
    elif start_time:
        raise InputError("BIDS files hold no date. Leave out --start-time.")
    require("pandas", "analysis")
    from appliance.export.bids import Naming
    from appliance.reports.subjects import left_out_warnings
    from appliance.reports.wording import plain
    from appliance.tasks.export import Export, export_one, export_study

    study = shared.study_of([folder] if folder else [], table)
    about = Subject(subject, species, sex, age), Experiment(experimenters, institution, description)
    naming = Naming(task or Naming.task, session, run or 1)
    plan = Export(standard, out, *about, naming, reading, start_time)
    if folder:
        figures = export_one(folder, plan)
        shared.warn(figures["warnings"])
        options.report(figures, as_json, _text(figures))
        return
    if subject or sex or age or session or run or start_time:
        raise InputError(
            "--subject, --sex, --age, --session, --run and --start-time describe one recording. "
            "With --study, leave them out: the table has columns for subject, sex, age and session."
        )
    written, left_out = export_study(study, plan, partial(options.progress, label="Recordings"))
    warnings = [*dict.fromkeys(text for one in written for text in one["warnings"])]
    warnings += left_out_warnings(left_out)
    shared.warn(warnings)
    figures = {
        "recordings": written,
        "left_out": plain(left_out),
        "warnings": warnings,
        "out": str(out),
    }
    lines = [f"{one['name']}  from {one['source']}" for one in written]
    options.report(figures, as_json, "\n".join([*lines, f"Written to  {out}"] if written else []))
    if len(left_out):
        kind = RunError if written else InputError
        raise kind(f"{len(left_out)} of {len(study.entries)} inputs were not exported. See above.")


def _text(figures: dict[str, Any]) -> str:
    known = ", ".join(f"{name} {value}" for name, value in figures["subject"].items() if value)
    lines = [
        f"Exported    {figures['samples']} samples and {figures['events']} events",
        f"Subject     {known or 'not known'}",
        f"Written to  {figures['out']}",
    ]
    return "\n".join(lines)
