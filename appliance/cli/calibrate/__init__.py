"""`pupilbox calibrate`."""

from appliance.cli._group import ModuleGroup

command = ModuleGroup(__name__, name="calibrate", help="Calibrate the camera's scale, or the gaze.")
