"""The running blue-light dose. It is kept in a file, so that a restart does not reset it."""

from __future__ import annotations

import json
import logging
import os
import re
import time
from pathlib import Path

from appliance.core.atomic import write_whole
from hw.clock import Clock

LIMIT_J_M2_SR = 1e6
WINDOW_S = 10_000.0
"""IEC 62471 allows the limit in up to this long, and beyond it the same mean: 100 W/m2/sr."""

_log = logging.getLogger(__name__)


def dose_file(hub_name: str) -> Path:
    """Return where this user keeps a hub's dose. systemd names the first of these folders."""
    chosen = os.environ.get("STATE_DIRECTORY") or os.environ.get("PUPILBOX_RUN_DIR")
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    name = re.sub(r"\W", "-", hub_name)
    return Path(chosen or Path(home, "pupilbox"), f"light-dose-{name}.json")


class Dose:
    """The blue-light dose given lately.

    Each stimulus counts in full from its start until `WINDOW_S` after its end.
    """

    def __init__(self, clock: Clock, path: Path | None = None) -> None:
        self._clock, self._path = clock, path
        self._given: list[tuple[float, float]] = []  # the end on the clock, and the dose
        if path:
            try:
                now_s, wall_s = clock.now_s(), time.time()
                # A calendar clock that was set back must not keep a dose for ever.
                self._given = [
                    (now_s + min(end_s - wall_s, WINDOW_S), abs(float(dose)))
                    for end_s, dose in json.loads(path.read_text())
                ]
            except FileNotFoundError:
                pass  # the first run
            except (OSError, ValueError, TypeError) as error:
                _log.warning("The light dose starts from 0, as %s is unreadable: %s", path, error)

    @property
    def percent(self) -> float:
        """The share of the limit that is used."""
        return 100 * sum(dose for _, dose in self._recent()) / LIMIT_J_M2_SR

    def add(self, dose_j_m2_sr: float, duration_s: float) -> None:
        now_s = self._clock.now_s()
        self._given = [*self._recent(), (now_s + duration_s, dose_j_m2_sr)]
        if self._path:
            rows = [(end_s - now_s + time.time(), dose) for end_s, dose in self._given]
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(self._path, json.dumps(rows).encode())
            except OSError as error:
                _log.warning("The light dose will be forgotten at a restart: %s", error)

    def _recent(self) -> list[tuple[float, float]]:
        since_s = self._clock.now_s() - WINDOW_S
        return [given for given in self._given if given[0] > since_s]
