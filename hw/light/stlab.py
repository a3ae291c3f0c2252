"""The Spectra Tune Lab's commands that the box uses. Safety is checked in appliance.light."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hw.errors import DeviceError, SetupError
from hw.light.dsf import CHANNELS, Settings, Video, as_settings, format_dsf, whole
from hw.light.hub import HubLink, HubSilentError

BROADCAST = 1023
LARGEST_VIDEO_BYTES = 2_000_000
SENSORS = ("leds", "drivers", "spectrometer", "microcontroller")
_VIDEO_NAMES = ("./data/video1.json", "video1.json")  # older and newer firmware
_MARK = "pupilbox-video-"
_DARK_ROUNDS = 3


def video_bytes(video: Video) -> bytes:
    """Return what is uploaded: the video, marked so that a stale cached copy can be told."""
    mark = _MARK + hashlib.sha256(format_dsf(video).encode()).hexdigest()[:16]
    data = format_dsf(replace(video, metadata={**video.metadata, "id": mark})).encode()
    if len(data) >= LARGEST_VIDEO_BYTES:
        raise SetupError(
            f"This video takes {len(data) / 1e6:.1f} MB, and the hub holds under 2. Shorten it."
        )
    return data


class Stlab:
    """A luminaire, a group or all of them. Every method blocks, and may raise DeviceError."""

    def __init__(self, link: HubLink, address: int = BROADCAST) -> None:
        self.link, self.address = link, whole(address, 1, BROADCAST, "An address")
        self._video_name = _VIDEO_NAMES[0]

    def at(self, address: int) -> Stlab:
        """Return another address on the same hub."""
        return Stlab(self.link, address)

    def devices(self) -> list[dict[str, Any]]:
        """Return the hub's luminaires and groups."""
        found = self._data(self.link.send("GET", "gateway/luminaires"), "luminaires", list)
        addresses = [one.get("address") if isinstance(one, dict) else None for one in found]
        if not all(isinstance(address, int) and 0 < address <= BROADCAST for address in addresses):
            raise self._garbled("luminaires")
        return list(found)

    def luminaires(self) -> list[Stlab]:
        """Return each single luminaire. A query to a group hears only the first to answer."""
        return self._single(self.devices())

    def set_spectrum(self, settings: Sequence[int]) -> None:
        self._post("SET_SPECTRUM_A", as_settings(settings))

    def spectrum(self) -> Settings:
        values = self._get("GET_SPECTRUM_A", list)
        try:  # older firmware seems to put one more number before the channels
            return as_settings(values[1:] if len(values) == CHANNELS + 1 else values)
        except SetupError as error:
            raise self._garbled("GET_SPECTRUM_A") from error

    def turn_off(self) -> None:
        """Turn the LEDs off. This does not stop a video; `go_dark` does."""
        self.link.send("POST", self._path("TURN_OFF"))

    def reset_options(self) -> None:
        """Undo whatever another program may have set that changes the light of a setting."""
        self._post("SET_DIMMING_LEVEL", 100)
        self._post("SET_USE_FEEDBACK", False)
        self._post("SET_COLOR_PRIORITY", False)

    def temperatures_c(self) -> dict[str, float]:
        """Return the sensors that this unit has."""
        values = self._get("GET_PCB_TEMPERATURE", list)
        found = {name: c for name, c in zip(SENSORS, values, strict=False) if c is not None}
        if len(values) != len(SENSORS) or not all(
            isinstance(c, int | float) and math.isfinite(c) for c in found.values()
        ):
            raise self._garbled("GET_PCB_TEMPERATURE")
        return found

    def load_video(self, video: Video) -> None:
        """Upload and preload, so that `play_video` has no file to parse."""
        data = video_bytes(video)
        files = {"file": ("video1.json", data, "application/json")}
        self._data(self.link.send("POST", "gateway/video", files=files), "the upload", object)
        everyone = self.at(BROADCAST)
        self.link.send("POST", everyone._path("CLEAR_VIDEO_CACHE"), json={})
        for name in _VIDEO_NAMES:
            try:
                cached = json.dumps(everyone._post("GET_VIDEO_FILE_METADATA", name))
                break
            except DeviceError as error:
                if name == _VIDEO_NAMES[-1] or isinstance(error, HubSilentError):
                    raise
        self._video_name = name
        mark = cached.partition(_MARK)[2][:16]
        if mark and (_MARK + mark).encode() not in data:
            raise DeviceError("The Light Hub kept an older video in its cache. Restart the hub.")

    def play_video(self) -> None:
        """Play the loaded video. The light begins at an unknown time, usually near the reply."""
        self._post("PLAY_VIDEO_FILE", self._video_name)

    def stop_video(self) -> None:
        """Stop a video that was started at this very address. Its last frame stays lit."""
        self._post("PLAY_VIDEO_FILE", None)

    def go_dark(self, note: Callable[[str], None] = lambda step: None) -> None:
        """Stop every video, turn off every luminaire, and read back that each is dark.

        `note` hears "stopped" when this address's video has stopped, and "off" at each turn-off.
        """
        for rounds_left in reversed(range(_DARK_ROUNDS)):
            try:
                return self._go_dark_once(note)
            except DeviceError as error:
                if not rounds_left:
                    raise DeviceError(f"The light may still be on. {error}") from error
        return None

    def _go_dark_once(self, note: Callable[[str], None]) -> None:
        everyone = self.at(BROADCAST)
        failures = []
        # The likeliest player goes first, and no refusal keeps the next step from being tried.
        for step, name in ((self.stop_video, "stopped"), (everyone.turn_off, "off")):
            try:
                step()
                note(name)
            except HubSilentError:
                raise
            except DeviceError as error:
                failures.append(error)
        devices = self.devices()
        for address in {BROADCAST, *(one["address"] for one in devices)} - {self.address}:
            try:
                self.at(address).stop_video()
            except HubSilentError:
                raise
            except DeviceError as error:
                failures.append(error)
        everyone.turn_off()
        note("off")
        if failures:
            raise failures[0]
        for luminaire in self._single(devices):
            if any(settings := luminaire.spectrum()):
                with contextlib.suppress(DeviceError):
                    luminaire.set_spectrum([0] * len(settings))
                raise DeviceError(
                    f"Luminaire {luminaire.address} reads back {list(settings)}. Unplug it."
                )

    def _single(self, devices: list[dict[str, Any]]) -> list[Stlab]:
        single = [
            self.at(one["address"])
            for one in devices
            if one["address"] != BROADCAST and not one.get("group") and "devices" not in one
        ]
        if not single:
            raise DeviceError("The Light Hub lists no luminaire. Check the STLAB's cables.")
        return single

    def _path(self, command: str) -> str:
        return f"luminaire/{self.address}/command/{command}"

    def _post(self, command: str, argument: object) -> Any:
        return self.link.send("POST", self._path(command), json={"arg": argument}).get("data")

    def _get(self, command: str, *kinds: type) -> Any:
        return self._data(self.link.send("GET", self._path(command)), command, *kinds)

    def _data(self, reply: dict[str, Any], what: str, *kinds: type) -> Any:
        if "data" not in reply or not isinstance(reply["data"], kinds):
            raise self._garbled(what)
        return reply["data"]

    def _garbled(self, what: str) -> DeviceError:
        return DeviceError(
            f"The Light Hub at {self.link.name} gave no usable answer to {what}. Restart it."
        )
