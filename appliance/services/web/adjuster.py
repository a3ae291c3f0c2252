"""Changes the region, the erased circles and the picture controls of a running box."""

from __future__ import annotations

import json
import threading
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from appliance.config.edit import set_values
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.config.section import explain, key_of
from appliance.config.vision import VisionSettings
from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.vision.meter import Meter

Model = TypeVar("Model", bound=BaseModel)


class Control(NamedTuple):
    """A slider over a setting's useful range. With no range it is a tick box."""

    key: str
    label: str
    span: tuple[float, float, float] | None = None
    """Least, most and step."""
    automatic: bool = False
    """The slider's low end unsets the key."""


def _controls(vision: VisionSettings) -> list[Control]:
    if vision.segmenter == "neural":
        return [
            Control("vision.brightness", "Brightness", (-1, 1, 0.02)),
            Control("vision.contrast", "Contrast", (0.2, 5, 0.05)),
            Control("vision.gamma", "Gamma", (0.2, 4, 0.05)),
            Control("vision.map_threshold", "Threshold", (0.05, 0.95, 0.05)),
            Control("vision.morphology_px", "Clean-up, px", (0, 20, 1)),
            Control("vision.invert", "Invert"),
        ]
    level = "binary_threshold" if vision.threshold.binary_method == "constant" else "c_value"
    return [
        Control(f"vision.threshold.{level}", "Threshold", (0, 255, 1), automatic=True),
        Control("vision.threshold.blur_px", "Blur, px", (0, 5, 0.25)),
        Control("vision.threshold.mnd", "Clustering, px", (1, 20, 1)),
        Control("vision.threshold.bright_pupil", "Bright pupil"),
    ]


def _place(values: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """Return the group and the name of a dotted key, in the values of its section."""
    _, *groups, name = key.split(".")
    for group in groups:
        values = values[group]
    return values, name


def _changed(section: Model, name: str, changes: dict[str, Any]) -> Model:
    values = section.model_dump()
    for key, value in changes.items():
        if key.startswith(f"{name}."):
            group, last = _place(values, key)
            group[last] = value
    try:
        return type(section).model_validate(values)
    except ValidationError as error:
        raise InputError(explain(error, [name, *key_of(error.errors()[0])])) from error


class Adjuster:
    """Applies the page's changes to the running box, and saves them.

    Keys are those of the files: `camera.*` in the rig's, `vision.*` in the profile's.
    """

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._lock = daemon, threading.Lock()
        self._controls = _controls(daemon.profile.vision)
        self._saved = self._values() if daemon.meter else {}
        self.revision = 0
        """Rises at each change, so that other viewers know to look again."""
        daemon.status_parts["unsaved"] = lambda: (
            self._changed_since(self._saved) if self._saved else {}
        )

    def state(self) -> dict[str, Any]:
        """Return the controls, the values in force, and those last loaded or saved."""
        if self._daemon.meter is None:
            return {"controls": [], "values": {}, "saved": {}, "revision": 0}
        revision = self.revision  # first, so that it is never newer than the values
        controls = [control._asdict() for control in self._controls]
        return {
            "controls": controls,
            "values": self._values(),
            "saved": dict(self._saved),
            "revision": revision,
        }

    def adjust(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Apply all of the changes from the next frame on, or none of them, and log them."""
        daemon, meter = self._daemon, self._meter()
        with self._lock:
            before = self._values()
            for key in changes.keys() - before.keys():
                raise InputError(
                    f"{key[:40]!r} cannot be adjusted. These can: {', '.join(before)}."
                )
            camera = _changed(daemon.rig.camera, "camera", before | changes)
            vision = _changed(meter.settings, "vision", changes)
            latest = daemon.monitor.latest
            if latest is None or latest.image is None:
                raise InputError("There is no picture to adjust. Check the camera, then try again.")
            height_px, width_px = latest.image.shape
            meter.adjust(vision, camera.roi, camera.erase, (width_px, height_px))
            # The next recording's header must hold the settings that it is made with.
            daemon.rig = daemon.rig.model_copy(update={"camera": camera})
            daemon.profile = daemon.profile.model_copy(update={"vision": vision})
            if new := self._changed_since(before):
                daemon.loop.post(Event(daemon.clock.now_s(), "settings", detail=json.dumps(new)))
                self.revision += 1
            return self.state()

    def save(self) -> dict[str, Any]:
        """Write what has changed into the rig file and the profile, as far as they are files."""
        self._meter()
        files, refusals = [], []
        with self._lock:
            for section, what, model, path in (
                ("camera", "rig", Rig, self._daemon.rig_path),
                ("vision", "profile", Profile, self._daemon.profile_path),
            ):
                new = {
                    k: v
                    for k, v in self._changed_since(self._saved).items()
                    if k.startswith(section)
                }
                if not new:
                    continue
                try:
                    if path is None:
                        raise InputError(
                            f"The {what} is built in, so its changes last until the box stops. To "
                            f"keep them, put them in a {what} file of your own: {json.dumps(new)}."
                        )
                    set_values(path, new, model)
                except InputError as error:
                    refusals.append(str(error))
                else:
                    self._saved |= new
                    self.revision += 1
                    files.append(str(path))
        if refusals:
            raise InputError(" ".join([f"Saved to {file}." for file in files] + refusals))
        return {"files": files}

    def _meter(self) -> Meter:
        if (meter := self._daemon.meter) is None:
            raise InputError("A tracker gives no picture to adjust. Use its own program.")
        return meter

    def _values(self) -> dict[str, Any]:
        meter = self._meter()
        values: dict[str, Any] = {"camera.roi": meter.region, "camera.erase": meter.erase}
        vision = meter.settings.model_dump()
        for control in self._controls:
            group, name = _place(vision, control.key)
            values[control.key] = group[name]
        return values

    def _changed_since(self, before: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in self._values().items() if value != before[key]}
