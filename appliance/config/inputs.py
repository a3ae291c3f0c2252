"""The rig file's `inputs` section."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, model_validator

from appliance.config.board import Pin
from appliance.config.section import Section, problem


class InputSettings(Section):
    """One TTL input."""

    pin: Pin
    """Its pin, numbered as the outputs are."""
    role: Literal["marker", "arm", "inhibit", "photodiode", "wheel"] = "marker"
    """What the line means."""
    active_low: bool = False
    """It is on when low. GPIO then pulls it up, and otherwise down."""
    debounce_ms: float | None = Field(None, ge=0, le=1000)
    """A level counts once it has held this long. Unset, 0.5; for a wheel, 0."""
    cm_per_pulse: float | None = Field(None, gt=0, le=1000)
    """For a wheel, the distance run from one pulse to the next."""

    @property
    def debounce_s(self) -> float:
        usual_ms = 0 if self.role == "wheel" else 0.5
        return (usual_ms if self.debounce_ms is None else self.debounce_ms) / 1000

    @model_validator(mode="after")
    def _wheel_has_a_scale(self) -> InputSettings:
        if self.role == "wheel" and self.cm_per_pulse is None:
            raise problem("a wheel needs cm_per_pulse: its circumference over its pulses a turn.")
        if self.role != "wheel" and self.cm_per_pulse is not None:
            raise problem("only a wheel has this. Add 'role: wheel', or remove it.", "cm_per_pulse")
        return self
