"""What `recording.json` says about how a recording was made."""

from __future__ import annotations

from typing import Any

from appliance.config.profile import Profile
from appliance.meters import model_sha256
from appliance.vision.meter import Meter


def about_video(profile: Profile, meter: Meter, source: str) -> dict[str, Any]:
    """Return the facts of a measurement from pictures."""
    return {
        "source": source,
        "pupil_unit": meter.unit,
        "pupil_measure": "diameter",
        "mm_per_px": meter.mm_per_px,
        "roi": meter.region,
        "model_sha256": model_sha256(profile.vision),
        "profile": profile.model_dump(mode="json"),
    }
