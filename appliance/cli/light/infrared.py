"""`pupilbox light infrared`."""

from __future__ import annotations

import click

from appliance.cli import _options as options
from appliance.core.errors import RunError
from appliance.light.infrared import infrared_exposure

_NUMBER = options.Positive()


@click.command("infrared")
@click.option(
    "--intensity-mw-sr",
    type=_NUMBER,
    required=True,
    help="One LED's greatest radiant intensity, on its axis.",
)
@click.option(
    "--distance-mm", type=_NUMBER, required=True, help="The distance from the LED to the eye."
)
@click.option(
    "--wavelength-nm",
    type=_NUMBER,
    default=850,
    show_default=True,
    help="The LED's peak wavelength.",
)
@click.option(
    "--size-mm", type=_NUMBER, default=0.3, show_default=True, help="The emitter's width."
)
@click.option("--leds", type=click.IntRange(1, 10_000), default=1, help="How many LEDs there are.")
@options.json_option
def command(
    intensity_mw_sr: float,
    distance_mm: float,
    wavelength_nm: float,
    size_mm: float,
    leds: int,
    as_json: bool,
) -> None:
    """Estimate an infra-red illuminator's hazard. Over a limit, the exit status is 1."""
    figures = infrared_exposure(intensity_mw_sr, distance_mm, wavelength_nm, size_mm, leds)
    text = (
        "Cornea  {corneal_irradiance_w_m2:.3g} W/m2, {corneal_percent_of_limit:.3g} % of the "
        "limit, which is reached at {corneal_limit_distance_mm:.3g} mm\n"
        "Retina  {retinal_radiance_w_m2_sr:.0f} W/m2/sr, {retinal_percent_of_limit:.3g} % of the "
        "limit\nThis is an estimate for a human eye, not a certification."
    )
    options.report(figures, as_json, text.format(**figures))
    if not figures["within_limits"]:
        raise RunError("This is over the limit. Lower the current, or move the LEDs away.")
