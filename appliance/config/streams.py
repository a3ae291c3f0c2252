"""The rig file's `streams` section."""

from __future__ import annotations

from appliance.config.section import Section


class StreamsSettings(Section):
    """Samples and events for other computers."""
