"""Measure a pupil in frames or in a video, as `pupilbox measure` does."""

from appliance.tasks.measure_frames import Measurement, Meter, measure_video

__all__ = ["Measurement", "Meter", "measure_video"]
