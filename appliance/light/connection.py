"""From the rig file to the hub. It loads little, since `pupilbox light off` must be quick."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from appliance.config.light import LightSettings
from appliance.config.section import Section
from appliance.config.yaml_file import read_document, validate
from hw.light.hub import HubLink
from hw.light.stlab import Stlab
from hw.ownership import network_names, owner_of, owning

_LINK_KEYS = ("driver", "host", "port", "username", "password_file", "password_env", "address")


class _OnlyLight(Section):
    light: LightSettings | None = None


def read_link_settings(rig_file: Path) -> LightSettings | None:
    """Read only how to reach the hub, so that a mistake elsewhere cannot keep the light on."""
    document = read_document(rig_file)
    light = document.values.get("light")
    if isinstance(light, dict):
        light = {key: value for key, value in light.items() if str(key).lower() in _LINK_KEYS}
    return validate(_OnlyLight, [replace(document, values={"light": light})]).light


def _locks(settings: LightSettings) -> list[str]:
    real = settings.driver == "stlab" and settings.host
    return network_names("the hub", real, settings.port) if real else []


@contextlib.contextmanager
def owning_hub(settings: LightSettings) -> Iterator[None]:
    """Own the hub, if it is a real one, or raise OwnedError."""
    advice = "Or, to give a running box a protocol, use `pupilbox light run` with no --rig."
    with contextlib.ExitStack() as owned:
        for name in _locks(settings):
            owned.enter_context(owning(name, advice))
        yield


def hub_owner(settings: LightSettings) -> int | None:
    """Return the process that owns the hub, or None."""
    return next((pid for pid in map(owner_of, _locks(settings)) if pid is not None), None)


def connect(settings: LightSettings) -> Stlab:
    """Return the driver of a real STLAB. Nothing is sent yet."""
    assert settings.host
    link = HubLink(settings.host, settings.port, settings.username, settings.read_password())
    return Stlab(link, settings.address)
