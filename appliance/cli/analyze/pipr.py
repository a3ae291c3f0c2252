"""`pupilbox analyze pipr`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.analysis.reflex_pipr import SETTINGS
from appliance.analysis.reflex_trials import ReflexSettings, Trial
from appliance.cli.analyze._reflex import finish, reflex_options
from appliance.reports.document import Report
from appliance.reports.reflex import add_pipr, pipr_warnings, size_warnings


@click.command("pipr")
@reflex_options(SETTINGS)
def command(trials: list[Trial], settings: ReflexSettings, out: Path, as_json: bool) -> None:
    """Measure the post-illumination pupil response, and blue less red."""
    report = Report("pupilbox analyze pipr")
    tables = add_pipr(report, trials, settings)
    finish(report, tables, size_warnings(trials) + pipr_warnings(trials), out, as_json)
