"""`pupilbox export`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli._analysis_options import warn
from appliance.core.errors import InputError
from appliance.export.subject import Subject, subject_of
from appliance.recording.reader import read_series
from hw.errors import require


@click.command("export")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option(
    "--format", "standard", type=click.Choice(["bids", "nwb"], case_sensitive=False), required=True
)
@click.option(
    "--out", type=options.PATH, required=True, help="A BIDS data set's folder, or a new .nwb file."
)
@click.option("--subject", metavar="ID", help="In place of the recording's, as are the next three.")
@click.option("--species", metavar="NAME", help="Such as 'Mus musculus'.")
@click.option("--sex", metavar="M|F|O|U", help="Male, female, other or unknown.")
@click.option("--age", metavar="AGE", help="Such as P90D, '12 weeks' or '25 years'.")
@click.option("--eye", type=click.Choice(["left", "right"], case_sensitive=False))
@click.option("--task", metavar="LABEL", help="BIDS only. Default: pupil.")
@click.option("--session", metavar="LABEL", help="BIDS only.")
@click.option("--run", type=click.IntRange(1, 99999), metavar="N", help="BIDS only. Default: 1.")
@options.json_option
def command(
    folder: Path,
    standard: str,
    out: Path,
    subject: str | None,
    species: str | None,
    sex: str | None,
    age: str | None,
    eye: str | None,
    task: str | None,
    session: str | None,
    run: int | None,
    as_json: bool,
) -> None:
    """Write a recording as BIDS or NWB."""
    if standard == "nwb":
        if task or session or run:
            raise InputError("--task, --session and --run name BIDS files. Leave them out for NWB.")
        require("pynwb.event", "nwb")
    require("pandas", "analysis")
    recording = read_series(folder, as_recorded=True)
    who = subject_of(recording.header, Subject(subject, species, sex, age))
    if eye:
        recording.header["eye"] = eye
    if standard == "nwb":
        from appliance.export.nwb import export_nwb

        warnings = export_nwb(recording, out, who)
    else:
        from appliance.export.bids import Naming, export_bids

        warnings = export_bids(recording, out, who, Naming(task or Naming.task, session, run or 1))
    warnings += recording.notes
    counts = {"samples": len(recording.samples), "events": len(recording.events)}
    known = ", ".join(f"{name} {value}" for name, value in asdict(who).items() if value)
    lines = [
        f"Exported    {counts['samples']} samples and {counts['events']} events",
        f"Subject     {known or 'not known'}",
        f"Written to  {out}",
    ]
    warn(warnings)
    figures = {**counts, "subject": asdict(who), "warnings": warnings, "out": str(out)}
    options.report(figures, as_json, "\n".join(lines))
