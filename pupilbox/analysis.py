"""Analysis from Python, on arrays and data frames. `docs/guides/analysis.md` has examples."""

from hw.errors import require as _require

_require("pandas", "analysis")

# ruff: noqa: E402
from appliance.analysis.arousal import Arousal, ArousalSettings, fit_arousal
from appliance.analysis.cleaning import Cleaned, CleanSettings, clean
from appliance.analysis.common_drive import PupilFilter
from appliance.analysis.epochs import Epochs, EpochSettings, cut_epochs
from appliance.analysis.events import EventResult, EventSettings, analyze_events
from appliance.analysis.movement import find_running, find_saccades
from appliance.analysis.reflex_trials import ReflexSettings
from appliance.analysis.simulation import simulate_arousal
from appliance.analysis.sources import Source
from appliance.analysis.statistics import cluster_test
from appliance.core.errors import InputError
from appliance.core.trace import Trace
from appliance.recording.format import Recording
from appliance.recording.reader import read_recording
from appliance.recording.trace import ReadOptions, read_trace
from appliance.tasks.analyze_arousal import study_arousal
from appliance.tasks.analyze_events import read_source, study_events
from appliance.tasks.analyze_reflex import study_reflex
from appliance.tasks.score_triggers import study_phase
from appliance.tasks.study import Study, read_study

__all__ = [
    "Arousal",
    "ArousalSettings",
    "CleanSettings",
    "Cleaned",
    "EpochSettings",
    "Epochs",
    "EventResult",
    "EventSettings",
    "InputError",
    "PupilFilter",
    "ReadOptions",
    "Recording",
    "ReflexSettings",
    "Source",
    "Study",
    "Trace",
    "analyze_events",
    "clean",
    "cluster_test",
    "cut_epochs",
    "find_running",
    "find_saccades",
    "fit_arousal",
    "read_recording",
    "read_source",
    "read_study",
    "read_trace",
    "simulate_arousal",
    "study_arousal",
    "study_events",
    "study_phase",
    "study_reflex",
]
