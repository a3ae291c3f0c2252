"""Calibrates the gaze of a running box, and gives the status of the gaze and of both eyes."""

from __future__ import annotations

import json
import math
from collections import deque
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from appliance.config.gaze import GazeCalibration
from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.vision import gaze_fit
from appliance.vision.gaze_fit import MAX_ERROR_DEG, PAUSE_S, TARGET, EyePositions, Fit, Target
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation
from appliance.vision.pair import ONE_EYE, ONE_EYE_ADVICE

if TYPE_CHECKING:
    from appliance.daemon.daemon import Daemon

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_KEPT_S, _STEP_S = 300, 1 / 65  # time enough to walk to the box and type the command
_RESTING_S = 10  # an animal's resting position is its median over this long
_ONE_EYE_S = 3.0
_NOWHERE = (math.nan, math.nan)
_UNCALIBRATED = (
    "The profile has gate.fixation_deg, and the gaze is not calibrated, so nothing can fire. "
    "Show the targets, and run `pupilbox calibrate gaze`."
)


class GazeCalibrator:
    """The listener that keeps the last minutes' targets and eye positions, to calibrate from."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._faults = daemon, daemon.loop.faults
        self._places: deque[tuple[float, ...]] = deque(maxlen=round(_KEPT_S / _STEP_S))
        self._markers: deque[tuple[float, str]] = deque(maxlen=200)
        self._next_s, self._one_eye_s = -math.inf, math.inf
        self._meter = meter = daemon.meter
        daemon.commands.add("calibrate_gaze", self.calibrate)
        daemon.commands.add("clear_gaze", self.clear)
        daemon.status_parts |= {"gaze": self._gaze, "eyes": self._eyes, "motion": self._motion}
        if meter:
            daemon.listen(self)
            try:
                self._use(meter, daemon.rig.camera.gaze)
            except InputError as error:  # the box must start, or it could not be calibrated again
                self._faults.warn("gaze", str(error))

    def on_sample(self, observation: Observation) -> None:
        time_s, found = observation.sample.time_s, observation.measurement
        if found is None:
            return
        if time_s >= self._next_s:
            self._next_s, pupil = time_s + _STEP_S, found.gazing.ellipse
            center_px = (pupil.center_x_px, pupil.center_y_px) if pupil else _NOWHERE
            self._places.append((time_s, *center_px, *(found.glint_px or _NOWHERE)))
        if found.problem == ONE_EYE:
            self._one_eye_s = min(self._one_eye_s, time_s)
            if time_s - self._one_eye_s > _ONE_EYE_S:
                self._faults.warn("eyes", ONE_EYE_ADVICE)
        elif found.eyes:
            self._one_eye_s = math.inf
            self._faults.withdraw("eyes")

    def on_event(self, event: Event) -> None:
        if event.kind == "marker" and event.detail.startswith(TARGET):
            self._markers.append((event.time_s, event.detail))

    def calibrate(
        self,
        drift: bool = False,
        eye_radius_mm: Positive | None = None,
        glint: bool | None = None,
        max_error_deg: Positive = MAX_ERROR_DEG,
    ) -> dict[str, Any]:
        """Calibrate from the targets just shown or from a radius, or correct the drift."""
        meter = self._need_meter()
        self._daemon.catch_up()  # the last target's marker may still be on its way
        try:
            if drift:
                positions, targets = self._looks(meter, _KEPT_S), self._targets(PAUSE_S)
                fit = gaze_fit.correct_drift(meter.calibration, positions, targets)
            elif eye_radius_mm:
                positions = self._looks(meter, _RESTING_S)
                fit = gaze_fit.fit_radius(positions, eye_radius_mm, bool(glint))
            else:
                positions, run = (
                    self._looks(meter, _KEPT_S),
                    gaze_fit.latest_run(self._targets(_KEPT_S)),
                )
                fit = gaze_fit.fit_targets(positions, run, glint is not False, max_error_deg)
        except InputError as error:
            kept = " The earlier calibration is still in use." if meter.calibration else ""
            raise InputError(f"{error}{kept}") from error
        self._use(meter, fit.calibration)
        return self._result(fit)

    def clear(self) -> None:
        """Give no gaze until the next calibration, as for a new subject."""
        self._use(self._need_meter(), None)
        self._markers.clear()
        self._places.clear()
        self._log(None)

    def _need_meter(self) -> Meter:
        if self._meter is None:
            raise InputError("A tracker gives its own gaze. Calibrate it in its own program.")
        return self._meter

    def _use(self, meter: Meter, calibration: GazeCalibration | None) -> None:
        meter.calibrate(calibration)
        if calibration is None and self._daemon.profile.gate.fixation_deg is not None:
            self._faults.warn("gaze", _UNCALIBRATED)
        else:
            self._faults.withdraw("gaze")

    def _log(self, values: dict[str, Any] | None) -> None:
        detail = json.dumps({"camera.gaze": values})
        self._daemon.loop.post(Event(self._daemon.clock.now_s(), "settings", detail=detail))

    def _result(self, fit: Fit) -> dict[str, Any]:
        result, recorder = fit.result(), self._daemon.recorder
        self._log(result["calibration"])
        if recorder and "gaze_x" not in recorder.writer.samples.columns:
            result["warnings"].append(
                "The recording under way began with no calibration, so it has no gaze columns. "
                "Start a new one, or add them later with `pupilbox calibrate gaze FOLDER --out`."
            )
        return result

    def _targets(self, within_s: float) -> list[Target]:
        since_s = self._daemon.clock.now_s() - within_s
        markers = [marker for marker in list(self._markers) if marker[0] > since_s]
        try:
            return gaze_fit.marked_targets(markers)
        except InputError:
            self._markers.clear()  # or a wrong marker would spoil every try that follows it
            raise

    def _looks(self, meter: Meter, within_s: float) -> EyePositions:
        rows = np.array(list(self._places)).reshape(-1, 5)
        rows = rows[rows[:, 0] > self._daemon.clock.now_s() - within_s]
        positions = EyePositions(rows[:, 0], rows[:, 1:], meter.view, meter.glint.pattern)
        return (
            positions
            if meter.calibration and meter.calibration.glint
            else positions.one_glint(math.inf)
        )

    def _latest(self) -> Observation | None:
        blind = self._daemon.loop.source.part in self._faults
        return None if blind else self._daemon.monitor.latest

    def _gaze(self) -> dict[str, Any] | None:
        if not (self._meter and (calibration := self._meter.calibration)):
            return None
        latest, gate = self._latest(), self._daemon.profile.gate
        x_deg, y_deg = (latest and latest.sample.gaze_deg) or (None, None)
        fixating = bool(latest and not self._daemon.loop.decider.gate.off_target(latest.sample))
        return {
            "x_deg": x_deg,
            "y_deg": y_deg,
            "error_deg": calibration.error_deg,
            "fixating": None if gate.fixation_deg is None else fixating,
        }

    def _eyes(self) -> dict[str, float | None] | None:
        if not (self._meter and self._meter.settings.eye == "both"):
            return None
        latest = self._latest()
        eyes = latest.measurement.eyes if latest and latest.measurement else None
        return {side: eyes[k].pupil if eyes else None for k, side in enumerate(("left", "right"))}

    def _motion(self) -> float | None:
        return latest.sample.motion if (latest := self._latest()) else None
