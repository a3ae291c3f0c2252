"""Optional parts of the daemon. Each is imported only if the rig file has its section."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterator

from appliance.daemon.daemon import Daemon

# Each module has `attach(daemon)`, a context manager.
_MODULES = {"streams": "appliance.streams.service", "light": "appliance.light.service"}


@contextlib.contextmanager
def attached(daemon: Daemon) -> Iterator[None]:
    """Run the services that the rig asks for."""
    with contextlib.ExitStack() as running:
        for section, module in _MODULES.items():
            if getattr(daemon.rig, section) is not None:
                running.enter_context(importlib.import_module(module).attach(daemon))
        yield
