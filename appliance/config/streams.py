"""The rig file's `streams` section."""

from __future__ import annotations

import ipaddress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from appliance.config.section import Name, Section, problem

_Power = Literal["markers", "clock", "record", "arm", "request"]
_Angle = Annotated[float, Field(gt=0, le=360)]


def _address(text: str) -> str:
    try:
        return str(ipaddress.IPv4Address(text))
    except ValueError:
        raise problem(
            "give one of this box's IPv4 addresses: 127.0.0.1 for the box alone, "
            "or 0.0.0.0 for all of its networks."
        ) from None


class ZmqSettings(Section):
    """ZeroMQ, in Pupil Core's protocol. It has no password and no encryption."""

    bind: Annotated[str, AfterValidator(_address)] = "127.0.0.1"
    """The box's address to listen on. Anyone who can reach it can read the streams."""
    port: int = Field(50020, ge=0, le=65533)
    """Pupil Remote's port; the next two carry the data. 0 is any free ports."""
    frames: bool = False
    """Also offer pictures of the eye."""
    allow: tuple[_Power, ...] = ("markers",)
    """What clients may do: send markers, set the clock, record, arm, make requests."""
    screen_deg: tuple[_Angle, _Angle] = (60, 40)
    """The width and height over which the gaze's `norm_pos` runs from 0 to 1."""


class LslSettings(Section):
    """Lab Streaming Layer outlets. Unless lsl_api.cfg narrows it, the whole network finds them."""

    name: Name = "pupilbox"
    """The pupil stream's name; the others add -markers and -triggers."""


class StreamsSettings(Section):
    """Samples and events for other computers."""

    zmq: ZmqSettings | None = None
    """Write `zmq: on`, or any of its keys, to start it."""
    lsl: LslSettings | None = None
    """Write `lsl: on`, or any of its keys, to start it."""
    eye: Literal["left", "right"] = "right"
    """Which of the subject's eyes this is; of two, the one on the picture's left."""

    @model_validator(mode="before")
    @classmethod
    def _on_or_off(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        words: dict[str, dict[str, Any] | None] = {
            **{word: {} for word in ("on", "true", "yes")},
            **dict.fromkeys(("off", "false", "no")),
        }
        return {
            key: words.get(str(value).lower(), value)
            if str(key).lower() in ("zmq", "lsl")
            else value
            for key, value in given.items()
        }

    @model_validator(mode="after")
    def _any(self) -> StreamsSettings:
        if not {"zmq", "lsl"} & self.model_fields_set:
            raise problem("no stream is named. Add 'zmq: on' or 'lsl: on', or remove this section.")
        return self
