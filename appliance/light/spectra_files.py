"""Reads spectra, and a spectrometer's own files, from CSV as instruments and people save it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from appliance.core.cells import Numbers, is_number
from appliance.core.errors import InputError
from appliance.core.table import Table, find_table, heads_of, key, numeric_table, split
from appliance.core.textfile import read_text
from appliance.light.calibration import Measurement
from appliance.light.counts import DARK_TERMS, DarkModel, Responsivity
from appliance.light.photometry import WAVELENGTHS_NM, Floats, projected_field_sr, resample
from hw.light.dsf import CHANNELS, FULL
from hw.light.spectrometer import Reading

UNITS = {"W/m2/nm": 1.0, "mW/m2/nm": 1e-3, "uW/cm2/nm": 1e-2, "W/sr/m2/nm": 1.0}
_LIMIT_MB = 40
_CHANNEL, _SETTING = ("channel", "primary", "led"), ("setting", "intensity")
_WAVELENGTH = ("wavelength", "lambda")
_WIDEST_GAP_NM = 10
_FEWEST_BANDS = 10
_NM = re.compile(r"\s*nm$", re.IGNORECASE)


@dataclass(frozen=True)
class Spectra:
    """A file's values, a spectrum to a row, and the channel and setting of each if it says."""

    path: Path
    wavelengths_nm: Floats
    values: Floats
    labels: Floats | None
    stated_units: tuple[str, ...] = ()

    def irradiances(self, unit: str, field_deg: float | None) -> list[Floats]:
        """Return W/m2/nm on the standard grid."""
        if other := [stated for stated in self.stated_units if stated != unit]:
            raise InputError(
                f"{self.path} says that it is in {other[0]}, not {unit}. Give --unit {other[0]}."
            )
        scale = UNITS[unit]
        if "sr" in unit:
            if field_deg is None:
                raise InputError("A radiance needs the size of the lit field. Give --field-deg.")
            scale *= projected_field_sr(field_deg)
        return [scale * resample(self.wavelengths_nm, row) for row in self.values]

    def measurements(self, spectra: list[Floats]) -> list[Measurement]:
        """Return `spectra` with this file's labels."""
        if self.labels is None:
            raise InputError(
                f"{self.path} does not say which channel and setting each spectrum is of. Give "
                "columns named channel and setting, or name each spectrum's column like 3_4095."
            )
        for channel, setting in self.labels:
            if channel not in range(CHANNELS) or setting not in range(FULL + 1):
                raise InputError(
                    f"{self.path} has a spectrum of channel {channel:g} at {setting:g}. "
                    f"Channels run from 0 to {CHANNELS - 1}, and settings from 0 to {FULL}."
                )
        return [(int(c), int(s), one) for (c, s), one in zip(self.labels, spectra, strict=True)]


def read_spectra(path: Path) -> Spectra:
    """Read a table with wavelengths along its header, or down a column."""
    if path.is_file() and path.stat().st_size > _LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {_LIMIT_MB} MB. Is it the right file?")
    for sheet, head in heads_of(path):
        for index, line in enumerate(head):
            for mark in ";\t, ":
                cells = _cells(line, mark)
                bands = [place for place, cell in enumerate(cells) if _is_wavelength(cell)]
                if len(bands) >= _FEWEST_BANDS and len(bands) + 8 >= len(cells):
                    nm = np.array([float(_NM.sub("", cells[b]).replace(",", ".")) for b in bands])
                    if (np.diff(nm) > 0).all() or (np.diff(nm) < 0).all():
                        table = Table(path, cells, mark, index + 1, sheet=sheet)
                        return _checked(_in_rows(table, bands, nm))
    if found := numeric_table(path, _is_band):
        table, numeric = found
        named = [place for place, name in enumerate(table.keys) if name.startswith(_WAVELENGTH)]
        column = named[0] if named else 0
        values = [place for place in numeric if place != column]
        first = next(table.first_rows())
        if column in numeric and values and _is_wavelength("".join(first[column : column + 1])):
            return _checked(_in_columns(table, column, values))
    raise InputError(
        f"{path} holds no spectrum. It needs wavelengths in nm, down the first column or along "
        "the header row."
    )


def read_spectrum(path: Path, unit: str, field_deg: float | None) -> Floats:
    """Read a file of one spectrum."""
    found = read_spectra(path)
    if len(found.values) != 1:
        raise InputError(f"{path} holds {len(found.values)} spectra. Give a file with one.")
    return found.irradiances(unit, field_deg)[0]


def _cells(line: str, mark: str) -> list[str]:
    cells = split(line, mark)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_wavelength(cell: str) -> bool:
    cell = _NM.sub("", cell)
    return is_number(cell) and 150 <= float(cell.replace(",", ".")) <= 2600


def _in_rows(table: Table, bands: list[int], wavelengths_nm: Floats) -> Spectra:
    places = [place for names in (_CHANNEL, _SETTING) if (place := table.find(*names)) is not None]
    numbers = table.read([*bands, *places]).numbers
    labels = np.transpose([numbers[place] for place in places]) if len(places) == 2 else None
    return Spectra(table.path, wavelengths_nm, np.transpose([numbers[b] for b in bands]), labels)


def _is_band(cells: list[str]) -> bool:
    return any(map(_is_wavelength, cells)) and sum(map(is_number, cells)) > 1


def _in_columns(table: Table, column: int, places: list[int]) -> Spectra:
    numbers = table.read([column, *places]).numbers
    named = [re.findall(r"\d{1,9}", table.names[place]) for place in places]
    labels = np.array(named, dtype=float) if all(len(pair) == 2 for pair in named) else None
    stated = {key(table.unit(place)) for place in places}
    units = tuple(unit for unit in UNITS if key(unit) in stated)
    values = np.array([numbers[place] for place in places])
    return Spectra(table.path, numbers[column], values, labels, units)


def _checked(found: Spectra) -> Spectra:
    order = np.argsort(found.wavelengths_nm)
    nm = found.wavelengths_nm[order]
    if len(nm) < _FEWEST_BANDS or not (np.diff(nm) > 0).all():
        raise InputError(
            f"{found.path} needs at least {_FEWEST_BANDS} wavelengths, with none missing or "
            "repeated. If its numbers have decimal commas, separate the cells with semicolons."
        )
    # A cut file would understate the light, and with it the hazard.
    for number, row in enumerate(found.values[:, order], 1):
        known = nm[np.isfinite(row)]
        if len(known) < _FEWEST_BANDS or known[0] > 400 or known[-1] < 700:
            raise InputError(
                f"{found.path}: spectrum {number} does not reach from 400 to 700 nm. "
                "Export the whole range; if the file was cut short, copy it again."
            )
        # Wider than the file's own step too: whole rows or columns may be missing.
        gaps = np.diff(known) > max(_WIDEST_GAP_NM, 1.5 * float(np.median(np.diff(nm))))
        gaps &= (known[1:] > WAVELENGTHS_NM[0]) & (known[:-1] < WAVELENGTHS_NM[-1])
        if gaps.any():
            raise InputError(
                f"{found.path}: spectrum {number} has no values after {known[gaps.argmax()]:g} nm "
                f"for over {_WIDEST_GAP_NM} nm. Fill them in."
            )
    return replace(found, wavelengths_nm=nm, values=found.values[:, order])


def read_responsivity(
    wavelengths_nm: Floats, uj_per_count: Path, area_cm2: float, dark_model: Path | None
) -> Responsivity:
    """Read an instrument's files. The last number on each line is a pixel's uJ per count."""
    cells = {}
    for number, line in enumerate(read_text(uj_per_count, 1).split("\n"), 1):
        parts = [part for part in re.split(r'[;\t "]+|,(?=.*\.)|,$', line.strip()) if part]
        if parts and all(map(is_number, parts)):
            cells[number] = parts[-1]
    values = Numbers(uj_per_count).convert(list(cells.values()), list(cells))
    if not ((values >= 0) & (values < 1)).all():
        raise InputError(
            f"{uj_per_count} should end each line with a pixel's uJ per count, which is well under "
            "1. Check that no value is missing."
        )
    model = _dark_model(dark_model) if dark_model else None
    return Responsivity(wavelengths_nm, values, area_cm2, model)


def _columns(path: Path, names: tuple[str, ...]) -> Floats:
    keys = [key(name) for name in names]
    table = find_table(path, lambda have: set(keys) <= set(have), ", ".join(names))
    rows = table.read([table.find(wanted) for wanted in keys])
    values = np.transpose(list(rows.numbers.values()))
    if rows.lines is not None and (empty := np.isnan(values).any(axis=1)).any():
        raise InputError(f"{path}, line {rows.lines[empty.argmax()]}: a cell is empty. Fill it in.")
    return values


def _dark_model(path: Path) -> DarkModel:
    values = _columns(path, ("rmse", *DARK_TERMS))
    return DarkModel(values[:, 1:], values[:, 0])


def read_readings(counts: Spectra, info: Path) -> list[Reading]:
    """Join PyPlr's table of raw counts to its table of temperatures and integration times."""
    values = _columns(info, ("board_temp", "integration_time"))
    if len(values) != len(counts.values) or (values[:, 1] < 1).any():
        raise InputError(
            f"{info} needs a row for each of the {len(counts.values)} spectra in {counts.path}, "
            "with integration_time in microseconds."
        )
    pairs = zip(counts.values, values, strict=True)
    return [Reading(row, int(time_us), temperature_c) for row, (temperature_c, time_us) in pairs]
