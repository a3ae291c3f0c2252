"""The rig file's sections on pins: `board`, `outputs`, `inputs` and `sync`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from appliance.config.phase import LONGEST_REQUEST_S, SHORTEST_REQUEST_S
from appliance.config.section import Name, Section, TriggerKind, problem
from appliance.config.trigger import MOST_CODE_PINS

_PULSE_ROLES = ("marker", "request")
_MOST_WHEEL_HZ = 5000


def _pin(given: Any) -> int | str:
    if isinstance(given, str) and given.isascii() and given.isdigit():
        return int(given)
    if (type(given) is int and given >= 0) or (isinstance(given, str) and given):
        return given
    raise problem(f"should be a pin's number (or with gpiod its name), got {given!r}.")


Pin = Annotated[int | str, BeforeValidator(_pin)]


def _pins(given: Any) -> int | str | tuple[int | str, ...]:
    if not isinstance(given, list | tuple):
        return _pin(given)
    pins = tuple(map(_pin, given))
    if not 1 <= len(pins) <= MOST_CODE_PINS:
        raise problem(f"a group has 1 to {MOST_CODE_PINS} pins, not {len(pins)}.")
    if len(set(pins)) < len(pins):
        raise problem("a pin is in this group twice. Give each bit its own.")
    return pins


Pins = Annotated[int | str | tuple[int | str, ...], BeforeValidator(_pins)]
"""One pin; or for event codes a group of them, with the lowest bit first."""


class BoardSettings(Section):
    """What makes the TTL pulses."""

    driver: Literal["gpiod", "rpi-gpio", "arduino", "virtual", "none"]
    """`gpiod` suits every Pi and recent Jetson; `arduino` times its own pulses; `virtual` logs."""
    chip: str | None = None
    """For gpiod, the chip's label, as `gpiodetect` shows it. Unset, a Pi's header."""
    numbering: Literal["bcm", "board"] = "bcm"
    """For rpi-gpio, whether pins are BCM numbers or places on the header."""
    port: str | None = None
    """For arduino, its serial port. Prefer the name in /dev/serial/by-id."""
    feedback_pin: Pin | None = None
    """For arduino, a PWM pin (3, 5, 6 or 11) whose duty follows the pupil's size while armed."""

    @model_validator(mode="after")
    def _keys_fit_the_driver(self) -> BoardSettings:
        if self.driver == "arduino" and not self.port:
            raise problem("an Arduino needs port, such as /dev/ttyACM0.")
        for key in ("port", "feedback_pin"):
            if self.driver != "arduino" and getattr(self, key) is not None:
                raise problem("this is only for 'driver: arduino'. Remove it.", key)
        return self


class ScriptStep(Section):
    """A time for which a virtual input is on."""

    at_s: float = Field(ge=0)
    """When it turns on, counted from the box's first frame."""
    for_s: float = Field(0.01, ge=0.00001, le=86_400)
    """How long it stays on."""
    every_s: float | None = Field(None, ge=0.01)
    """Repeat it this often, without end."""
    speed_cm_s: float | None = Field(None, gt=0)
    """For a wheel, how fast it turns meanwhile."""

    @model_validator(mode="after")
    def _repeats_stay_apart(self) -> ScriptStep:
        if self.every_s is not None and self.every_s <= self.for_s:
            raise problem(f"must be more than for_s ({self.for_s:g}).", "every_s")
        return self


class InputSettings(Section):
    """One TTL input."""

    pin: Pin
    """Its pin, numbered as the outputs are."""
    role: Literal["marker", "arm", "inhibit", "photodiode", "wheel", "request"] = "marker"
    """What the line means."""
    active_low: bool = False
    """It is on when low. GPIO then pulls it up, and otherwise down."""
    debounce_ms: float | None = Field(None, ge=0, le=1000)
    """How long a level must hold to count. Unset, 0.5; markers, requests and wheels need none."""
    cm_per_pulse: float | None = Field(None, gt=0, le=1000)
    """For a wheel, the distance run from one pulse to the next."""
    kind: TriggerKind | None = None
    """For a request line, the kind of trigger that each pulse asks for."""
    timeout_s: float | None = Field(None, ge=SHORTEST_REQUEST_S, le=LONGEST_REQUEST_S)
    """For a request line, how long each request waits."""
    script: tuple[ScriptStep, ...] = ()
    """On the virtual board, a list of the times at which it is on."""

    @field_validator("script", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else () if given is None else given

    @property
    def counts_first_edge(self) -> bool:
        """Whether a pulse counts however short it is, as an MRI scanner's trigger must."""
        return self.role in _PULSE_ROLES and self.debounce_ms is None

    @property
    def debounce_s(self) -> float:
        usual_ms = 0 if self.role == "wheel" else 0.5
        return (usual_ms if self.debounce_ms is None else self.debounce_ms) / 1000

    @model_validator(mode="after")
    def _request_is_whole(self) -> InputSettings:
        for key in ("kind", "timeout_s"):
            if self.role == "request" and getattr(self, key) is None:
                raise problem("a request line needs two keys such as 'kind: peak, timeout_s: 10'.")
            if self.role != "request" and getattr(self, key) is not None:
                raise problem("only a request line has this. Add 'role: request'.", key)
        return self

    @model_validator(mode="after")
    def _wheel_has_a_scale(self) -> InputSettings:
        if self.role == "wheel" and self.cm_per_pulse is None:
            raise problem("a wheel needs cm_per_pulse: its circumference over its pulses a turn.")
        if self.role != "wheel" and self.cm_per_pulse is not None:
            raise problem("only a wheel has this. Add 'role: wheel', or remove it.", "cm_per_pulse")
        for place, step in enumerate(self.script):
            if (step.speed_cm_s is None) == (self.role == "wheel"):
                message = "each step of a wheel needs speed_cm_s, and no other input takes it."
                raise problem(message, "script", str(place))
            if (step.speed_cm_s or 0) > (most := _MOST_WHEEL_HZ * (self.cm_per_pulse or 0)):
                message = f"at most {most:g} fits with this cm_per_pulse."
                raise problem(message, "script", str(place), "speed_cm_s")
        return self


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
