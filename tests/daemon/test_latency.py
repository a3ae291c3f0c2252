import json
from types import SimpleNamespace

import pytest

from appliance.cli import latency
from appliance.vision.measurement import Measurement
from appliance.vision.meter import Meter
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.fakes.keeper import simulated_devices
from tests.support import assert_refused, pupilbox


@pytest.fixture
def measure(clock, monkeypatch):
    """The command on an injected clock, where measuring a frame takes 3 ms."""
    monkeypatch.setattr(latency, "MonotonicClock", lambda: clock)
    monkeypatch.setattr(latency, "build_devices", simulated_devices)
    eye = EyeRenderer(EyeLook()).render(EyePose(60)).image
    monkeypatch.setattr(EyeRenderer, "render", lambda *_: SimpleNamespace(image=eye.copy()))
    monkeypatch.setattr(Meter, "measure", lambda *_: clock.sleep(0.003) or Measurement("no eye"))
    return lambda *more: pupilbox("latency", "--rig", "virtual", "--trials", 15, *more)


@pytest.mark.parametrize("inject_ms", [20, 75])
def test_an_injected_delay_is_recovered(measure, monkeypatch, inject_ms):
    add_wire = latency.add_wire
    monkeypatch.setattr(latency, "add_wire", lambda *ends: add_wire(*ends, 0.002))
    result = json.loads(measure("--inject-ms", inject_ms, "--json").stdout)
    assert (result["trials"], result["missed"]) == (15, 0)
    assert result["camera_delay_ms"] == pytest.approx(inject_ms, abs=0.6)
    assert result["stages"]["processing"]["median_ms"] == pytest.approx(3)
    assert result["stages"]["output"]["max_ms"] == pytest.approx(2)
    assert result["lead_ms"] == pytest.approx(inject_ms + 3 + 2, abs=1)
    assert result["max_ms"] == pytest.approx(inject_ms + 5 + 1000 / 60, abs=1.2)
    assert result["median_ms"] < result["p99_ms"] <= result["max_ms"]


def test_a_wire_alone_says_what_it_leaves_out(measure):
    said = measure("--wire", "out", "back").output
    assert "Without --led" in said
    assert "phase.lead_ms: 3" in said


@pytest.mark.parametrize(
    ("part", "words"), [("add_led", "not seen"), ("add_wire", "Check the wire")]
)
def test_what_is_not_connected_is_named(measure, monkeypatch, part, words):
    monkeypatch.setattr(latency, part, lambda *_: None)
    assert_refused(measure(), words)


def test_it_fires_nothing_that_was_not_named(tmp_path):
    outputs = "{dilation: 1, peak: 2, constriction: 3, trough: 4}"
    (tmp_path / "rig.yaml").write_text(f"board: {{driver: gpiod}}\noutputs: {outputs}")
    for more, words in [
        ([], "Give --led"),
        (["--led", "lamp"], "It has: dilation"),
        (["--wire", "peak", "back"], "Add one under inputs"),
        (["--led", "peak", "--inject-ms", 5], "--rig virtual"),
    ]:
        assert_refused(pupilbox("latency", "--rig", tmp_path / "rig.yaml", *more), words)
