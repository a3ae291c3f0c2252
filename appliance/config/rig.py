"""A rig file: the wiring."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from pydantic import Field, field_validator, model_validator

from appliance.config.board import BoardSettings, InputSettings, Pin, SyncSettings
from appliance.config.camera import CameraSettings
from appliance.config.light import LightSettings
from appliance.config.page import PageSettings
from appliance.config.profile import Profile
from appliance.config.section import FilePath, Name, Section, problem
from appliance.config.streams import StreamsSettings
from appliance.config.tracker import TrackerSettings
from appliance.config.yaml_file import Document, read_document, validate
from appliance.core.errors import InputError


class StorageSettings(Section):
    """Where recordings go, and what they hold."""

    folder: FilePath = Path("recordings")
    """Recordings started on a running box go in here. Unset, in the working folder."""
    video: bool = False
    """Also save the camera's pictures, as eye.mkv."""
    warn_free_mb: float = Field(1000, ge=0)
    """Warn when the disk has less room than this."""
    video_stop_free_mb: float = Field(250, ge=0)
    """Stop the video at this, to leave the rest for samples and events."""

    @model_validator(mode="after")
    def _warning_first(self) -> StorageSettings:
        if self.video and self.warn_free_mb < self.video_stop_free_mb:
            message = f"must be at least video_stop_free_mb ({self.video_stop_free_mb:g})."
            raise problem(message, "warn_free_mb")
        return self


VIRTUAL = "virtual"


class Rig(Section):
    """The wiring of one box."""

    camera: CameraSettings = CameraSettings()
    board: BoardSettings
    outputs: dict[Name, Pin]
    """The pin of each output that profiles name. Several names may share a pin."""
    inputs: dict[Name, InputSettings] = Field(default_factory=dict)
    """TTL inputs, by name."""
    start_armed: bool = False
    """Arm as soon as the box starts."""
    sync: SyncSettings = SyncSettings()
    storage: StorageSettings = StorageSettings()
    tracker: TrackerSettings | None = None
    streams: StreamsSettings | None = None
    light: LightSettings | None = None
    page: PageSettings = PageSettings()

    @field_validator("inputs", mode="before")
    @classmethod
    def _empty_heading(cls, given: object) -> object:
        return {} if given is None else given

    @model_validator(mode="after")
    def _inputs_fit(self) -> Rig:
        used = {pin: f"the output '{name}'" for name, pin in self.outputs.items()}
        roles = set()
        for name, line in self.inputs.items():
            if line.pin in used:
                message = f"{used[line.pin]} has this pin. Give the input its own."
                raise problem(message, "inputs", name, "pin")
            if line.role in roles and line.role in ("arm", "wheel"):
                raise problem(f"only one input can be the {line.role}.", "inputs", name, "role")
            used[line.pin] = f"the input '{name}'"
            roles.add(line.role)
        return self

    @model_validator(mode="after")
    def _sync_fits(self) -> Rig:
        pins, taken = list(self.outputs.values()), set()
        for key, pulses in self.sync:
            if pulses is None:
                continue
            name, place = pulses.output, ("sync", key, "output")
            if name not in self.outputs:
                raise problem(f"outputs has no '{name}'. Give it a pin there.", *place)
            if name in taken or pins.count(self.outputs[name]) > 1:
                raise problem(f"'{name}' shares its pin. Give these pulses their own.", *place)
            taken.add(name)
        frame, most_ms = self.sync.frame, 500 / self.camera.fps
        if frame and not self.tracker and frame.width_ms > most_ms:
            message = f"at most {most_ms:.3g}, half the time between frames."
            raise problem(message, "sync", "frame", "width_ms")
        return self

    @model_validator(mode="after")
    def _video_has_a_camera(self) -> Rig:
        if self.storage.video and self.tracker:
            raise problem(
                "only a camera is filmed, not a tracker. Remove this.", "storage", "video"
            )
        return self


def virtual_rig(profile: Profile) -> Rig:
    """Return the rig with no hardware, with a pin for each output that `profile` names."""
    names = dict.fromkeys(trigger.output for _, trigger in profile.triggers if trigger)
    still_wheel = {"wheel": InputSettings(pin=99, role="wheel", cm_per_pulse=1)}
    return Rig(
        inputs={} if profile.gate.max_speed is None else still_wheel,
        camera=CameraSettings(driver="virtual", width_px=320, height_px=240),
        board=BoardSettings(driver="virtual"),
        outputs={name: pin for pin, name in enumerate(names)},
    )


def load_outputs(name_or_path: str | Path) -> Rig:
    """Return just a rig file's board and outputs. A mistake elsewhere must not leave them high."""
    if str(name_or_path).lower() == VIRTUAL:
        return Rig(board=BoardSettings(driver="virtual"), outputs={})
    document = _read(Path(name_or_path))
    wiring = {key: value for key, value in document.values.items() if key in ("board", "outputs")}
    return validate(Rig, [replace(document, values=wiring)])


def _read(path: Path) -> Document:
    if not path.exists():
        raise InputError(f"There is no rig file {path}. Give a YAML file, or '{VIRTUAL}'.")
    return read_document(path)


def load_rig(name_or_path: str | Path, profile: Profile) -> Rig:
    """Return the virtual rig or the one in a YAML file, checked against `profile`."""
    if str(name_or_path).lower() == VIRTUAL:
        return virtual_rig(profile)
    path = Path(name_or_path)
    document = _read(path)
    rig = validate(Rig, [document])
    for kind, trigger in profile.pulses.items():
        if trigger.output not in rig.outputs:
            raise InputError(
                f"{path}, line {document.lines.get(('outputs',), 1)}: outputs has no "
                f"'{trigger.output}', which the profile fires at each {kind}. Give it a pin here, "
                f"or put '{kind}: off' under triggers in the profile."
            )
        for key, pulses in rig.sync:
            if pulses and pulses.output == trigger.output:
                raise InputError(
                    f"{path}, line {document.lines.get(('sync', key), 1)}: the profile fires "
                    f"'{trigger.output}' at each {kind}, so sync pulses there would pass for "
                    "triggers. Give them another output."
                )
    wheel = any(line.role == "wheel" for line in rig.inputs.values())
    if profile.gate.max_speed is not None and not wheel:
        raise InputError(
            f"{path} has no input with 'role: wheel', so the profile's gate.max_speed would "
            "inhibit every trigger. Add the wheel, or remove that key."
        )
    return rig
