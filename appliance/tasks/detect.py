"""The phase detector for a program that has its own samples: `pupilbox.phase.Detector`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Protocol, SupportsFloat, runtime_checkable

from appliance.config.installed import locate_profile
from appliance.config.profile import load_profile
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.tasks.cues import CuedDecider


@runtime_checkable
class Measured(Protocol):
    """What `Detector.step` reads of a `pupilbox.vision.Measurement`."""

    @property
    def pupil(self) -> float | None: ...

    @property
    def error_fraction(self) -> float | None: ...


class Detector:
    """Decides, one sample at a time, which triggers a box would fire.

    Args:
        profile: The name of a built-in profile, or a YAML file.
    """

    def __init__(self, profile: str | Path) -> None:
        loaded = load_profile(locate_profile(str(profile)))
        for key in ("on_request", "max_speed", "max_motion", "fixation_deg"):
            if (value := getattr(loaded.gate, key)) is not None and value is not False:
                raise InputError(
                    f"The profile sets gate.{key}, but a Detector sees only the pupil's size. "
                    "Take the setting out, or use `pupilbox replay`."
                )
        self._decider = CuedDecider(loaded.seeded(None))
        self._time_s, self._frame = -math.inf, 0

    def step(self, time_s: float, pupil: SupportsFloat | Measured | None) -> list[Event]:
        """Take the next sample, and return its events. Those that are `accepted` should fire.

        Args:
            time_s: When the sample was taken, on any clock. It must rise from call to call.
            pupil: A size in any unit, where None, NaN and 0 mean that the pupil was lost. Or a
                measurement from `Meter`, which is better, since its error then counts too.
        """
        error = None
        if not isinstance(pupil, float) and isinstance(pupil, Measured):
            error, pupil = pupil.error_fraction, pupil.pupil
        if type(pupil).__name__ == "NAType":  # pandas' empty cell
            pupil = None
        try:
            now_s, size = round(float(time_s), 6), math.nan if pupil is None else float(pupil)
        except (TypeError, ValueError):
            raise InputError(
                f"step takes a time and a size or a measurement, but got {time_s!r} and {pupil!r}."
            ) from None
        if not self._time_s < now_s < math.inf:
            raise InputError(
                f"The time {now_s} s does not come after the last one. Give times in seconds "
                "that rise, and make a new Detector for each recording."
            )
        seen = size if 0 < size < math.inf else None
        sample = Sample(now_s, seen, self._frame, error_fraction=error)
        self._time_s, self._frame = now_s, self._frame + 1
        return self._decider.step(sample)
