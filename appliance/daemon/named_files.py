"""Reads the files that settings name, so that a wrong one shows before a daemon depends on it."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.meters import build_meter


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
        importlib.import_module("appliance.light.service").rig_calibration(rig.light)
