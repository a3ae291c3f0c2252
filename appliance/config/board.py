"""The rig file's `board` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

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

    driver: Literal["gpiod", "rpi-gpio", "virtual"]
    """`gpiod` suits every Pi and recent Jetson; `virtual` only logs its edges."""
    chip: str | None = None
    """For gpiod, the chip's label, as `gpiodetect` shows it. Unset, a Pi's header."""
    numbering: Literal["bcm", "board"] = "bcm"
    """For rpi-gpio, whether pins are BCM numbers or places on the header."""
