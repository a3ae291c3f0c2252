"""The rig file's `light` section."""

from __future__ import annotations

import os
import re
from typing import Literal

from pydantic import Field, model_validator

from appliance.config.section import FilePath, Name, Section, problem
from appliance.config.vision import Region
from appliance.core.errors import InputError
from appliance.core.textfile import read_text


class LightLimits(Section):
    """What no stimulus may exceed."""

    max_setting: int | None = Field(None, ge=0, le=4095)
    """The highest drive of any channel. With no calibration, no light comes on without it."""
    max_illuminance_lx: float | None = Field(None, gt=0)
    """The brightest frame at the eye. It needs a calibration."""
    max_duration_s: float = Field(120, gt=0, le=10_000)
    """The longest stimulus, with its background."""
    max_temperature_c: float = Field(50, gt=0, le=55)
    """No stimulus starts while a sensor in the STLAB is this hot."""
    max_dose_percent: float = Field(50, gt=0, le=100)
    """The share of the blue-light limit that may be used. The rest is a margin for error."""


class OnsetSettings(Section):
    """How the start of each light is measured."""

    source: Literal["camera", "photodiode"] = "camera"
    """`camera` watches the brightness of frames; `photodiode` needs an input with that role."""
    threshold: float = Field(2, gt=0, le=255)
    """The rise from one frame to the next that counts as light, in grey levels out of 255."""
    roi: Region | None = None
    """X,Y,WIDTH,HEIGHT: the part of the frame that the light falls on. Unset, all of it."""
    timeout_s: float = Field(2, gt=0, le=10)
    """How long to keep looking after the hub has answered."""


class LedSettings(Section):
    """A plain LED on one of the board's outputs."""

    output: Name
    """Its name under `outputs`."""
    max_duration_s: float = Field(gt=0, le=10)
    """The longest flash. Software cannot know how bright it is: limit its current in hardware."""


class SpectrometerSettings(Section):
    """The Ocean Optics spectrometer that `pupilbox light calibrate` uses."""

    serial: str | None = None
    """Its serial number. Unset, the first one found."""
    uj_per_count: FilePath
    """The maker's calibration: a file with a line for each pixel."""
    collection_area_cm2: float = Field(gt=0)
    """The area of its cosine corrector."""
    dark_model: FilePath | None = None
    """Dark counts by temperature and integration time. Unset, dark frames are measured."""


class LightSettings(Section):
    """The light engine."""

    driver: Literal["stlab", "virtual", "none"] = "stlab"
    """`stlab` is a Spectra Tune Lab; `virtual` simulates one; `none` leaves only `led`."""
    host: str | None = None
    """The Light Hub's name or IP address. There is no default."""
    port: int = Field(8181, ge=1, le=65535)
    """The Light Hub's port."""
    username: str = "admin"
    """The Light Hub's user."""
    password_file: FilePath | None = None
    """A file that holds the password alone."""
    password_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The name of an environment variable that holds the password."""
    address: int = Field(1023, ge=1, le=1023)
    """The luminaire or group to drive; 1023 is all. Calibrate again if it changes."""
    calibration: FilePath | None = None
    """This rig's own calibration: its folder, or a table of spectra in W/m2/nm at the eye."""
    field_deg: float | None = Field(None, gt=0, le=180)
    """The full angle that the light fills, seen from the eye: 180 in a sphere."""
    pupil_mm: float = Field(8, ge=3, le=12)
    """The widest pupil to allow for in the blue-light dose."""
    limits: LightLimits = LightLimits()
    onset: OnsetSettings = OnsetSettings()
    led: LedSettings | None = None
    cue_output: Name | None = None
    """The output that is pulsed to warn the subject, such as a buzzer's."""
    protocols: FilePath | None = None
    """A folder of protocol files, offered beside the built-in ones."""
    spectrometer: SpectrometerSettings | None = None
    virtual_delay_ms: float = Field(200, ge=0, le=5000)
    """For the virtual hub, its usual time to answer."""

    def read_password(self) -> str:
        """Return the hub's password, which is empty if the rig names none."""
        if self.password_file:
            return read_text(self.password_file, 0.01).strip("\n")
        if self.password_env and self.password_env not in os.environ:
            raise InputError(
                "The variable that light.password_env names is not set. Set it to the hub's "
                "password, or use light.password_file."
            )
        return os.environ[self.password_env] if self.password_env else ""

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, given: object) -> object:
        if isinstance(given, dict) and "password" in map(str.lower, map(str, given)):
            advice = "this file is copied into recordings. Use password_file or password_env."
            raise problem(advice, "password")
        return given

    @model_validator(mode="after")
    def _whole(self) -> LightSettings:
        if self.driver == "stlab" and not self.host:
            raise problem("give the Light Hub's name or IP address as 'host'.", "host")
        if self.host and not re.fullmatch(
            r"[\w-]{1,63}(\.[\w-]{1,63})*|[\dA-Fa-f]*:.*:[\w%]*", self.host
        ):
            raise problem("should be a name or an IP address, with no http:// or port.", "host")
        if self.password_file and self.password_env:
            raise problem("give this or password_file, not both.", "password_env")
        if self.calibration and self.field_deg is None:
            advice = (
                "the hazard check also needs field_deg, the light's full angle (180 in a sphere)."
            )
            raise problem(advice, "calibration")
        if self.limits.max_illuminance_lx and self.driver == "stlab" and not self.calibration:
            advice = "this cannot be kept with no calibration. Use max_setting until there is one."
            raise problem(advice, "limits", "max_illuminance_lx")
        return self
