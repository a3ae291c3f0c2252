"""The profile's sections on phase events: `phase`, `gate`, `random` and `triggers`."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from appliance.config.section import Name, Section, problem


class PublishedSettings(Section):
    """The detector of Kronemer et al. 2024. The defaults are its values for people."""

    block_s: float = Field(0.1, gt=0, le=5)
    """It decides once per block of samples; a block is never under two."""
    baseline_s: float = Field(5, gt=0, le=600)
    """The thresholds are renewed this often, from the stretch just ended."""
    search_s: float = Field(5, gt=0, le=60)
    """The longest stretch that the curve is fitted to."""
    peak_percentile: float = Field(75, ge=0, le=100)
    """A peak lies above this percentile of the baseline's local maxima."""
    trough_percentile: float = Field(25, ge=0, le=100)
    """A trough lies below this percentile of its local minima."""
    dilation_percentile: float = Field(99, ge=0, le=100)
    """A dilation rises by more than this percentile of its steps."""
    constriction_percentile: float = Field(1, ge=0, le=100)
    """A constriction falls below this percentile of its steps."""

    @model_validator(mode="after")
    def _two_blocks(self) -> PublishedSettings:
        for key in ("search_s", "baseline_s"):
            if getattr(self, key) < 2 * self.block_s:
                raise problem(f"{key} must be at least twice block_s ({self.block_s:g}).")
        return self


class PhaseSettings(Section):
    """Which detector tells the phase."""

    detector: Literal["published"] = "published"
    """The detector's name."""
    published: PublishedSettings = PublishedSettings()


class GateSettings(Section):
    """Which of the detected events may fire."""

    interval_s: float = Field(3, ge=0, le=3600)
    """The least time between events."""
    interval_per_kind: bool = False
    """Keep that interval for each kind apart, not between all events."""
    max_delay_ms: float = Field(100, gt=0, le=10_000)
    """An event whose sample is older than this is logged as late, and not fired."""


class RandomSettings(Section):
    """Control events at times that have nothing to do with the pupil."""

    per_min: float = Field(0, ge=0, le=600)
    """Their mean rate; 0 is off."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same times."""


class Trigger(Section):
    """The pulse that one kind of event fires."""

    output: Name
    """One of the rig file's outputs."""
    width_ms: float = Field(10, ge=0.1, le=10_000)
    """Make it last at least two samples of whatever records it."""


class Triggers(Section):
    """A pulse for each kind of event. A kind that is `off` or absent is not looked for."""

    dilation: Trigger | None = None
    peak: Trigger | None = None
    constriction: Trigger | None = None
    trough: Trigger | None = None
    random: Trigger | None = None

    @model_validator(mode="before")
    @classmethod
    def _off(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        off = ("off", "false", "no", "none")
        return {kind: None if str(pulse).lower() in off else pulse for kind, pulse in given.items()}
