"""The rig file's `sync` section."""

from __future__ import annotations

from pydantic import Field, model_validator

from appliance.config.section import Name, Section, problem


class FramePulses(Section):
    """A pulse for each row of samples.csv."""

    output: Name
    """One of the outputs, with a pin to itself."""
    width_ms: float = Field(1, ge=0.1, le=500)
    """At most half the time between frames."""


class SyncTrain(Section):
    """Pulses at random intervals, so that any stretch of them can be recognised."""

    output: Name
    """One of the outputs, with a pin to itself."""
    width_ms: float = Field(20, ge=0.1, le=10_000)
    """Make it last at least two samples of whatever records it."""
    mean_interval_s: float = Field(1, ge=0.1, le=600)
    """Intervals are drawn evenly from a half to one and a half times this."""
    seed: int | None = Field(None, ge=0)
    """Unset, a new one at each start, so that no two sessions can be confused."""

    @model_validator(mode="after")
    def _pulses_stay_apart(self) -> SyncTrain:
        if self.width_ms > (most_ms := 400 * self.mean_interval_s):
            raise problem(f"at most {most_ms:g} fits with this mean_interval_s.", "width_ms")
        return self


class SyncSettings(Section):
    """Pulses for another system to record. They run whether or not the box is armed."""

    frame: FramePulses | None = None
    """A pulse for each frame."""
    train: SyncTrain | None = None
    """Pulses at random intervals, for `pupilbox align`."""
