"""`pupilbox report`."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options


@click.command("report")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--out", type=options.PATH, metavar="DIR", help="Default: report/ in the recording.")
@options.json_option
def command(folder: Path, out: Path | None, as_json: bool) -> None:
    """Say whether a recording was good, and run the analyses that fit it."""
    shared.require_analysis()
    from appliance.reports.overview import overview
    from appliance.reports.quality import quality_facts
    from appliance.reports.wording import plain

    made = overview(folder, partial(options.progress, label="Analyses"))
    page = made.report.write(out or folder / "report")
    facts = quality_facts(made.quality)
    facts |= {"Sections": "; ".join(["Quality", *made.sections]), "Report": str(page)}
    shared.warn([*made.quality["concerns"], *(f"{k}: {why}" for k, why in made.left_out.items())])
    figures = {
        "quality": made.quality,
        "sections": made.sections,
        "left_out": made.left_out,
        "report": str(page),
    }
    options.report(plain(figures), as_json, "\n".join(f"{k:<13}{v}" for k, v in facts.items()))
