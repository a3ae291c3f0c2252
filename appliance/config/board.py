"""The rig file's `board` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from appliance.config.section import Section, problem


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
