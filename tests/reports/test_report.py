import json
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from appliance.analysis.quality import quality
from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.recording.reader import read_series
from appliance.reports.document import Report
from tests.analysis.made import (
    ONSETS,
    busy_log,
    figures,
    markers,
    oddball,
    save_experiment,
    save_recording,
)
from tests.support import ROOT, assert_refused, pupilbox


def test_a_bad_recording_is_called_bad_with_its_figures(tmp_path):
    trace = oddball(0, rate_hz=20)
    trace.pupil[1500:2125] = np.nan
    trace.pupil[100:104] = np.nan
    log = [Event(10 + n, "peak", True, capture_time_s=10 + n - n / 1000) for n in (4, 8, 30)]
    log += [Event(50, "peak", reason="late"), Event(60, "fault", reason="camera", detail="<gone>")]
    log += [Event(70, "peak", reason="unconfirmed")]
    folder = save_recording(tmp_path, trace, log, lost=range(1200, 1250), complete=False)
    quality = figures(pupilbox("report", folder, "--json"))["quality"]
    assert (quality["lost_frames"], quality["lost_percent"], quality["blinks"]) == (50, 2, 1)
    assert quality["valid_percent"] == pytest.approx(100 * (1 - 629 / 2450))
    assert quality["delay_ms"]["median"] == 8
    assert quality["delay_ms"]["max"] == 30
    page = (folder / "report/report.html").read_text()
    for words in (
        "incomplete",
        "2.0 % of the frames",
        "only 74.3 %",
        "1 of 4 triggers",
        "&lt;gone",
    ):
        assert words in page
    assert "never confirmed 1" in page
    judged = pd.read_csv(folder / "report/trigger_timing.csv", index_col="kind")
    assert judged.events["peak"] == 3
    assert "Yes." not in page


def test_the_analyses_that_fit_are_picked_and_the_page_stands_alone(tmp_path):
    trace = oddball(0, rate_hz=20)
    speed = np.where(trace.time_s % 30 > 20, 15.0, 0)
    folder = save_recording(tmp_path / "in", replace(trace, speed=speed), markers())
    said = figures(pupilbox("report", folder, "--out", tmp_path / "out", "--json"))
    assert said["sections"] == ["Pupil around markers", "Pupil as running starts"]
    assert said["quality"]["concerns"] == []
    summary = pd.read_csv(tmp_path / "out/marker_summary.csv", index_col="condition")
    assert summary.peak["target"] == pytest.approx(7.5, rel=0.1)
    page = (tmp_path / "out/report.html").read_text()
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "doi:10.1523" in page
    for name in re.findall(r"\((\w+\.(?:csv|svg))\)", page):
        assert (tmp_path / "out" / name).stat().st_size


def test_lights_bring_the_reflex_section(tmp_path):
    trace = oddball(0, effect=-1, rate_hz=20)
    lights = [Event(time_s, "light", True, detail='{"duration_s": 1}') for time_s in (10, 34)]
    folder = save_recording(tmp_path, trace, lights)
    assert figures(pupilbox("report", folder, "--json"))["sections"] == ["Light responses"]
    found = pd.read_csv(folder / "report/plr.csv").constriction_percent
    assert found.tolist() == pytest.approx([25, 25], abs=2)


def test_other_pulses_are_no_triggers_and_a_protocols_trouble_is_in_the_verdict(tmp_path):
    folder = save_recording(tmp_path, oddball(0, effect=-1, rate_hz=20), busy_log())
    said = figures(pupilbox("report", folder, "--json"))
    assert (said["quality"]["fired"], said["quality"]["refused"]) == ({"peak": 1}, {})
    assert pd.read_csv(folder / "report/trigger_timing.csv").events.sum() == 1
    assert pd.read_csv(folder / "report/marker_summary.csv").condition.tolist() == ["tone"]
    found = pd.read_csv(folder / "report/plr.csv").constriction_percent.dropna()
    assert found.tolist() == pytest.approx([25, 25], abs=2)
    page = (folder / "report/report.html").read_text()
    assert "Yes." not in page
    for words in ("1 of 3 lights was not seen", "did not finish: 1", "The box was disarmed."):
        assert words in page


@pytest.mark.parametrize("command", ["report", "analyze phase"])
def test_evenly_spaced_triggers_are_reported(tmp_path, command):
    log = [Event(10.1 + 10 * n, "yoked", True) for n in range(5)]
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10), log)
    assert pupilbox(*command.split(), folder, "--out", tmp_path).exit_code == 0
    assert pd.read_csv(tmp_path / "trigger_timing.csv").median_interval_s[0] == 10


@pytest.mark.parametrize(
    ("log", "about", "words"),
    [
        ([], {}, "because the box was not armed"),
        ([Event(20, "armed")], {}, "Nothing fired while the box was armed"),
        ([], {"at_start": {"armed": True}}, "Nothing fired while the box was armed"),
        ([Event(20, "peak", reason="sham")], {}, "Nothing fired while the box was armed"),
    ],
)
def test_only_a_box_that_was_never_armed_is_called_so(tmp_path, log, about, words):
    log = [Event(5, "peak", reason="disarmed"), *log]
    folder = save_recording(tmp_path, oddball(0, rate_hz=10), log, **about)
    (concern,) = quality(read_series(folder), 0)["concerns"]
    assert words in concern


def test_trials_are_numbered_through_two_protocols_and_a_cut_one_is_marked(tmp_path):
    log = [
        Event(
            at_s, "light", True, detail=json.dumps({"duration_s": 1, "trial": n, "protocol": name})
        )
        for at_s, n, name in ((10, 1, "a"), (34, 2, "a"), (58, 1, "b"), (82, 2, "b"))
    ]
    folder = save_recording(tmp_path, oddball(0, -1, 20), [*log, Event(84, "light_cut")])
    concerns = figures(pupilbox("report", folder, "--json"))["quality"]["concerns"]
    assert concerns == ["1 of 4 light trials were cut short, so they give no figures."]
    table = pd.read_csv(folder / "report/plr.csv")
    assert table[["trial", "protocol"]].to_numpy().tolist() == [
        [1, "a"],
        [2, "a"],
        [3, "b"],
        [4, "b"],
    ]
    assert (table.problem[3], table.t75_s.count()) == ("the light was cut short", 3)


def test_trains_codes_requests_and_blocks_are_reported(tmp_path):
    folder = save_experiment(tmp_path)
    with (folder / "events.csv").open("a") as log:
        log.write("121,trough,1,cut,laser,121,0,,,0.4,12,stim,\n")
    said = figures(pupilbox("report", folder, "--json"))["quality"]
    assert (said["fired"], said["shams"], said["controls"]) == tuple(
        {"trough": n} for n in (6, 4, 10)
    )
    assert "1 of 6 triggers were cut short." in said["concerns"]
    asked = said["requests"]
    assert (asked["answered_percent"], asked["timeouts"], asked["median_wait_s"]) == (95, 1, 1)
    tables = {n: pd.read_csv(folder / f"report/{n}.csv") for n in ("outputs", "blocks", "requests")}
    assert tables["outputs"].loc[0, "code":].tolist() == [12, 6, 0.4, 0.955, 0.955]
    assert tables["blocks"].loc[:, :"control"].to_numpy().tolist() == [
        ["rest", 1, 63, 0, 0, 10],
        ["stim", 63, 124.9, 6, 4, 0],
    ]
    assert tables["requests"].set_index("trial").outcome[13] == "timeout"


def test_an_analysis_that_cannot_be_done_is_named_and_the_rest_stays(tmp_path):
    folder = save_recording(tmp_path, oddball(0, rate_hz=10), [Event(124, "marker", detail="end")])
    said = figures(pupilbox("report", folder, "--json"))
    assert "too near its ends" in said["left_out"]["Pupil around markers"]
    assert (folder / "report/trace.svg").exists()


def test_a_recording_with_no_pupil_and_an_edited_one_are_refused(tmp_path):
    trace = oddball(0, rate_hz=10)
    blind = save_recording(tmp_path / "blind", replace(trace, pupil=trace.pupil * np.nan))
    assert_refused(pupilbox("report", blind), "no valid sample")
    edited = save_recording(tmp_path / "edited", trace, markers())
    (edited / "events.csv").write_text(
        (edited / "events.csv").read_text().replace("marker,0", "marker,maybe")
    )
    assert_refused(pupilbox("report", edited), "events.csv", "Restore")
    assert_refused(pupilbox("report", tmp_path), "no recording")


def test_a_users_text_stays_text_in_the_page_the_figures_and_the_tables(tmp_path):
    names = {"target": "=cmd|<script>$\\bad{$ \u77b3", "standard": "_rest\x07"}
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10))
    ONSETS.replace(names).to_csv(table := tmp_path / "onsets.csv", index=False)
    assert (
        pupilbox("analyze", "events", folder, "--onsets", table, "--out", tmp_path).exit_code == 0
    )
    assert "<script>" not in (tmp_path / "report.html").read_text()
    drawn = [
        text.strip() for text in ElementTree.parse(tmp_path / "pupil.svg").getroot().itertext()
    ]
    assert {names["target"], "_rest"} <= set(drawn)
    assert pd.read_csv(tmp_path / "summary.csv").condition[0] == f"'{names['target']}"


def test_the_wide_band_of_two_epochs_does_not_flatten_the_other_curves(tmp_path):
    rare = [Event(time_s, "marker", detail="rare") for time_s in (10, 16)]
    for name, log in (("even", markers()), ("rare", markers() + rare)):
        folder = save_recording(tmp_path / name, oddball(0, rate_hz=10), log)
        assert pupilbox("report", folder).exit_code == 0
        page = (folder / "report/report.html").read_text()
        assert ("runs off the plot" in page) == (name == "rare")
        drawn = ElementTree.parse(folder / "report/marker_pupil.svg").getroot().itertext()
        assert max(float(text) for text in drawn if text.strip().isdigit()) <= 15


def test_a_report_replaces_only_an_earlier_reports_files(tmp_path):
    def write(title, *names):
        report = Report(title)
        for name in names:
            report.data(name, pd.DataFrame({"a": [1]}))
        report.write(tmp_path)

    (tmp_path / "mine.csv").write_text("precious")
    write("One", "kept", "stale")
    write("One", "kept")
    write("Other", "more")
    write("One", "kept")
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"mine", "kept", "more"}
    with pytest.raises(InputError, match="is kept"):
        write("One", "mine")
    assert (tmp_path / "mine.csv").read_text() == "precious"


def test_without_the_extras_help_works_and_commands_say_what_to_install():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "mne", "pynwb", "pynwb.event", "hdmf"]))
from click.testing import CliRunner
from appliance.cli.__main__ import cli
for line in sys.argv[1:]:
    result = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    print(result.exit_code, result.output.rpartition("pip install ")[2][:20].split()[0])
"""
    expected = {
        "--help": "0 Usage:",
        "analyze --help": "0 Usage:",
        "report a": "2 'pupilbox[analysis]'",
        "analyze events a --out b": "2 'pupilbox[analysis]'",
        "analyze arousal a --trials c --out b": "2 'pupilbox[analysis]'",
        "export a --format bids --out b": "2 'pupilbox[analysis]'",
        "export a --format nwb --out b": "2 'pupilbox[nwb]'",
    }
    said = subprocess.check_output([sys.executable, "-c", script, *expected], text=True, cwd=ROOT)
    assert said.splitlines() == list(expected.values())
