"""`pupilbox light import-spectra`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli.light import _shared as shared
from appliance.cli.light._calibrations import finish
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import check_unused
from appliance.light.spectra_files import read_readings, read_responsivity, read_spectra
from hw.errors import require

_RAW = "For raw counts: "


@click.command("import-spectra")
@click.argument("table", type=options.PATH)
@options.out_option
@shared.unit_option
@shared.field_option
@click.option("--info", type=options.PATH, help=_RAW + "board_temp and integration_time by row.")
@click.option("--dark-model", type=options.PATH, help=_RAW + "the dark model.")
@click.option("--uj-per-count", type=options.PATH, help=_RAW + "the maker's calibration.")
@click.option("--collection-area-cm2", type=options.Positive(), help=_RAW + "the collector's area.")
@options.json_option
def command(
    table: Path,
    out: Path,
    unit: str | None,
    field_deg: float | None,
    info: Path | None,
    dark_model: Path | None,
    uj_per_count: Path | None,
    collection_area_cm2: float | None,
    as_json: bool,
) -> None:
    """Make a calibration from a CSV TABLE of spectra, measured with any instrument."""
    raw = (info, dark_model, uj_per_count, collection_area_cm2)
    if not ((unit and not any(raw)) or (all(raw) and not unit)):
        raise click.UsageError(
            "Give --unit; or, for raw counts, --info, --dark-model, --uj-per-count and "
            "--collection-area-cm2."
        )
    check_unused(out)
    require("matplotlib", "light")
    found = read_spectra(table)
    if unit:
        spectra = found.irradiances(unit, field_deg)
    else:
        assert info
        assert uj_per_count
        assert collection_area_cm2
        meter = read_responsivity(
            found.wavelengths_nm, uj_per_count, collection_area_cm2, dark_model
        )
        spectra = [meter.irradiance(reading) for reading in read_readings(found, info)]
    about = {"source": table.name, "source_unit": unit or "counts", "field_deg": field_deg}
    finish(Calibration(found.measurements(spectra), about), out, as_json)
