"""Stimuli on the virtual STLAB and a real one, judged from the frames that would be played."""

import json

import numpy as np
import pytest

from appliance.config.protocol import Protocol
from appliance.config.stimulus import Stimulus
from appliance.core.errors import InputError
from appliance.light.calibration_file import load_calibration
from appliance.light.photometry import ALPHA_OPIC, WAVELENGTHS_NM, WEIGHTS
from appliance.light.plan import make_plan
from appliance.light.spectra_files import read_spectrum
from appliance.light.stimuli import design_conditions, read_dsf
from appliance.services.light.virtual import virtual_calibration
from tests.light.rigs import brief
from tests.support import assert_refused, pupilbox

WHITE = {"channels": list(range(10)), "illuminance_lx": 8000}


@pytest.fixture(scope="module", params=["virtual", "measured"])
def sphere(request):
    """The virtual STLAB's calibration needs no reference data."""
    if request.param == "virtual":
        return virtual_calibration()
    return load_calibration(request.getfixturevalue("data") / "stlab_sphere_spectra.csv.gz")


def shown(calibration, names, **keys):
    """Return each frame's time in ms, and its quantities from its whole spectrum."""
    video = design_conditions({"a": Stimulus(**{"duration_s": 1} | keys)}, calibration)["a"].video
    spectra = np.array(
        [calibration.spectrum(video.spectra[one.spectrum]) for one in video.transitions]
    )
    assert not spectra[-1].any()
    times_ms = np.array([one.time for one in video.transitions])
    assert np.diff(times_ms).min() >= 10
    return times_ms, spectra @ np.transpose([WEIGHTS[name] for name in names])


@pytest.mark.parametrize(
    ("name", "level"), [("illuminance_lx", 300), ("irradiance_w_m2", 2), ("melanopic_edi_lx", 900)]
)
def test_a_pulse_has_its_level_and_length(sphere, name, level):
    times_ms, values = shown(sphere, [name], light={"channels": [3, 8], name: level})
    assert values[0, 0] == pytest.approx(level, rel=0.003)
    assert times_ms[values[:, 0] == 0][0] == 1000


def test_pipr_is_the_papers_pair(data, tmp_path):
    given = ("--calibration", data / "stlab_sphere_spectra.csv.gz", "--out", tmp_path)
    conditions = json.loads(pupilbox("light", "design", "pipr", *given, "--json").stdout)[
        "conditions"
    ]
    blue, red = (conditions[name]["light"] for name in ("blue", "red"))
    assert red["irradiance_w_m2"] == pytest.approx(blue["irradiance_w_m2"], rel=0.001)
    assert (
        read_dsf(tmp_path / "blue.dsf").spectra[0] == read_dsf(data / "dsf/1s_blue.dsf").spectra[0]
    )


def test_ramp_and_flicker_are_true_in_light_not_in_settings(sphere):
    times_ms, lux = shown(sphere, ["illuminance_lx"], light=WHITE, shape="ramp")
    np.testing.assert_allclose(lux[:100, 0], 8 * (times_ms[:100] + 10), atol=80)
    times_ms, lux = shown(sphere, ["illuminance_lx"], light=WHITE, shape="flicker", frequency_hz=2)
    wave = 4000 * (1 + np.sin(4 * np.pi * times_ms[:100] / 1000))
    np.testing.assert_allclose(lux[:100, 0], wave, atol=80)


@pytest.mark.parametrize("sphere", ["measured"], indirect=True)
def test_a_spectrum_is_matched_for_every_photoreceptor(sphere, data):
    path = data / "sphere_radiance_all_on.csv"
    wanted = read_spectrum(path, "W/m2/nm", None) @ np.transpose([WEIGHTS[n] for n in ALPHA_OPIC])
    np.testing.assert_allclose(
        shown(sphere, ALPHA_OPIC, light={"spectrum": path})[1][0], wanted, 0.002
    )


def on_both(*cases):
    return [(name, *case) for name in ("virtual", "measured") for case in cases]


@pytest.mark.parametrize(
    ("sphere", "keys", "percent", "least"),
    [
        ("measured", {}, None, 1.2),
        ("virtual", {}, None, 0.9),
        ("measured", {"shape": "ramp"}, 100, 0.999),
        ("virtual", {"shape": "ramp"}, 80, 0.799),
        *on_both(
            ({}, 50, 0.499),
            ({"background": WHITE}, None, 0.4),
            ({"background": WHITE, "shape": "flicker", "frequency_hz": 1}, 20, 0.199),
        ),
    ],
    indirect=["sphere"],
)
def test_melanopsin_is_isolated_in_every_frame(sphere, keys, percent, least):
    isolate = {"target": "melanopic", "contrast_percent": percent}
    values = shown(sphere, ALPHA_OPIC, isolate=isolate, before_s=1, **keys)[1][:-2]
    contrasts = values / values[0] - 1
    print(f"melanopic {contrasts[:, 4].max():.2%}, cones {abs(contrasts[:, :3]).max():.3%}")
    assert abs(contrasts[:, :3]).max() < 0.01
    assert least < contrasts[:, 4].max() < (percent or 1000) / 100 + 0.002


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"light": {"channels": [6], "illuminance_lx": 0.01}}, "too dim for 12 bits"),
        ({"light": {"channels": [9], "same_irradiance_as": "b"}}, "no condition further up"),
        ({"isolate": {"target": "melanopic", "contrast_percent": 500}}, "cannot be made"),
        ({"isolate": {"target": "melanopic"}, "background": {"settings": [0] * 10}}, "brighter"),
        ({"light": WHITE, "shape": "ramp", "duration_s": 9000}, "2 MB"),
        (
            {
                "light": WHITE,
                "background": WHITE | {"illuminance_lx": 1000},
                "shape": "flicker",
                "frequency_hz": 1,
            },
            "leave its range",
        ),
    ],
)
def test_what_the_device_cannot_make_is_refused(sphere, keys, words):
    with pytest.raises(InputError, match=words):
        shown(sphere, [], **keys)


@pytest.mark.parametrize(
    ("sphere", "asked_lx", "words"),
    [("measured", 900, "reaches only 84"), ("virtual", 2000, "reaches only 90")],
    indirect=["sphere"],
)
def test_a_level_beyond_a_channel_is_refused(sphere, asked_lx, words):
    with pytest.raises(InputError, match=words):
        shown(sphere, [], light={"channels": [3], "illuminance_lx": asked_lx})


def test_a_made_up_spectrum_is_matched_for_every_photoreceptor(sphere, tmp_path):
    wanted = 0.02 * np.exp(-(((WAVELENGTHS_NM - 540) / 90) ** 2))
    np.savetxt(tmp_path / "lamp.csv", np.transpose([WAVELENGTHS_NM, wanted]), "%.8f", ",")
    made = shown(sphere, ALPHA_OPIC, light={"spectrum": tmp_path / "lamp.csv"})[1][0]
    np.testing.assert_allclose(made, [wanted @ WEIGHTS[name] for name in ALPHA_OPIC], 0.01)


def test_designed_videos_are_written_and_play_as_dsf_conditions(tmp_path):
    result = pupilbox("light", "design", "pipr", "--rig", "virtual", "--out", tmp_path, "--json")
    blue, red = (one["light"] for one in json.loads(result.stdout)["conditions"].values())
    assert red["irradiance_w_m2"] == pytest.approx(blue["irradiance_w_m2"], rel=0.001)
    again = design_conditions({"a": Stimulus(dsf=tmp_path / "blue.dsf")}, None)["a"]
    assert (again.duration_s, again.video.spectra[0]) == (1, tuple(blue["settings"]))


def test_order_and_cues_follow_the_seed():
    keys = brief(repeats=5, interval_s=20, cue={})
    keys["conditions"]["other"] = keys["conditions"]["blue"]
    first, again, other = (make_plan(Protocol(**keys, seed=s), None).trials for s in (1, 1, 2))
    assert first == again
    assert [one.condition for one in first] != [one.condition for one in other]
    assert [one.condition for one in first].count("blue") == 5
    assert len({one.cue_lead_s for one in first if 5 <= one.cue_lead_s <= 10}) == 10


def test_every_built_in_protocol_fits_the_virtual_rig():
    listed = json.loads(pupilbox("light", "protocols", "--json").stdout)["protocols"]
    assert {"plr", "pipr", "flicker", "flash", "phase"} <= {one["name"] for one in listed}
    for one in listed:
        result = pupilbox("light", "design", one["name"], "--rig", "virtual")
        assert (result.exit_code, "Warning" in result.output) == (0, False), result.output


def test_a_mistake_in_a_protocol_is_placed(tmp_path):
    text = pupilbox("light", "protocols", "plr").stdout.replace("illuminance_lx", "illuminance")
    (tmp_path / "mine.yaml").write_text(text)
    result = pupilbox("light", "design", tmp_path / "mine.yaml", "--rig", "virtual")
    assert_refused(result, "line 4", "Did you mean 'illuminance_lx'")
