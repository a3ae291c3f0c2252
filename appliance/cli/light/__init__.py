"""`pupilbox light`."""

from appliance.cli._group import ModuleGroup

command = ModuleGroup(
    __name__, name="light", help="Calibrate a light, design stimuli, run protocols."
)
