"""The box's state: starting, running or stopping; armed or not; recording or not.

Every change is made here under one lock and is logged there, so the log ends as the box does.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.daemon.faults import Faults
from hw.clock import Clock

if TYPE_CHECKING:
    from appliance.daemon.recorder import Recorder

STOPPING = "stopping"
"""Why the box disarms when it shuts down."""


class StartingError(InputError):
    """The box has not yet opened its devices."""


class State:
    """The one owner of whether the box is running, armed and recording.

    Any thread may use it. Whoever holds `lock` must not wait for anything.
    """

    def __init__(self, clock: Clock, faults: Faults, post: Callable[[Event], None]) -> None:
        self._clock, self._faults, self._post = clock, faults, post
        self.lock = threading.RLock()
        self._ready = self._stopping = self._armed = False
        self._recorder: Recorder | None = None
        self._enders: list[Callable[[str], None]] = []
        self._checks: list[Callable[[], bool]] = []
        self.armed_s: float | None = None
        """When the box was armed, while it is. It is rounded as the files keep it."""
        self.halts = 0
        """How often the box has been told to disarm, whether or not it was armed."""
        self.halted_s = self.recording_since_s = clock.now_s()

    @property
    def stage(self) -> Literal["starting", "running", "stopping"]:
        return "stopping" if self._stopping else "running" if self._ready else "starting"

    @property
    def armed(self) -> bool:
        # A trigger that no file records is worse than none.
        return self._armed and "recording" not in self._faults

    @property
    def recorder(self) -> Recorder | None:
        """The recording under way."""
        return self._recorder

    @property
    def in_use(self) -> bool:
        return self.armed or self._recorder is not None

    @property
    def all_ended(self) -> bool:
        """Whether every output that a disarm ends is known to be off."""
        return all(is_over() for is_over in self._checks)

    def ready(self) -> None:
        """End the starting stage."""
        self._ready = True

    def stop(self) -> None:
        """Begin the stopping stage, which is final. It takes no lock, for signal handlers."""
        self._stopping = True

    def need_running(self) -> None:
        """Raise InputError while the box starts or stops."""
        if self.stage == "starting":
            raise StartingError("The box is still starting. Try again in a moment.")
        self.refuse_if_stopping()

    def refuse_if_stopping(self) -> None:
        if self._stopping:
            raise InputError("The box is stopping or reloading. Try again in a moment.")

    def on_halt(
        self, end: Callable[[str], None], is_over: Callable[[], bool] | None = None
    ) -> None:
        """Have every disarm call `end` with its reason, on the caller's thread and under `lock`.

        `end` must not block. `is_over` says whether what it ends is known to be off.
        """
        self._enders.append(end)
        if is_over:
            self._checks.append(is_over)

    def arm(self, why: str) -> None:
        """Let triggers fire, unless the box is stopping or its recording has failed."""
        with self.lock:
            if not (self._armed or self._stopping or "recording" in self._faults):
                self.armed_s = round(self._clock.now_s(), 6)
                self._post(Event(self.armed_s, "armed", detail=why))
                self._armed = True

    def disarm(self, why: str) -> None:
        """Stop triggers, and end whatever is under way. No trigger is sent after this returns."""
        with self.lock:
            was_armed, self._armed, self.armed_s = self._armed, False, None
            self.halts, self.halted_s = self.halts + 1, self._clock.now_s()
            if was_armed:
                self._post(Event(self.halted_s, "disarmed", detail=why))
            for end in self._enders:
                try:
                    end(why)
                except Exception as error:  # the other outputs must still be ended
                    message = f"An output may not have ended ({error!r}). Please report this."
                    self._faults.warn("disarm", message)

    def set_recorder(self, recorder: Recorder | None) -> None:
        with self.lock:
            self._recorder = recorder
            if recorder:
                self.recording_since_s = self._clock.now_s()
