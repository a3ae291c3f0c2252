"""`pupilbox analyze pipr`."""

from appliance.analysis.reflex_pipr import SETTINGS
from appliance.cli.analyze._reflex import reflex_command

command = reflex_command(
    "pipr", SETTINGS, "Measure the post-illumination pupil response, and blue minus red."
)
