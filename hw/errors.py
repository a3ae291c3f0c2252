"""What drivers raise. Each message names the cause and the fix."""

from __future__ import annotations

import importlib
from types import ModuleType


class DeviceError(Exception):
    """A device is missing, busy or lost. It may come back."""


class SetupError(Exception):
    """A device or file cannot do what the settings ask. Waiting will not help."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SetupError(
            f"This needs the Python package {module} ({error}). "
            f"Install it with: pip install 'pupilbox[{extra}]'"
        ) from error
