"""The gate's fixation window and its stillness inhibit."""

import pytest

from appliance.config.phase import GateSettings
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.core.events import Sample
from appliance.phase.gate import Conditions, Gate
from tests.support import profile_with


def test_the_gaze_must_be_known_inside_the_window_and_back_for_long_enough():
    gate, said = Gate(GateSettings(fixation_deg=2, fixation_at_deg=(5, 0), fixation_s=0.25)), []
    for number, gaze_deg in enumerate([(5, 2), None, (5, 0), (6.5, 1.5), (5, 0), (5, 0), (5, 0)]):
        gate.watch(sample := Sample(number / 10, 4.0, gaze_deg=gaze_deg))
        said.append(gate.off_target(sample))
    assert said == ["", "gaze unknown", "", *["looked away"] * 3, ""]


def test_motion_inhibits_while_it_is_unknown_or_high_and_for_a_while_after():
    gate, said = Gate(GateSettings(max_motion=10, still_s=0.15)), []
    for number, motion in enumerate([None, 10, 11, 0, 0]):
        gate.watch(sample := Sample(number / 10, 4.0, motion=motion))
        said.append(gate.inhibit(sample, Conditions()))
    assert said == ["motion unknown", "", "face motion", "face motion", ""]


@pytest.mark.parametrize(
    ("key", "section", "words"),
    [
        ("max_motion", "", "no camera with a motion_roi"),
        (
            "fixation_deg",
            "tracker: {driver: eyelink, host: localhost, eye: left}\n",
            "not in degrees",
        ),
    ],
)
def test_a_rig_that_cannot_serve_the_gate_is_refused(tmp_path, key, section, words):
    outputs = "outputs: {dilation: 1, peak: 2, constriction: 3, trough: 4, random: 5}\n"
    (tmp_path / "rig.yaml").write_text(f"board: {{driver: virtual}}\n{outputs}{section}")
    with pytest.raises(InputError, match=words):
        load_rig(tmp_path / "rig.yaml", profile_with(gate={key: 2}))
