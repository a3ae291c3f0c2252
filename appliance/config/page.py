"""The rig file's `page` section."""

from __future__ import annotations

from pydantic import Field

from appliance.config.section import Section

DEFAULT_PORT = 8750


class PageSettings(Section):
    """The status page."""

    port: int | None = Field(None, ge=0, le=65535)
    """Unset, 8750, or any free port if that is taken; 0 is any free port."""
