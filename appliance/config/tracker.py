"""The rig file's `tracker` section."""

from __future__ import annotations

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from appliance.config.section import Section, problem

_ONLY_FOR = {
    "pupil-core": ("port", "method", "min_confidence", "freeze_model", "frames"),
    "eyelink": ("measure", "rate_hz"),
}


def _host(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", text):
        raise problem("give an IPv4 address or a host name alone, with no tcp:// and no port.")
    return text


class TrackerSettings(Section):
    """An eye tracker, in place of the camera."""

    driver: Literal["pupil-core", "eyelink"]
    """`pupil-core` is Pupil Capture or Pupil Service; `eyelink` needs the vendor's pylink."""
    host: Annotated[str, AfterValidator(_host)]
    """The address of the computer that runs Pupil Capture, or of the EyeLink's Host PC."""
    eye: Literal["left", "right", "best"]
    """The subject's eye. `best` follows the more confident one, on Pupil Core only."""
    record: bool = False
    """Have the tracker keep a recording of its own as well."""
    annotate: bool = False
    """Send each trigger and marker to the tracker, for its own recording."""
    port: int = Field(50020, ge=1, le=65535)
    """Pupil Core: the port of Pupil Remote."""
    method: Literal["2d", "3d"] = "2d"
    """Pupil Core: `2d` gives pixels; `3d` gives millimetres, which step when its model refits."""
    min_confidence: float = Field(0.6, ge=0, le=1)
    """Pupil Core: a less confident sample is invalid."""
    freeze_model: bool = False
    """Pupil Core: freeze the 3D eye model on connecting, so fit it first."""
    frames: Literal["eye", "world"] | None = None
    """Pupil Core: also take the pictures of this camera."""
    measure: Literal["diameter", "area"] = "diameter"
    """EyeLink: what the pupil's size is, in the tracker's own units."""
    rate_hz: float = Field(125, ge=10, le=1000)
    """EyeLink: samples taken a second; no more than the tracker's own rate."""

    @model_validator(mode="after")
    def _fits_driver(self) -> TrackerSettings:
        for driver, keys in _ONLY_FOR.items():
            for key in keys:
                changed = getattr(self, key) != type(self).model_fields[key].default
                if changed and driver != self.driver:
                    raise problem(f"only the {driver} driver has this key. Remove it.", key)
        if self.eye == "best" and self.driver == "eyelink":
            raise problem("an EyeLink gives no confidence. Choose left or right.", "eye")
        if self.eye == "best" and self.frames == "eye":
            raise problem("for an eye's pictures, set eye to left or right.", "frames")
        if self.freeze_model and self.method != "3d":
            raise problem("only method 3d has a model. Set that, or remove this.", "freeze_model")
        return self
