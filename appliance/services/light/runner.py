"""Runs one protocol beside the loop. It may wait for the hub; the loop never waits for it."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable
from typing import Any

from appliance.core.errors import InputError, RunError
from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.light.engine import INSPECT_EVERY_S, Engine
from appliance.light.plan import Plan, Trial
from appliance.light.stimuli import Designed
from appliance.services.light.onset import Onset, OnsetWatch
from appliance.vision.observation import Observation
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

NOT_SEEN = "onset not seen"
_LOAD_AHEAD_S = 15.0
_PULSE_WAIT_S = 2.0
_QUICK_S, _SLOW_S = 0.004, 0.025  # how often it looks


class _AbortedError(Exception):
    """The user ended the protocol."""


class Run:
    """`perform` takes a thread of its own. Any thread may call `abort` and `progress`."""

    def __init__(self, plan: Plan, daemon: Daemon, engine: Engine | None, clock: Clock) -> None:
        assert daemon.rig.light
        self._plan, self._daemon, self._engine, self._clock = plan, daemon, engine, clock
        self._settings, self._loop, self._recorder = daemon.rig.light, daemon.loop, daemon.recorder
        self._watch = OnsetWatch(self._settings.onset)
        self._abort, self._step, self._message = "", "adapting", ""
        self._trial: Trial | None = None
        self._seen = self._missed = 0
        self._phase_s = -math.inf
        self._end_s = clock.now_s() + plan.length_s
        self.state = "running"

    def abort(self, why: str) -> None:
        self._abort = self._abort or why

    def progress(self) -> dict[str, Any]:
        trial, running = self._trial, self.state == "running"
        return {
            "name": self._plan.protocol.name,
            "state": self.state,
            "step": self._step if running else "",
            "trial": trial.number if trial else 0,
            "trials": len(self._plan.trials),
            "condition": trial.condition if trial else "",
            "onsets_seen": self._seen,
            "onsets_missed": self._missed,
            "remaining_s": round(max(0, self._end_s - self._clock.now_s()), 1) if running else 0,
            "seed": self._plan.seed,
            "message": self._message,
        }

    def on_sample(self, observation: Observation) -> None:
        self._watch.on_sample(observation)

    def on_event(self, event: Event) -> None:
        self._watch.on_event(event)
        if event.accepted and event.kind == self._plan.protocol.on_phase:
            self._phase_s = event.time_s

    def perform(self) -> None:
        """Give every trial. However it ends, the light has been told to go dark."""
        state = "failed"
        self._daemon.listen(self)
        try:
            self._trials()
            state = "finished"
        except _AbortedError as error:
            state, self._message = "aborted", str(error)
        except (InputError, RunError, SetupError) as error:
            self._message = str(error)
        except DeviceError as error:
            self._message = str(error)
            self._loop.faults.set("light", str(error))
        finally:
            self._daemon.ignore(self)
            if state == "failed":
                self._message = self._message or "An unexpected error; see the log."
            where = (
                f" during trial {self._trial.number}"
                if self._trial and self._step == "light"
                else ""
            )
            text = f"{self._plan.protocol.name} {state}{where}. {self._message}".strip()
            self._loop.post(Event(self._clock.now_s(), "protocol", reason=state, detail=text))
            self.state = state

    def _trials(self) -> None:
        plan, protocol = self._plan, self._plan.protocol
        text = (
            f"{protocol.name} started: {len(plan.trials)} trials, seed {plan.seed}. It takes about "
            f"{plan.length_s:.0f} s, the first {protocol.adaptation_s:g} in the dark."
        )
        self._loop.post(Event(self._clock.now_s(), "protocol", reason="started", detail=text))
        due_s = self._clock.now_s() + protocol.adaptation_s
        if self._engine and any(one.video for one in plan.stimuli.values()):
            self._engine.begin()
        for trial in plan.trials:
            self._end_s = due_s + (len(plan.trials) - trial.number + 1) * protocol.interval_s
            stimulus, lead_s = plan.stimuli[trial.condition], trial.cue_lead_s or 0
            self._rest(due_s - lead_s - _LOAD_AHEAD_S)
            if self._engine and stimulus.video:
                self._engine.load(stimulus.video)
            self._wait(due_s - lead_s)
            self._trial = trial
            if protocol.cue and self._settings.cue_output:
                self._step = "cue"
                cue = self._pulse(self._settings.cue_output, protocol.cue.width_ms, "cue")
                self._wait(cue.time_s + lead_s)
            phase_s = self._moment()
            due_s = self._show(trial, stimulus, phase_s) + protocol.interval_s
            self._step = "resting"
        self._rest(due_s)

    def _rest(self, until_s: float) -> None:
        """Wait in the dark, and make sure now and then that it is dark."""
        while self._engine and until_s - self._clock.now_s() > 1.5 * INSPECT_EVERY_S:
            self._wait(self._clock.now_s() + INSPECT_EVERY_S)
            with contextlib.suppress(DeviceError):  # if it lasts, the next trial finds out
                self._engine.inspect()
        self._wait(until_s)

    def _moment(self) -> float | None:
        """Wait until the light may come. Return the time of the phase, if it waits for one."""
        protocol, from_s = self._plan.protocol, self._clock.now_s()
        if protocol.on_phase is None:
            self._step = "inhibited" if self._loop.inputs.inhibited else self._step
            self._wait(math.inf, lambda: not self._loop.inputs.inhibited)
            return None
        self._step = f"waiting for a {protocol.on_phase}"
        if not self._wait(from_s + protocol.phase_timeout_s, lambda: self._phase_s >= from_s):
            raise RunError(
                f"No {protocol.on_phase} fired in {protocol.phase_timeout_s:g} s. "
                "Check that the pupil is in view, or raise phase_timeout_s."
            )
        return self._phase_s

    def _show(self, trial: Trial, stimulus: Designed, phase_s: float | None) -> float:
        """Give one stimulus and log it. Return when it began, as nearly as is known."""
        self._check(lit=True)
        first_s, steady_s = stimulus.first_step()
        asked_s, self._step = self._clock.now_s(), "light"
        self._watch.begin(asked_s + first_s)
        onset, logged, ends_s = None, False, math.inf

        def measured() -> Onset | None:
            # Once the light may have brightened again, the step that was seen could be that one.
            seen = self._watch.seen
            if seen is None or seen.time_s + seen.uncertainty_s - asked_s - first_s >= steady_s:
                return None
            return seen._replace(time_s=seen.time_s - first_s + stimulus.onset_s)

        if stimulus.video is None:
            assert self._settings.led
            self._pulse(self._settings.led.output, 1000 * stimulus.duration_s, "led")
        try:
            if self._engine and stimulus.video:
                self._engine.play()
            began_s = self._clock.now_s()
            latest_s = began_s + self._settings.onset.timeout_s
            self._wait(latest_s + first_s, lambda: self._watch.seen is not None, lit=True)
            if onset := measured():
                began_s = max(began_s, onset.time_s - stimulus.onset_s)
                ends_s = onset.time_s + stimulus.duration_s
                self._wait(onset.time_s, lit=True)
            self._log(trial, stimulus, asked_s, onset, phase_s)
            logged = True
            self._wait((began_s if onset else latest_s) + stimulus.length_s, lit=True)
        finally:
            try:
                if not logged:  # the light may have been on, so the recording must say so
                    self._log(trial, stimulus, asked_s, None, phase_s)
                elif onset and stimulus.video and (now_s := self._clock.now_s()) < ends_s:
                    self._loop.post(Event(now_s, "light_cut", detail=f"Trial {trial.number}."))
            finally:
                if self._engine and stimulus.video:
                    self._engine.darken()
        return began_s if stimulus.video else asked_s  # a stall must not eat into the next rest

    def _log(
        self,
        trial: Trial,
        stimulus: Designed,
        asked_s: float,
        onset: Onset | None,
        phase_s: float | None,
    ) -> None:
        self._watch.begin(math.inf)
        wanted = self._plan.protocol.conditions[trial.condition]
        detail: dict[str, Any] = {
            "trial": trial.number,
            "condition": trial.condition,
            "duration_s": stimulus.duration_s,
            "shape": "dsf" if wanted.dsf else wanted.shape,
            "protocol": self._plan.protocol.name,
            "onset_seen": onset is not None,
        }
        if "background" in stimulus.achieved:
            detail |= {"before_s": wanted.before_s, "after_s": wanted.after_s}
        if onset:
            detail["onset_uncertainty_s"] = round(onset.uncertainty_s, 4)
            detail["request_to_light_s"] = round(onset.time_s - stimulus.onset_s - asked_s, 4)
            if phase_s is not None:
                detail["phase_to_onset_s"] = round(onset.time_s - phase_s, 4)
        self._seen, self._missed = self._seen + bool(onset), self._missed + (not onset)
        time_s, reason = (onset.time_s, "") if onset else (asked_s, NOT_SEEN)
        self._loop.post(Event(time_s, "light", bool(onset), reason, detail=json.dumps(detail)))

    def _pulse(self, output: str, width_ms: float, kind: str) -> Event:
        self._check(lit=True)
        done = self._loop.request_pulse(output, width_ms, kind)
        try:
            self._wait(self._clock.now_s() + _PULSE_WAIT_S, done.done)
        finally:
            cancelled = done.cancel()  # never later than this
        if cancelled or not done.result().accepted:
            why = "the loop is not running" if cancelled else done.result().reason
            raise RunError(f"The {kind} pulse on '{output}' did not fire: {why}.")
        return done.result()

    def _wait(
        self, until_s: float, done: Callable[[], bool] | None = None, lit: bool = False
    ) -> bool:
        """Wait until a time, or return True as soon as `done` does."""
        while True:
            self._check(lit)
            if done and done():
                return True
            left_s = until_s - self._clock.now_s()
            if left_s < 1e-6:
                return False
            self._clock.sleep(min(left_s, _QUICK_S if done else _SLOW_S))

    def _check(self, lit: bool) -> None:
        """A fault that passes while the subject sits in the dark does no harm."""
        if self._abort:
            raise _AbortedError(self._abort)
        for part, message in self._loop.faults.active.items():
            if lit or part == "recording":
                raise RunError(f"The {part} has a fault. {message}")
        if not self._loop.armed:
            raise _AbortedError("The box was disarmed.")
        if self._daemon.recorder is not self._recorder:
            raise _AbortedError("The recording was stopped.")
