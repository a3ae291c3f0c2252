"""A daemon's settings together with where they came from, so that they can be read again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from appliance import installed
from appliance.config.profile import BUILT_IN, Profile, load_profile
from appliance.config.rig import VIRTUAL, Rig, load_rig


@dataclass(frozen=True)
class Choice:
    """What the command line named. `adjust` applies its other flags."""

    profile: str
    rig: str
    adjust: Callable[[Profile, Rig], tuple[Profile, Rig]] = lambda profile, rig: (profile, rig)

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
    """A path is None for what is built in. With no `choice`, they cannot be read again."""

    profile: Profile
    rig: Rig
    choice: Choice | None = None
    profile_path: Path | None = None
    rig_path: Path | None = None
    rig_content: bytes = b""
