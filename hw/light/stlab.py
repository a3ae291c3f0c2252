"""The Spectra Tune Lab's commands. This checks values, not safety: see appliance.light.engine."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hw.errors import DeviceError, SetupError
from hw.light.dsf import FULL, Settings, Video, as_settings, format_dsf, parse_dsf, whole
from hw.light.hub import HubLink, HubSilentError

BROADCAST = 1023
LARGEST_VIDEO_BYTES = 2_000_000
SENSORS = ("leds", "drivers", "spectrometer", "microcontroller")
BANDS = 81  # 380 to 780 nm in steps of 5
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
        try:
            return as_settings(self._get("GET_SPECTRUM_A", list))
        except SetupError as error:
            raise self._garbled("GET_SPECTRUM_A") from error

    def set_shape(self, shape: Sequence[int]) -> None:
        """Have the luminaire approximate a spectrum of 81 bands."""
        if len(shape) != BANDS:
            raise SetupError(f"A shape is {BANDS} numbers, for 380 to 780 nm in steps of 5.")
        self._post("SET_SPECTRUM_S", [whole(value, 0, 65535, "A band") for value in shape])

    def set_color(self, x: float, y: float, flux: int | None = None) -> None:
        """Show the nearest colour to a CIE 1931 chromaticity."""
        if not (x >= 0 and y > 0 and x + y <= 1):
            raise SetupError(f"({x}, {y}) is not a chromaticity: x + y must be within 0 to 1.")
        level = [] if flux is None else [whole(flux, 0, FULL, "Flux")]
        self._post("SET_COLOR", [x, y, *level])

    def turn_on(self) -> None:
        self.link.send("POST", self._path("TURN_ON"))

    def turn_off(self) -> None:
        """This does not stop a video; `go_dark` does."""
        self.link.send("POST", self._path("TURN_OFF"))

    def set_blink(self, per_s: int) -> None:
        self._post("SET_BLINK", whole(per_s, 0, 255, "The blink rate"))

    def set_dimming(self, percent: int) -> None:
        self._post("SET_DIMMING_LEVEL", whole(percent, 0, 100, "The dimming level"))

    def dimming_percent(self) -> float:
        return float(self._get("GET_DIMMING_LEVEL", int, float))

    def set_color_priority(self, on: bool) -> None:
        self._post("SET_COLOR_PRIORITY", bool(on))

    def color_priority(self) -> bool:
        return bool(self._get("GET_COLOR_PRIORITY", int))

    def set_feedback(self, on: bool) -> None:
        self._post("SET_USE_FEEDBACK", bool(on))

    def feedback(self) -> bool:
        return bool(self._get("GET_USE_FEEDBACK", int))

    def temperatures_c(self) -> dict[str, float]:
        """Return the sensors that this unit has."""
        values = self._numbers("GET_PCB_TEMPERATURE", len(SENSORS), gaps=True)
        return {name: c for name, c in zip(SENSORS, values, strict=True) if c is not None}

    def measure_mw(self) -> list[float]:
        """Return the built-in spectrometer's 81 bands: a health check, not a calibration."""
        scale, *bands = self._numbers("GET_SPECTROMETER_SPECTRUM", BANDS + 1)
        return [scale * band for band in bands]

    def set_integration_ms(self, duration_ms: float) -> None:
        if not 5 <= duration_ms <= 14_000:
            raise SetupError(f"The integration time is from 5 to 14000 ms, got {duration_ms}.")
        self._post("SET_SPECTROMETER_INTEGRATION_TIME", round(10 * duration_ms))

    def integration_ms(self) -> float:
        return float(self._get("GET_SPECTROMETER_INTEGRATION_TIME", int, float)) / 10

    def flux_lm(self) -> float:
        return float(self._get("GET_LUMENS", int, float))

    def input_power_mw(self) -> float:
        return float(self._get("GET_INPUT_POWER", int, float))

    def led_calibration(self) -> list[list[float]]:
        """Return the factory's 81 bands for each channel."""
        return list(self._get("GET_LED_CALIBRATION", list))

    def info(self) -> dict[str, Any]:
        return dict(self._get("GET_DEVICE_INFO", dict))

    def set_groups(self, groups: Sequence[int]) -> None:
        """Make this luminaire a member of these groups, and of no others."""
        if len(groups) > 4:
            raise SetupError("A luminaire joins at most 4 groups.")
        checked = [whole(group, 1, BROADCAST - 1, "A group's address") for group in groups]
        self._post("SET_MULTICAST_ADDRESS", checked + [None] * (4 - len(checked)))

    def groups(self) -> list[int]:
        entries = self._numbers("GET_MULTICAST_ADDRESS", 4, gaps=True)
        return [int(entry) for entry in entries if entry and entry < BROADCAST]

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

    def stored_video(self) -> Video:
        reply = self.link.send("GET", "gateway/video")
        return parse_dsf(json.dumps(reply.get("data", reply)))

    def play_video(self) -> None:
        """The light begins at an unknown time, usually near the reply."""
        self._post("PLAY_VIDEO_FILE", self._video_name)

    def stop_video(self) -> None:
        """Stop a video that was started at this very address. Its last frame stays lit."""
        self._post("PLAY_VIDEO_FILE", None)

    def video_state(self) -> dict[str, Any]:
        return dict(self._get("GET_VIDEO_PLAYING", dict))

    def go_dark(self) -> None:
        """Stop every video, turn off every luminaire, and read back that each is dark."""
        for rounds_left in reversed(range(_DARK_ROUNDS)):
            try:
                return self._go_dark_once()
            except DeviceError as error:
                if not rounds_left:
                    raise DeviceError(f"The light may still be on. {error}") from error
        return None

    def _go_dark_once(self) -> None:
        everyone = self.at(BROADCAST)
        failures = []
        # The likeliest player goes first, and no refusal keeps the next step from being tried.
        for step in (self.stop_video, everyone.turn_off):
            try:
                step()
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

    def _numbers(self, command: str, count: int, gaps: bool = False) -> list[Any]:
        values: list[Any] = self._get(command, list)
        present = [value for value in values if value is not None or not gaps]
        if len(values) != count or not all(
            isinstance(value, int | float) and math.isfinite(value) for value in present
        ):
            raise self._garbled(command)
        return values

    def _data(self, reply: dict[str, Any], what: str, *kinds: type) -> Any:
        if "data" not in reply or not isinstance(reply["data"], kinds):
            raise self._garbled(what)
        return reply["data"]

    def _garbled(self, what: str) -> DeviceError:
        return DeviceError(
            f"The Light Hub at {self.link.name} gave no usable answer to {what}. Restart it."
        )
