"""The profile's sections on phase events: the detector, the gate, controls and triggers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model, field_validator, model_validator

from appliance.config.section import FilePath, Section, TriggerKind, problem
from appliance.config.trigger import Trigger
from appliance.config.yoked import fired_times_s
from appliance.core.events import KINDS

SHORTEST_REQUEST_S, LONGEST_REQUEST_S = 0.1, 600.0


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


class ForecastSettings(Section):
    """How often the forecast detector fires, and how sure it must be."""

    per_min: float = Field(3.6, ge=0, le=60)
    """The target rate of each kind; fewer events are surer. 0 leaves it to min_confidence."""
    min_confidence: float = Field(0, ge=0, lt=1)
    """No phase fires at a lower probability than this, even if its rate then falls short."""
    balance: bool = False
    """Hold back a kind that is two events ahead of the rarest."""

    @model_validator(mode="after")
    def _some_limit(self) -> ForecastSettings:
        if not self.per_min and not self.min_confidence:
            raise problem("with no target rate, give min_confidence (0.5, say).", "per_min")
        return self


class PhaseSettings(Section):
    """Which detector tells the phase."""

    detector: Literal["forecast", "published"] = "forecast"
    """forecast aims at the phase to come; published replicates Kronemer et al. 2024."""
    lead_ms: float = Field(0, ge=0, le=500)
    """From a frame's capture to the stimulus's arrival. The forecast aims this far ahead."""
    forecast: ForecastSettings = ForecastSettings()
    published: PublishedSettings = PublishedSettings()


class GateSettings(Section):
    """Which of the detected events may fire."""

    interval_s: float = Field(3, ge=0, le=3600)
    """The least time between events."""
    interval_per_kind: bool = False
    """Apply that interval to each kind separately, and not between all events."""
    max_delay_ms: float = Field(100, gt=0, le=10_000)
    """An event whose sample is older than this is logged as late, and not fired."""
    max_speed: float | None = Field(None, ge=0)
    """Inhibit while the subject runs faster than this, either way; a wheel gives cm/s."""
    max_motion: float | None = Field(None, ge=0)
    """Inhibit while the face's motion is above this. The rig needs `camera.motion_roi`."""
    still_s: float = Field(1, ge=0, le=600)
    """Those inhibits last this long after the running or the motion."""
    fixation_deg: float | None = Field(None, gt=0, le=90)
    """Fire only while the gaze is within this many degrees of `fixation_at_deg`."""
    fixation_at_deg: tuple[float, float] = (0, 0)
    """The window's centre: degrees right of and above the screen's centre."""
    fixation_s: float = Field(0.2, ge=0, le=600)
    """The gaze must have been back inside the window for this long."""
    on_request: bool = False
    """Fire nothing unless it was asked for: one trigger for each request."""


class Block(Section):
    """One part of the experiment."""

    name: str = Field(min_length=1, max_length=60, coerce_numbers_to_str=True)
    """Written in the column `block` of its events. Blocks may share a name."""
    duration_s: float = Field(gt=0, le=86_400)
    """How long it lasts."""
    fire: bool = True
    """With false, events are found and logged as controls, and nothing fires."""
    kinds: tuple[TriggerKind, ...] | None = Field(None, min_length=1)
    """Only these kinds fire, and the others are controls. Unset, all fire."""

    def fires(self, kind: str) -> bool:
        return self.fire and (self.kinds is None or kind in self.kinds)

    @field_validator("kinds", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str) else given
        return [str(name).lower() for name in names] if isinstance(names, list) else names

    @model_validator(mode="after")
    def _kinds_can_fire(self) -> Block:
        if self.kinds and not self.fire:
            raise problem("with 'fire: false' no kind fires. Remove one of the two.", "kinds")
        return self


class RandomSettings(Section):
    """Control events at times that have nothing to do with the pupil."""

    per_min: float = Field(0, ge=0, le=600)
    """Their mean rate; 0 is off. With gate.on_request, the rate while a request for one waits."""
    seed: int | None = Field(None, ge=0)
    """Unset, each recording draws its own. The same seed gives the same times."""


class YokedSettings(Section):
    """Control events at the times when another recording fired, counted from arming."""

    recording: FilePath | None = None
    """That recording's folder."""
    times_s: tuple[Annotated[float, Field(ge=0)], ...] = Field((), max_length=100_000)
    """The times themselves. They are filled in from the recording, if one is given."""

    @model_validator(mode="after")
    def _read_times(self) -> YokedSettings:
        # A recording's own copy of its settings has the times, and may be on another machine.
        if self.recording and (self.recording.exists() or not self.times_s):
            object.__setattr__(self, "times_s", fired_times_s(self.recording))
        return self


class ShamSettings(Section):
    """Events that are found and logged like any other, and not fired."""

    share: float = Field(0, ge=0, le=1)
    """The share of events that are shams; 0 is off."""
    seed: int | None = Field(None, ge=0)
    """Unset, each recording draws its own. The same seed gives the same order of shams."""
    balanced: bool | None = None
    """Give every ten events of a kind their share of shams. Unset, true unless a seed is stated."""


class TonicSettings(Section):
    """The size against its own recent past: the kinds tonic_high and tonic_low, and the level."""

    window_s: float = Field(120, ge=5, le=3600)
    """The percentiles are of this much of the past."""
    high_percentile: float = Field(80, gt=10, lt=100)
    """tonic_high needs a size above this percentile."""
    low_percentile: float = Field(20, gt=0, lt=90)
    """tonic_low needs a size below this percentile."""
    hold_s: float = Field(2, ge=0, le=600)
    """The size must stay there this long."""

    @model_validator(mode="after")
    def _in_order(self) -> TonicSettings:
        if self.low_percentile > self.high_percentile:
            raise problem("it must not be above high_percentile.", "low_percentile")
        if self.hold_s >= self.window_s / 2:
            raise problem("it must be under half of window_s.", "hold_s")
        return self


class _Pulses(Section):
    def __getitem__(self, kind: str) -> Trigger | None:
        pulse: Trigger | None = getattr(self, kind)
        return pulse

    @model_validator(mode="before")
    @classmethod
    def _off(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        off = ("off", "false", "no", "none")
        return {kind: None if str(pulse).lower() in off else pulse for kind, pulse in given.items()}


if TYPE_CHECKING:  # a type checker cannot follow a class that is made from a list
    Triggers = _Pulses
else:
    Triggers = create_model(
        "Triggers",
        __base__=_Pulses,
        __doc__="A pulse for each kind of event. A kind that is `off` or absent is not looked for.",
        **{kind.name: (Trigger | None, Field(None, description=kind.meaning)) for kind in KINDS},
    )
