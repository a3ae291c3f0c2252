"""`pupilbox light describe`."""

from __future__ import annotations

import re
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli.light import _shared as shared
from appliance.light.calibration_file import load_calibration
from appliance.light.photometry import describe
from appliance.light.spectra_files import read_spectrum
from hw.light.dsf import Settings, as_settings


def _settings(ctx: click.Context, param: click.Parameter, text: str | None) -> Settings | None:
    if text is None:
        return None
    parts = re.split(r"[,;\s]+", text.strip("[]() "))
    return as_settings(
        [int(part) if re.fullmatch(r"-?[0-9]{1,9}", part) else part for part in parts]
    )


@click.command("describe")
@click.option("--calibration", type=options.PATH, help="A calibration, or a table of its spectra.")
@click.option(
    "--settings",
    metavar="A,B,...",
    callback=_settings,
    help="The ten channels' settings, each from 0 to 4095.",
)
@click.option(
    "--spectrum",
    type=options.PATH,
    metavar="CSV",
    help="In place of --settings: a measured spectrum.",
)
@shared.unit_option
@shared.field_option
@options.json_option
def command(
    calibration: Path | None,
    settings: Settings | None,
    spectrum: Path | None,
    unit: str | None,
    field_deg: float | None,
    as_json: bool,
) -> None:
    """Give a light's lux, CIE S 026 quantities and blue-light radiance."""
    if calibration and settings and not (spectrum or unit):
        loaded = load_calibration(calibration)
        field_deg = field_deg or loaded.about.get("field_deg")
        figures = {"settings": list(settings), **describe(loaded.spectrum(settings), field_deg)}
    elif spectrum and unit and not (calibration or settings):
        figures = describe(read_spectrum(spectrum, unit, field_deg), field_deg)
    else:
        raise click.UsageError("Give --calibration with --settings, or --spectrum with --unit.")
    options.report(figures, as_json, "\n".join(shared.light_lines(figures)))
