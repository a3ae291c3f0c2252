import re

import pytest

from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices
from tests.daemon.rigs import EAGER, Wave
from tests.fakes.keeper import simulated_board
from tests.support import ROOT, profile_with

BOARD = "board: {driver: gpiod}\n"
RIG = BOARD + "outputs: {dilation: 17, peak: 27, constriction: 22, trough: 22, cam: 4}\n"


def load(tmp_path, text, profile=None):
    (tmp_path / "rig.yaml").write_text(text)
    return load_rig(tmp_path / "rig.yaml", profile or load_profile("human"))


def test_the_manuals_examples_load(tmp_path):
    examples = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/reference/timing.md").read_text(), re.DOTALL
    )
    rig = load(tmp_path, BOARD + "".join(examples) + "storage: {folder: data}")
    assert (len(rig.inputs), rig.sync.train.output) == (6, "clock")
    assert rig.storage.folder == tmp_path / "data"


def test_headings_whose_keys_are_commented_out_change_nothing(tmp_path):
    assert load(tmp_path, RIG + "inputs:\nsync:\nstorage:\n") == load(tmp_path, RIG)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIG + "inputs:\n  Lick: {pin: 27}", "line 4: inputs.lick.pin: the output 'peak' has"),
        (RIG + "inputs: {a: {pin: 5}, b: {pin: 5}}", "the input 'a' has this pin"),
        (RIG + "inputs: {a: {pin: 5, role: arm}, b: {pin: 6, role: arm}}", "only one input"),
        (RIG + "inputs: {a: {pin: 5, role: wheel}}", "needs cm_per_pulse"),
        (RIG + "sync: {frame: {output: clk}}", "line 3: sync.frame.output: outputs has no 'clk'"),
        (RIG + "sync: {frame: {output: peak}}", "would pass for triggers"),
        (RIG + "sync: {frame: {output: trough}}", "shares its pin"),
        (RIG + "sync: {frame: {output: cam}, train: {output: cam}}", "shares its pin"),
        (RIG + "sync: {train: {output: cam, width_ms: 900}}", "at most 400"),
        (RIG + "sync: {frame: {output: cam, width_ms: 16}}", "at most 8.33"),
        (RIG + "storage: {video: true, warn_free_mb: 10}", "at least video_stop_free_mb"),
        (RIG + "inputs: {a: {pin: 5, script: [{at_s: 1}]}}", "only the virtual board"),
        (RIG + "inputs: {a: {pin: 5, script: [{at_s: 1, speed_cm_s: 2}]}}", "of a wheel needs"),
        (RIG + "inputs: {a: {pin: 5, script: [{at_s: 1, for_s: 2, every_s: 1}]}}", "more than"),
        (RIG.replace("4}", "[4, 5, 4]}"), "in this group twice"),
        (RIG + "inputs: {a: {pin: 5, role: request, kind: peak}}", "needs two keys"),
        (RIG + "inputs: {a: {pin: 5, kind: peak}}", "Add 'role: request'"),
        (RIG + "inputs: {a: {pin: 5, role: request, kind: peak, timeout_s: 9}}", "on_request"),
        (RIG.replace("4}", "[]}"), "1 to 8 pins, not 0"),
        (RIG.replace("4}", "[1, 2, 3, 4, 5, 6, 7, 8, 9]}"), "1 to 8 pins, not 9"),
        (RIG.replace("4}", "[4, 27]}"), "'peak' has one of these pins"),
        (RIG.replace("4}", "[4, 5]}") + "inputs: {a: {pin: 5}}", "the output 'cam' has this pin"),
        (RIG.replace("4}", "[4, 5]}") + "sync: {frame: {output: cam}}", "one pin each"),
        (RIG.replace("27", "[5, 6]"), "'peak' is a group of pins, so it needs a code"),
        ("camera: {driver: virtual}", "outputs has no 'dilation'"),
        (RIG.replace("gpiod", "arduino"), "needs port"),
        (RIG.replace("gpiod", "gpiod, feedback_pin: 6"), "only for 'driver: arduino'"),
    ],
)
def test_wiring_that_cannot_work_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, text)


def test_a_speed_limit_needs_a_wheel(tmp_path):
    with pytest.raises(InputError, match="would inhibit every trigger"):
        load(tmp_path, RIG, profile_with(gate={"max_speed": 1}))


def test_a_rig_with_only_a_light_needs_no_board(clock, tmp_path):
    rig = load(tmp_path, "camera: {driver: virtual}\nlight: {driver: virtual}")
    daemon = Daemon(EAGER, rig, Devices(Wave(clock), *simulated_board(rig, clock)), clock)
    daemon.open()
    daemon.commands.call("arm", {})
    daemon.run(3)
    status = daemon.status()
    daemon.close()
    assert (status["board"], status["armed"], status["faults"]) == ("none", True, {})
    assert (status["fired"], status["refused"]["no board"] > 0) == ({}, True)
    assert "no board" in status["warnings"][0]
