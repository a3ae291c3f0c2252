"""The light reflex and the post-illumination response. See `docs/guides/reflex.md`."""

from appliance.analysis.reflex import pipr, plr

__all__ = ["pipr", "plr"]
