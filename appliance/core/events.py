"""Samples, events and the kinds of trigger."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Kind(NamedTuple):
    """A kind of trigger. Profiles, streams, reports and the page all take theirs from `KINDS`."""

    name: str
    group: Literal["phase", "tonic", "control"]
    lsl_code: int
    """Users' analyses hold these numbers, so they never change."""
    symbol: str
    colour: str
    colour_on_dark: str
    meaning: str


# The phases stay in this order, which is that of the forecast's outputs.
# fmt: off
KINDS = (
    Kind("dilation", "phase", 1, "↗", "#c25a00", "#e69f00", "The pupil is growing."),
    Kind("peak", "phase", 2, "▲", "#b8337f", "#dd83b6", "It turns from growing to shrinking."),
    Kind("constriction", "phase", 3, "↘", "#0069b0", "#56b4e9", "It is shrinking."),
    Kind("trough", "phase", 4, "▼", "#00805e", "#2dbd92", "It turns from shrinking to growing."),
    Kind("tonic_high", "tonic", 7, "⊤", "#8a6d00", "#c9b458",  # noqa: RUF001
         "It has stayed large, as the section tonic defines."),
    Kind("tonic_low", "tonic", 8, "⊥", "#5b4bb0", "#b3a2e8", "It has stayed small."),
    Kind("random", "control", 5, "●", "#70757d", "#858e9b",
         "A control event, at the rate in the section random."),
    Kind("yoked", "control", 6, "○", "#1b2028", "#bcc2cb",
         "A control event, at the times in the section yoked."),
)
# fmt: on
TRIGGER_KINDS = tuple(kind.name for kind in KINDS)
PHASES = tuple(kind.name for kind in KINDS if kind.group == "phase")
TONIC = tuple(kind.name for kind in KINDS if kind.group == "tonic")


@dataclass(frozen=True)
class Sample:
    """The pupil's size, in any unit, at its capture time. None if it was not seen.

    `x` and `y` are its position or the gaze, and `speed` the running speed, where known.
    `gaze_deg` is a calibrated gaze, and `motion` the face's motion energy.
    `error_fraction` is the likely error of the size, as a share of it.
    """

    time_s: float
    pupil: float | None
    frame: int = 0
    x: float | None = None
    y: float | None = None
    speed: float | None = None
    gaze_deg: tuple[float, float] | None = None
    motion: float | None = None
    error_fraction: float | None = None


@dataclass(frozen=True)
class Event:
    """A row of `events.csv`. `accepted` means that the output fired at `time_s`.

    `duration_s` is from the output's first rise to its last fall, and `code` is the number that
    a group of pins showed. `block` and `trial` say which part of the experiment it belongs to.
    """

    time_s: float
    kind: str
    accepted: bool = False
    reason: str = ""
    output: str = ""
    capture_time_s: float | None = None
    frame: int | None = None
    detail: str = ""
    duration_s: float | None = None
    code: int | None = None
    block: str = ""
    trial: str = ""

    @property
    def delay_ms(self) -> float | None:
        """The time since the capture of the sample that caused the event."""
        return None if self.capture_time_s is None else 1000 * (self.time_s - self.capture_time_s)
