"""A daemon's settings together with where they came from, so that they can be read again."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from appliance.config import installed
from appliance.config.profile import BUILT_IN, Profile, load_profile
from appliance.config.rig import VIRTUAL, Rig, load_rig
from appliance.vision.loading import build_meter


@dataclass(frozen=True)
class Choice:
    """The profile and rig that the command line named.

    `adjust` applies its other flags.
    """

    profile: str
    rig: str
    adjust: Callable[[Profile, Rig], tuple[Profile, Rig]] = lambda profile, rig: (profile, rig)
    overrides: tuple[str, ...] = ()
    """A sentence for each flag that takes the place of a setting in the files."""

    @property
    def follows_link(self) -> bool:
        """Whether the profile is whichever the installed box has in use."""
        return Path(self.profile).absolute() == installed.profile_link().absolute()

    def load(self) -> Settings:
        name = installed.locate_profile(self.profile)
        profile = load_profile(name)
        rig = load_rig(self.rig, profile)
        profile_path = None if name.lower() in BUILT_IN else Path(name).resolve()
        rig_path = None if self.rig.lower() == VIRTUAL else Path(self.rig).absolute()
        content = rig_path.read_bytes() if rig_path and rig_path.is_file() else b""
        return Settings(*self.adjust(profile, rig), self, profile_path, rig_path, content)


@dataclass(frozen=True)
class Settings:
    """A loaded profile and rig, with the files that they came from.

    A path is None for what is built in. With no `choice`, they cannot be read again.
    """

    profile: Profile
    rig: Rig
    choice: Choice | None = None
    profile_path: Path | None = None
    rig_path: Path | None = None
    rig_content: bytes = b""


def check_secrets(rig: Rig, for_another_user: bool = False) -> None:
    """Raise InputError for a wrong token or password. This is quick enough for an experiment.

    With `for_another_user`, what only the service may read is passed over.
    """

    def hidden(path: Path | None) -> bool:
        return for_another_user and (not path or (path.exists() and not os.access(path, os.R_OK)))

    if not hidden(rig.page.token_file):
        rig.page.read_token()
    if rig.light and rig.light.driver == "stlab" and not hidden(rig.light.password_file):
        rig.light.read_password()


def check_named_files(profile: Profile, rig: Rig, for_another_user: bool = False) -> None:
    """Check the secrets, the model and the light's calibration."""
    check_secrets(rig, for_another_user)
    if profile.vision.model and not rig.tracker:
        build_meter(profile.vision)
    if rig.light and rig.light.calibration:
        from appliance.services.light.service import rig_calibration

        rig_calibration(rig.light)
