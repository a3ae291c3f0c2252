"""Find the pupil's phases sample by sample, as `pupilbox replay` and the box do."""

from appliance.core.events import Event
from appliance.tasks.detect import Detector

__all__ = ["Detector", "Event"]
