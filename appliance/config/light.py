"""The rig file's `light` section."""

from __future__ import annotations

from appliance.config.section import Section


class LightSettings(Section):
    """The light engine."""
