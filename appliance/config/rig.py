"""A rig file: the wiring."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from pydantic import Field, ValidationError, field_validator, model_validator

from appliance.config.board import BoardSettings, InputSettings, Pins, SyncSettings
from appliance.config.camera import CameraSettings
from appliance.config.light import LightSettings
from appliance.config.page import PageSettings
from appliance.config.profile import Profile
from appliance.config.section import FilePath, Name, Section, explain, problem
from appliance.config.streams import StreamsSettings
from appliance.config.tracker import TrackerSettings
from appliance.config.trigger import MOST_CODE_PINS, Trigger, code_problem
from appliance.config.yaml_file import Document, read_document, validate
from appliance.core.errors import InputError
from hw.boards.board import Pin, as_group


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
_FIRST_CODE_PIN = 200  # of the virtual rig, clear of its other pins


class Rig(Section):
    """The wiring of one box."""

    camera: CameraSettings = CameraSettings()
    board: BoardSettings = BoardSettings(driver="none")
    """What makes the TTL pulses. A rig with only a light needs none."""
    outputs: dict[Name, Pins] = Field(default_factory=dict)
    """The pin of each output, which names may share; or for codes a list, lowest bit first."""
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

    @property
    def output_pins(self) -> list[Pin]:
        """Every pin that is an output, once."""
        return list(dict.fromkeys(pin for pins in self.outputs.values() for pin in as_group(pins)))

    @property
    def largest_codes(self) -> dict[str, int]:
        """The largest code of each output that is a group of pins."""
        named = self.outputs.items()
        return {name: 2 ** len(pins) - 1 for name, pins in named if isinstance(pins, tuple)}

    def trigger(self, output: str, **keys: float | None) -> Trigger:
        """Return a pulse or train that a command asks for. Raise InputError if it does not fit."""
        if output not in self.outputs:
            names = ", ".join(self.outputs) or "none"
            raise InputError(f"The rig has no output {output[:40]!r}. It has: {names}.")
        given = {key: value for key, value in keys.items() if value is not None}
        try:
            trigger = Trigger.model_validate({"output": output, **given})
        except ValidationError as error:
            raise InputError(explain(error)) from error
        pins, led = self.outputs[output], self.light and self.light.led
        if trouble := code_problem(output, pins, trigger.code):
            raise InputError(trouble)
        if led and pins == self.outputs.get(led.output) and trigger.duration_s > led.max_duration_s:
            raise InputError(
                f"'{output}' lights the LED, and light.led.max_duration_s is "
                f"{led.max_duration_s:g}. Give a pulse or a whole train of at most "
                f"{1000 * led.max_duration_s:g} ms."
            )
        return trigger

    @field_validator("inputs", "outputs", mode="before")
    @classmethod
    def _empty_heading(cls, given: object) -> object:
        return {} if given is None else given

    @model_validator(mode="after")
    def _pins_have_a_board(self) -> Rig:
        if (self.outputs or self.inputs) and self.board.driver == "none":
            message = "this key is needed for outputs and inputs, as in 'board: {driver: gpiod}'."
            raise problem(message, "board")
        for name, line in self.inputs.items():
            if line.script and self.board.driver != "virtual":
                message = "only the virtual board plays scripts. Remove this."
                raise problem(message, "inputs", name, "script")
        return self

    @model_validator(mode="after")
    def _groups_fit(self) -> Rig:
        single = [pulses.output for _, pulses in self.sync if pulses]
        if self.light:
            single += filter(
                None, (self.light.cue_output, self.light.led and self.light.led.output)
            )
        for name, pins in self.outputs.items():
            if not isinstance(pins, tuple):
                continue
            if name in single:
                raise problem("sync pulses, a cue and an LED take one pin each.", "outputs", name)
            for other, others in self.outputs.items():
                if others != pins and set(pins) & set(as_group(others)):
                    message = f"'{other}' has one of these pins, and would send a false code."
                    raise problem(f"{message} Give the group its own.", "outputs", name)
        return self

    @model_validator(mode="after")
    def _inputs_fit(self) -> Rig:
        named = self.outputs.items()
        used = {pin: f"the output '{name}'" for name, pins in named for pin in as_group(pins)}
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
    outputs: dict[str, Pins] = {name: pin for pin, name in enumerate(names)}
    for index, name in enumerate(profile.code_outputs):
        first = _FIRST_CODE_PIN + index * MOST_CODE_PINS
        outputs[name] = tuple(range(first, first + MOST_CODE_PINS))
    still_wheel = {"wheel": InputSettings(pin=99, role="wheel", cm_per_pulse=1)}
    cheek = None if profile.gate.max_motion is None else (0, 200, 320, 40)
    return Rig(
        inputs={} if profile.gate.max_speed is None else still_wheel,
        camera=CameraSettings(driver="virtual", width_px=320, height_px=240, motion_roi=cheek),
        board=BoardSettings(driver="virtual"),
        outputs=outputs,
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
    # With only a light there is nothing to fire, and the box says so when it starts.
    if not (rig.light and rig.board.driver == "none"):
        _check_outputs(rig, profile, document)
    for name, line in rig.inputs.items():
        if line.role == "request" and not (profile.gate.on_request and line.kind in profile.pulses):
            raise InputError(
                f"{path}, line {document.lines.get(('inputs', name.lower()), 1)}: the input "
                f"'{name}' asks for a {line.kind}. For that the profile needs 'gate: "
                f"{{on_request: true}}', and an output for {line.kind} under triggers."
            )
    wheel = any(line.role == "wheel" for line in rig.inputs.values())
    if profile.gate.max_speed is not None and not wheel:
        raise InputError(
            f"{path} has no input with 'role: wheel', so the profile's gate.max_speed would "
            "inhibit every trigger. Add the wheel, or remove that key."
        )
    if profile.gate.max_motion is not None and (rig.tracker or not rig.camera.motion_roi):
        raise InputError(
            f"{path} has no camera with a motion_roi, so the profile's gate.max_motion would "
            "inhibit every trigger. Add that region, or remove the key."
        )
    if profile.gate.fixation_deg is not None and rig.tracker:
        raise InputError(
            f"{path} has a tracker, whose gaze is not in degrees, so the profile's "
            "gate.fixation_deg would stop every trigger. Remove that key."
        )
    return rig


def _check_outputs(rig: Rig, profile: Profile, document: Document) -> None:
    """Refuse a rig whose outputs cannot do what the profile asks of them."""
    path = document.path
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
    codes = [(f"triggers.{kind}", one.output, one.code) for kind, one in profile.pulses.items()]
    if profile.codes:
        codes.append(("codes", profile.codes.output, profile.codes.largest))
        if not isinstance(rig.outputs.get(name := profile.codes.output), tuple):
            raise InputError(
                f"{path}, line {document.lines.get(('outputs',), 1)}: the profile sends codes to "
                f"'{name}'. Give it a group of pins under outputs, as in '{name}: [5, 6, 13, 19]'."
            )
    for key, name, code in codes:
        if trouble := code_problem(name, rig.outputs[name], code):
            line = document.lines.get(("outputs", name.lower()), 1)
            raise InputError(f"{path}, line {line}, and the profile's {key}: {trouble}")
