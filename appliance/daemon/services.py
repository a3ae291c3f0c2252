"""Optional parts of the daemon. Each is imported only if the rig file has its section."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterator

from appliance.daemon.daemon import Daemon

# Each module has `attach(daemon)`, a context manager.
_LISTENING = {"streams": "appliance.streams.service", "tracker": "appliance.trackers.service"}
_ACTING = {"light": "appliance.light.service"}


@contextlib.contextmanager
def attached(daemon: Daemon) -> Iterator[None]:
    """Run the services that the rig asks for. End the block only once the loop has stopped."""

    def start(modules: dict[str, str]) -> None:
        for section, module in modules.items():
            if getattr(daemon.rig, section) is not None:
                running.enter_context(importlib.import_module(module).attach(daemon))

    with contextlib.ExitStack() as running:
        start(_LISTENING)
        running.callback(_say_last_words, daemon)
        start(_ACTING)
        yield


def _say_last_words(daemon: Daemon) -> None:
    """Disarm while the streams can still tell of it, and of what became of the last pulse."""
    daemon.loop.set_armed(False, "stopping")
    daemon.loop.outputs.collect_receipts()
    daemon.catch_up()
