"""The rig file's `board` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from appliance.config.section import Name, Section, problem


def _pin(given: Any) -> int | str:
    if isinstance(given, str) and given.isascii() and given.isdigit():
        return int(given)
    if (type(given) is int and given >= 0) or (isinstance(given, str) and given):
        return given
    raise problem(f"should be a pin's number (or with gpiod its name), got {given!r}.")


Pin = Annotated[int | str, BeforeValidator(_pin)]


class BoardSettings(Section):
    """What makes the TTL pulses."""

    driver: Literal["gpiod", "rpi-gpio", "arduino", "virtual"]
    """`gpiod` suits every Pi and recent Jetson; `arduino` times its own pulses; `virtual` logs."""
    chip: str | None = None
    """For gpiod, the chip's label, as `gpiodetect` shows it. Unset, a Pi's header."""
    numbering: Literal["bcm", "board"] = "bcm"
    """For rpi-gpio, whether pins are BCM numbers or places on the header."""
    port: str | None = None
    """For arduino, its serial port; best the name in /dev/serial/by-id."""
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
