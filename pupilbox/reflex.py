"""The light reflex and the post-illumination response of a trace, as `docs/reflex.md` defines."""

from appliance.analysis.reflex import pipr, plr

__all__ = ["pipr", "plr"]
