"""The one way to the STLAB's light: a video that the guard has passed, and that ends dark.

The hub times the video itself, so the light also goes out if this process dies.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from appliance.core.errors import RunError
from appliance.light.safety import Guard
from hw.light.dsf import Video
from hw.light.stlab import Stlab

INSPECT_EVERY_S = 30.0
LightState = Literal["dark", "on", "going dark", "unknown"]


class Engine:
    """Plays checked videos, from one thread. `state` is "dark" only once that was read back."""

    def __init__(self, stlab: Stlab, guard: Guard) -> None:
        self._stlab, self.guard, self.name = stlab, guard, stlab.link.name
        self.state: LightState = "unknown"
        self.temperature_c: float | None = None
        self._loaded: tuple[Video, float | None] | None = None

    @property
    def answers(self) -> int:
        """How many requests the hub has carried out. While this grows, it is not frozen."""
        return self._stlab.link.answers

    def darken(self, note: Callable[[str], None] = lambda step: None) -> None:
        """Darken the STLAB, or raise DeviceError. `note` hears "stopped", and then "off"."""
        self.state = "going dark" if self.state == "on" else "unknown"
        try:
            self._stlab.go_dark(note)
            self.state = "dark"
        finally:
            self.state = "dark" if self.state == "dark" else "unknown"

    def begin(self) -> None:
        """Undo whatever another program may have set that changes the light of a setting."""
        self._loaded = None
        self._stlab.reset_options()

    def inspect(self) -> list[dict[str, float]]:
        """Return each luminaire's temperatures. If one is lit, darken it and raise RunError."""
        luminaires = self._stlab.luminaires()
        if any(any(luminaire.spectrum()) for luminaire in luminaires):
            self.state = "on"
            self.darken()
            raise RunError(
                "The STLAB was found lit, and was turned off. It may have lost power, or another "
                "program may drive it."
            )
        found = [luminaire.temperatures_c() for luminaire in luminaires]
        self.temperature_c = max((c for one in found for c in one.values()), default=None)
        return found

    def load(self, video: Video) -> None:
        """Check a video and the device, and get ready to play it at once."""
        if self._loaded is None or self._loaded[0] is not video:
            self._loaded, dose = None, self.guard.check(video)
            self._stlab.load_video(video)
            self._loaded = (video, dose)
        for temperatures_c in self.inspect():
            self.guard.check_temperatures(temperatures_c)

    def play(self) -> None:
        """Play what was loaded. Whether or not this fails, call `darken` afterwards."""
        self.count_dose()
        self.start()

    def count_dose(self) -> None:
        """Add the loaded video to the saved dose, or raise InputError if it does not fit."""
        assert self._loaded, "load comes first"
        video, dose = self._loaded
        if dose is not None:
            self.guard.check_dose(dose)
            self.guard.dose.add(dose, video.length_s)

    def start(self) -> None:
        """Ask the hub to play, once `count_dose` has passed."""
        self.state = "on"
        self._stlab.play_video()

    def close(self) -> None:
        self._stlab.link.close()
