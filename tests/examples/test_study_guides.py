"""The files of the study guides, taken from their pages and run on the virtual rig."""

import contextlib
import random
import re
import shlex
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from appliance.config.profile import load_profile
from appliance.config.protocol import load_protocol
from appliance.config.rig import load_rig
from appliance.daemon.daemon import Daemon
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from tests.examples.test_psychopy import Screen
from tests.fakes.keeper import simulated_devices
from tests.light.rigs import Bench
from tests.phase.traces import pupil, write_trace
from tests.services.web.boxes import advance
from tests.support import ROOT, pupilbox, read_recording


def files_of(guide, folder, profile_name):
    """Save the guide's files. Return its profile, and its rehearsal rig."""
    page = (ROOT / "docs/guides" / guide).read_text()
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (folder / name).write_text(text)
    for text in re.findall(r"```csv\n(.*?)```", page, re.DOTALL):
        (folder / "requests.csv").write_text(text)
    profile = load_profile(folder / profile_name)
    real, rehearsal = (load_rig(folder / name, profile) for name in ("rig.yaml", "rehearsal.yaml"))
    assert real.outputs == rehearsal.outputs
    camera = rehearsal.camera.model_copy(update={"fps": 12.0})  # drawing the eye takes the time
    return profile, rehearsal.model_copy(update={"camera": camera})


def analyse_as_a_study(guide, recording, monkeypatch):
    """Run the guide's last section on copies of one recording. Return its group figure's text."""
    section = (ROOT / "docs/guides" / guide).read_text().partition("to a group figure\n")[2]
    monkeypatch.chdir(recording.parent)
    (table,) = re.findall(r"```text\n(.*?)```", section, re.DOTALL)
    Path("study.csv").write_text(table)
    for path in re.findall(r"(?m)^(data/[^,]+)", table):
        shutil.copytree(recording, path)
    for line in re.findall(r"(?m)^    pupilbox (analyze .*)", section):
        result = pupilbox(*shlex.split(line))
        assert result.exit_code == 0, result.output
    (name,) = re.findall(r"`(\S+)` \| \*\*The group figure", section)
    return next(Path().glob(f"**/{name}")).read_text()


def rises_s(daemon, pin, origin_s):
    edges = daemon.devices.virtual_lines.edges
    return np.array([edge.time_s - origin_s for edge in edges if edge.high and edge.pin == pin])


def test_the_mouse_study_gives_trains_at_troughs_in_its_stimulation_block(
    clock, tmp_path, monkeypatch
):
    profile, rig = files_of("optogenetics.md", tmp_path, "opto.yaml")
    short = tuple(b.model_copy(update={"duration_s": b.duration_s / 25}) for b in profile.blocks)
    sham = profile.sham.model_copy(update={"seed": 1, "balanced": True})
    profile = profile.model_copy(update={"blocks": short, "sham": sham})
    with contextlib.closing(
        Daemon(profile, rig, simulated_devices(profile, rig, clock), clock)
    ) as box:
        box.open(record_to=tmp_path / "out")
        box.run()
    header, samples, events = read_recording(tmp_path / "out")
    assert header["complete"]
    assert samples.time_s.iloc[-1] == pytest.approx(96, abs=0.1)
    assert list(events.block[events.kind == "block"]) == ["baseline", "stimulation", "recovery"]
    troughs = events[events.kind == "trough"]
    assert set(troughs.block[troughs.reason == "block"]) == {"baseline", "recovery"}
    trains = troughs[troughs.accepted == 1]
    assert set(trains.block) == {"stimulation"}
    wanted_s = (trains.time_s.to_numpy()[:, None] + 0.05 * np.arange(20)).ravel()
    assert rises_s(box, 2, box.origin_s) == pytest.approx(wanted_s, abs=1e-4)
    running_s = samples.time_s[samples.speed > 2].to_numpy()
    assert len(running_s) > 100
    assert np.abs(trains.time_s.to_numpy()[:, None] - running_s).min() > 0
    assert (events.kind == "sync").sum() > 60
    figure = analyse_as_a_study("optogenetics.md", tmp_path / "out", monkeypatch)
    assert all(f">{name}<" in figure for name in ("opsin", "trough (sham)", "trough (control)"))


def test_the_human_study_runs_its_task_and_sends_its_codes(clock, tmp_path, client, monkeypatch):
    profile, rig = files_of("psychophysics.md", tmp_path, "gratings.yaml")
    monkeypatch.chdir(tmp_path)
    sham = profile.sham.model_copy(update={"share": 0.5, "seed": 1, "balanced": True})
    profile = profile.model_copy(update={"sham": sham})
    box = Daemon(profile, rig, simulated_devices(profile, rig, clock), clock)
    with contextlib.closing(PageServer(create_app(box), 0)) as page, contextlib.closing(box):
        box.open()
        advance(box, 1)
        who = ["--monitor", "booth", "--subject", "test", "--trials", 2]
        screen = Screen(box, monkeypatch)
        monkeypatch.setattr(screen.task, "REST_S", 1)
        monkeypatch.setattr(screen.task, "random", random.Random(0))
        screen.run(urlsplit(page.url).netloc, *who)
    (folder,) = (tmp_path / "recordings").iterdir()
    header, _, events = read_recording(folder)
    markers = events[events.kind == "marker"]
    codes = events[(events.accepted == 1) & events.code.notna()]
    by_label = {"grating at peak": 1, "grating at trough": 2, "blank at peak": 9}
    by_label["blank at trough"] = 10
    labels = [text.partition(" {")[0] for text in markers.detail]
    assert (len(labels), set(labels)) == (8, set(by_label))
    assert list(codes.code) == [by_label[label] for label in labels]
    assert list(codes.trial) == list(markers.trial)
    sham_bit_s = rises_s(box, 23, header["start_monotonic_s"])
    assert sham_bit_s == pytest.approx(codes.time_s[codes.code > 8].to_numpy(), abs=1e-4)

    pilot = write_trace(tmp_path / "pilot.csv", *pupil(55, 15))
    given = ["--profile", "gratings.yaml", "--requests", "requests.csv", "--out", "would-fire"]
    assert "3 answered" in pupilbox("replay", pilot, *given).output
    figure = analyse_as_a_study("psychophysics.md", folder, monkeypatch)
    assert all(f">{label}<" in figure for label in by_label)


def test_the_light_study_gives_blue_and_red_in_each_group(tmp_path, monkeypatch):
    page = (ROOT / "docs/guides/light-study.md").read_text()
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    protocol = load_protocol(tmp_path / "blue-red.yaml").model_dump(mode="json")
    with Bench(tmp_path / "out", fps=12).running() as bench:
        bench.perform(protocol, repeats=1, adaptation_s=6, interval_s=9)
    figure = analyse_as_a_study("light-study.md", tmp_path / "out", monkeypatch)
    assert all(name in figure for name in ("blue, control (2)", "red, patient (2)"))
