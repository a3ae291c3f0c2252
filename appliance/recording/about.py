"""What `recording.json` says about a measurement from pictures."""

from __future__ import annotations

from typing import Any

from appliance.meters import model_sha256
from appliance.vision.meter import Meter


def about_video(meter: Meter) -> dict[str, Any]:
    """Return the unit, the region and the model."""
    return {
        "pupil_unit": meter.unit,
        "pupil_measure": "diameter",
        "mm_per_px": meter.mm_per_px,
        "roi": meter.region,
        "model_sha256": model_sha256(meter.settings),
    }
