"""Samples, events and the kinds of trigger."""

from __future__ import annotations

from dataclasses import dataclass

PHASES = ("dilation", "peak", "constriction", "trough")
TONIC = ("tonic_high", "tonic_low")
CONTROLS = ("random", "yoked")
TRIGGER_KINDS = (*PHASES, *TONIC, *CONTROLS)


@dataclass(frozen=True)
class Sample:
    """The pupil's size, in any unit, at its capture time. None if it was not seen.

    `x` and `y` are its position or the gaze, and `speed` the running speed, where known.
    """

    time_s: float
    pupil: float | None
    frame: int = 0
    x: float | None = None
    y: float | None = None
    speed: float | None = None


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
        """From the capture of the sample that caused it."""
        return None if self.capture_time_s is None else 1000 * (self.time_s - self.capture_time_s)
