"""A rig file: the wiring."""

from __future__ import annotations

from pathlib import Path

from appliance.config.board import BoardSettings, Pin
from appliance.config.camera import CameraSettings
from appliance.config.light import LightSettings
from appliance.config.page import PageSettings
from appliance.config.profile import Profile
from appliance.config.section import Name, Section
from appliance.config.streams import StreamsSettings
from appliance.config.tracker import TrackerSettings
from appliance.config.yaml_file import read_document, validate
from appliance.errors import InputError

VIRTUAL = "virtual"


class Rig(Section):
    """The wiring of one box."""

    camera: CameraSettings = CameraSettings()
    board: BoardSettings
    outputs: dict[Name, Pin]
    """The pin of each output that profiles name. Several names may share a pin."""
    tracker: TrackerSettings | None = None
    streams: StreamsSettings | None = None
    light: LightSettings | None = None
    page: PageSettings = PageSettings()


def virtual_rig(profile: Profile) -> Rig:
    """Return the rig with no hardware, with a pin for each output that `profile` names."""
    names = dict.fromkeys(trigger.output for _, trigger in profile.triggers if trigger)
    return Rig(
        camera=CameraSettings(driver="virtual", width_px=320, height_px=240),
        board=BoardSettings(driver="virtual"),
        outputs={name: pin for pin, name in enumerate(names)},
    )


def load_rig(name_or_path: str | Path, profile: Profile) -> Rig:
    """Return the virtual rig or the one in a YAML file, checked against `profile`."""
    if str(name_or_path).lower() == VIRTUAL:
        return virtual_rig(profile)
    path = Path(name_or_path)
    if not path.exists():
        raise InputError(f"There is no rig file {path}. Give a YAML file, or '{VIRTUAL}'.")
    document = read_document(path)
    rig = validate(Rig, [document])
    for kind, trigger in profile.pulses.items():
        if trigger.output not in rig.outputs:
            raise InputError(
                f"{path}, line {document.lines.get(('outputs',), 1)}: outputs has no "
                f"'{trigger.output}', which the profile fires at each {kind}. Give it a pin here, "
                f"or put '{kind}: off' under triggers in the profile."
            )
    return rig
