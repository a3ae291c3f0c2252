import re

import pytest

from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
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
