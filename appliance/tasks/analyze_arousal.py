"""The work of `analyze arousal`: opens each run with its trials, and fits each subject's model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from appliance.analysis.arousal import Arousal, ArousalSettings, fit_arousal
from appliance.analysis.arousal_study import ArousalStudy, over_observers
from appliance.analysis.contrasts import Pair
from appliance.analysis.sources import Source, check_units, no_input_error
from appliance.analysis.subjects import subjects_of
from appliance.core.errors import InputError
from appliance.core.progress import Progress, no_progress
from appliance.recording.trace import ReadOptions, read_trace
from appliance.tasks.analyze_events import labelled_source
from appliance.tasks.study import Entry, Study


def subject_arousal(
    study: Study,
    settings: ArousalSettings,
    tasks: Sequence[str] = (),
    reading: ReadOptions | None = None,
    progress: Progress = no_progress,
    left_out: dict[str, str] | None = None,
) -> Arousal:
    """Fit all of the entries as the runs of one subject. `tasks` has a name for each."""
    left_out = {} if left_out is None else left_out

    def read(entry: Entry) -> Source:
        if not (path := entry.trials or entry.onsets):
            raise InputError("It has no table of trials. Name one in the column trials.")
        trials = entry.read_rows(path, settings.lock)
        return replace(labelled_source(entry, read_trace(entry.path, reading)), onsets=trials)

    runs = list(study.each(read, left_out, progress))
    named = zip(study.entries, tasks, strict=False)
    own_tasks = [task for entry, task in named if entry.name not in left_out]
    return fit_arousal(runs, settings, own_tasks, progress, study.where_to_note(left_out))


def study_arousal(
    study: Study,
    settings: ArousalSettings | None = None,
    contrasts: Sequence[Pair] = (),
    tasks: Sequence[str] = (),
    reading: ReadOptions | None = None,
    progress: Progress = no_progress,
) -> ArousalStudy:
    """Fit each subject in turn, then test conditions and groups across them."""
    settings, observers = settings or ArousalSettings(), {}
    left_out: dict[str, str] = {}
    subjects = subjects_of(entry.labels for entry in study.entries)
    for subject in progress(subjects, len(subjects)):
        places = [at for at, one in enumerate(study.entries) if one.labels.subject == subject.id]
        own = replace(study, entries=[study.entries[at] for at in places])
        own_tasks = [tasks[at] for at in places] if tasks else []
        try:
            fit = subject_arousal(own, settings, own_tasks, reading, no_progress, left_out)
        except InputError as error:
            left_out |= {one.name: str(error) for one in own.entries if one.name not in left_out}
        else:
            (used,) = subjects_of(one.labels for one in own.entries if one.name not in left_out)
            observers[used] = fit
    if not observers:
        raise no_input_error(left_out)
    units = [(str(who), fit.unit, fit.measure) for who, fit in observers.items()]
    check_units(units, "Convert them to one, or analyse them apart.")
    return replace(over_observers(observers, contrasts), left_out=study.listing(left_out))
