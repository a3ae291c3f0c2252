"""What the light commands share."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from appliance.config.profile import Profile, load_profile
from appliance.config.rig import VIRTUAL, Rig, load_rig
from appliance.config.yaml_file import read_document, validate
from appliance.core.errors import InputError
from appliance.light.photometry import RECEPTORS
from appliance.light.spectra_files import UNITS
from appliance.services.light.virtual import virtual_light_rig

ESTIMATE = "This is an estimate, not a certification."

unit_option = click.option(
    "--unit",
    type=click.Choice(list(UNITS), case_sensitive=False),
    help="The file's unit. A JETI in radiance mode gives W/sr/m2/nm.",
)


def _field(ctx: click.Context, param: click.Parameter, degrees: float | None) -> float | None:
    if degrees is not None and not 0 < degrees <= 180:
        raise click.BadParameter(f"{degrees} is not an angle above 0 and up to 180.")
    return degrees


field_option = click.option(
    "--field-deg",
    type=float,
    callback=_field,
    metavar="ANGLE",
    help="The full angle that the light fills, seen from the eye: 180 in a sphere.",
)


def light_rig(name: str, profile: Profile | None = None) -> Rig:
    """Return a rig that has a light."""
    if name.lower() == VIRTUAL:
        return virtual_light_rig(profile or load_profile("human"))
    rig = load_rig(name, profile) if profile else validate(Rig, [read_document(Path(name))])
    if rig.light is None:
        raise InputError(f"{name} has no light section. docs/guides/light.md shows one.")
    return rig


def light_lines(figures: Mapping[str, Any]) -> list[str]:
    """Return a light's figures as text."""
    lines = []
    if "settings" in figures:
        lines.append(f"Settings      {','.join(map(str, figures['settings']))}")
    if "illuminance_lx" not in figures:
        return lines
    lines += [
        f"Illuminance   {figures['illuminance_lx']:.5g} lx",
        f"Irradiance    {figures['irradiance_w_m2']:.4g} W/m2",
    ]
    if figures["cie_x"] is not None:
        colour = f"x {figures['cie_x']:.4f}, y {figures['cie_y']:.4f}"
        lines.append(f"Colour        {colour}, peak at {figures['peak_nm']:.0f} nm")
    lines += [
        f"{name:<14}{figures[f'{name}_irradiance_w_m2']:.4g} W/m2, "
        f"EDI {figures[f'{name}_edi_lx']:.5g} lx"
        for name in RECEPTORS
    ]
    if "luminance_cd_m2" in figures:
        lines.append(f"Luminance     {figures['luminance_cd_m2']:.5g} cd/m2")
        lines.append(
            f"Blue light    {figures['blue_light_radiance_w_m2_sr']:.3g} W/m2/sr. {ESTIMATE}"
        )
    return lines
