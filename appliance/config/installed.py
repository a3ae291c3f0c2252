"""The settings of an installed box: where they are, and which profile is in use.

`profile.yaml` is a link into `profiles/`, so that a choice survives a power cut.
"""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path

from appliance.config.profile import BUILT_IN
from appliance.core.atomic import sync_folder, write_whole
from appliance.core.errors import InputError


def folder() -> Path:
    return Path(os.environ.get("PUPILBOX_SETTINGS_DIR") or "/etc/pupilbox")


def rig_file() -> Path:
    return folder() / "rig.yaml"


def profile_link() -> Path:
    return folder() / "profile.yaml"


def profiles() -> dict[str, Path]:
    """Return each profile's file by name. The box's own take the place of built-in ones."""
    found = sorted((folder() / "profiles").glob("[!.]*"))
    return BUILT_IN | {path.stem: path for path in found if path.suffix in (".yaml", ".yml")}


def locate_profile(name_or_path: str) -> str:
    """Return what `load_profile` takes. On a box, a name means the box's own profile."""
    known, given = profiles(), Path(name_or_path)
    if given.absolute() == profile_link().absolute():
        if not given.exists():
            raise InputError(
                f"The profile in use, {given.resolve()}, is gone. Choose another with: "
                "pupilbox profile switch NAME"
            )
        return str(given.resolve())
    by_name = {name.lower(): path for name, path in known.items()}
    if not given.exists():
        by_name |= {path.name.lower(): path for path in known.values()}
    if (path := known.get(name_or_path) or by_name.get(name_or_path.lower())) is None:
        if not given.exists():
            names = ", ".join(known)
            raise InputError(
                f"There is no profile {name_or_path}. Give a YAML file, or one of: {names}."
            )
        return name_or_path
    return path.stem if path in BUILT_IN.values() else str(path)


def find_profile(name_or_path: str) -> str:
    """Return a built-in profile's name, or a file's full path, which another process can use."""
    found = locate_profile(name_or_path)
    return found if found in BUILT_IN else str(Path(found).resolve())


def own_profile(found: str) -> Path:
    """Return a profile's file, if the service will be able to start with it at every boot."""
    home = folder().resolve() / "profiles"
    path = home / f"{found}.yaml" if found in BUILT_IN else Path(found)
    if found in BUILT_IN and not path.exists():
        write_settings(path, f"extends: {found}\n".encode())
    if path.parent != home:
        raise InputError(
            f"The service reads profiles only from {home}. Copy {path.name} there, with any "
            "model that it names, and switch to it by name."
        )
    return path


def choose_profile(path: Path) -> None:
    """Make one of the box's own profiles the one that the service starts with."""
    link, draft = profile_link(), folder() / ".profile.new"
    if link.is_file() and not link.is_symlink():  # an editor has replaced the link
        kept = path.with_name(f"profile-{datetime.now():%Y%m%d-%H%M%S}.yaml")
        write_settings(kept, link.read_bytes())
    draft.unlink(missing_ok=True)
    draft.symlink_to(Path("profiles", path.name))
    draft.replace(link)
    sync_folder(folder())


def note_rig_in_use(content: bytes) -> None:
    """Keep the copy from which the unit turns outputs and light off, whatever is edited later."""
    path = folder() / ".rig-in-use.yaml"
    if not path.exists() or path.read_bytes() != content:
        write_settings(path, content)


def write_settings(path: Path, content: bytes) -> None:
    """Write a settings file whole. The service and the lab both edit an installed one."""
    shared = path.parent.resolve().is_relative_to(folder().resolve())
    write_whole(path, content, 0o664 if shared else None)
