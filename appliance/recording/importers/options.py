"""The options for reading a trace."""

from __future__ import annotations

from dataclasses import dataclass

from appliance.core.errors import InputError
from appliance.recording.format import ALIGNED_TIME

LIMIT_MB = 4000
LIMIT_LINES = 30_000_000
CHOICES = {
    "format": (
        *("asc", "bids", "csv", "deeplabcut", "edf", "gazepoint", "imotions", "matlab", "meye"),
        *("numpy", "nwb", "plr3000", "pupil-player", "pupilbox", "sleap", "smi", "tobii", "xdf"),
    ),
    "eye": ("left", "right"),
    "measure": ("diameter", "area"),
    "unit": ("px", "mm"),
    "time_unit": ("s", "ms", "us", "ns"),
    "gaze_unit": ("px", "deg"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. Each field is the flag of the same name.

    With `as_recorded`, which is no flag, the spans of a recording's `exclude.csv` stay in.
    """

    format: str | None = None
    eye: str | None = None
    fps: float | None = None
    measure: str | None = None
    unit: str | None = None
    record: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    pupil_column: str | None = None
    x_column: str | None = None
    y_column: str | None = None
    gaze_unit: str | None = None
    speed_column: str | None = None
    as_recorded: bool = False
    event_column: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.")
        if self.fps is not None and not 0.001 <= self.fps <= 100_000:
            raise InputError(f"{self.fps:g} is no frame rate. Give --fps from 0.001 to 100000.")
        if self.no_clock and self.fps is None:
            raise InputError("--time-column none sets the file's clock aside. Give --fps too.")
        if (self.x_column is None) != (self.y_column is None):
            raise InputError("Give both --x-column and --y-column, or neither.")

    @property
    def no_clock(self) -> bool:
        """Whether the file's own times are set aside, for those that `fps` gives."""
        return (self.time_column or "").lower() == "none"

    @property
    def aligned(self) -> bool:
        """Whether a recording is to be read on the clock that it was aligned with."""
        return (self.time_column or "").lower() == ALIGNED_TIME

    def columns(self) -> dict[str, str | None]:
        """Return the columns that were named, by their role."""
        roles = ("time", "pupil", "x", "y", "speed")
        named = {role: getattr(self, f"{role}_column") for role in roles}
        return {**named, "time": None} if self.no_clock else named
