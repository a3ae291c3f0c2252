"""`pupilbox analyze plr`."""

from appliance.analysis.reflex_plr import SETTINGS
from appliance.cli.analyze._reflex import reflex_command

command = reflex_command(
    "plr", SETTINGS, "Measure the light reflex: latency, size, velocities and recovery."
)
