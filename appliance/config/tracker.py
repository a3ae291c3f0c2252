"""The rig file's `tracker` section."""

from __future__ import annotations

from appliance.config.section import Section


class TrackerSettings(Section):
    """An eye tracker, in place of the camera."""
