"""What drivers raise. Each message names the cause and the fix."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

_INSTALLER_EXTRAS = ("lsl", "nwb", "formats", "spectrometer")


class DeviceError(Exception):
    """A device is missing, busy or lost. It may come back."""


class SetupError(Exception):
    """A device or file cannot do what the settings ask. Waiting will not help."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        step = f"pip install 'pupilbox[{extra}]'"
        if sys.prefix.startswith("/opt/pupilbox/") and extra in _INSTALLER_EXTRAS:
            step = f"sudo scripts/install --with {extra}"
        raise SetupError(
            f"This needs the Python package {module} ({error}). Install it with: {step}"
        ) from error
