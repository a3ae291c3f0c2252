"""`pupilbox analyze plr`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.analysis.reflex_plr import SETTINGS
from appliance.analysis.reflex_trials import ReflexSettings, Trial
from appliance.cli.analyze._reflex import finish, reflex_options
from appliance.reports.document import Report
from appliance.reports.reflex import add_plr, size_warnings


@click.command("plr")
@reflex_options(SETTINGS)
def command(trials: list[Trial], settings: ReflexSettings, out: Path, as_json: bool) -> None:
    """Measure the light reflex: latency, size, velocities and recovery."""
    report = Report("pupilbox analyze plr")
    tables = add_plr(report, trials, settings)
    finish(report, tables, size_warnings(trials), out, as_json)
