"""`pupilbox analyze`."""

from appliance.cli._group import ModuleGroup

command = ModuleGroup(__name__, name="analyze", help="Turn recordings into tables and a report.")
