"""The real driver against the virtual hub, over HTTP on loopback."""

import gzip
import json
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.config.stimulus import Stimulus
from appliance.light.stimuli import design_conditions
from hw.errors import DeviceError, SetupError
from hw.light.dsf import DARK, Video, format_dsf, parse_dsf
from hw.light.hub import HubLink
from hw.light.stlab import Stlab
from tests.fakes.light_hub import FaultyHub
from tests.light.rigs import BLUE, is_dark

FLASHING = Video.of([(100 * step, BLUE if step % 2 else DARK) for step in range(1001)])


def test_real_dsf_files_round_trip(data):
    files = sorted((data / "dsf").iterdir())
    assert len(files) == 7
    for path in files:
        text = (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode()
        assert json.loads(format_dsf(parse_dsf(text))) == json.loads(text)


LEAF = st.none() | st.booleans() | st.integers(-2, 5000) | st.floats() | st.text("a1", max_size=2)
KEYS = st.sampled_from(["spectrum", "power", "time", "flags", "repeats", "spectracount"])
JSON = LEAF | st.lists(LEAF, min_size=9, max_size=10) | st.dictionaries(KEYS, LEAF)


@given(st.sampled_from(["header", "metadata", "spectra", "transitions"]), JSON, st.booleans())
def test_a_damaged_dsf_is_refused_or_read_never_a_crash(key, value, inside):
    file = json.loads(format_dsf(Video.of([(0, BLUE), (10, DARK)])))
    if inside and isinstance(file[key], list):
        file[key][0] = value
    else:
        file[key] = value
    try:
        video = parse_dsf(json.dumps(file))
    except SetupError:
        return
    assert all(0 <= setting <= 4095 for row in video.spectra for setting in row)


@pytest.mark.parametrize("prefix", [[], [10]])
def test_commands_and_queries(stlab, hub, prefix):
    one, hub.spectrum_prefix = stlab.at(1), prefix
    one.set_spectrum(BLUE)
    assert (one.spectrum(), stlab.at(2).spectrum()) == (tuple(BLUE), DARK)
    one.turn_off()
    assert one.spectrum() == DARK
    usual = dict(options := hub.luminaires[1].options)
    options |= {"DIMMING_LEVEL": 40, "USE_FEEDBACK": True, "COLOR_PRIORITY": True}
    one.reset_options()
    assert options == usual
    assert one.temperatures_c()["leds"] == 25


def test_a_pulse_is_square_even_if_the_hub_fades_between_rows(stlab, hub, clock):
    def shown(video):
        stlab.load_video(video)
        stlab.play_video()
        times_s = (clock.now_s() + s for s in (0.5, 0.995, 1.005, 1.5, 1.995, 2.5, 2.995, 3.005))
        return [hub.luminaires[1].settings_at(time_s)[3] for time_s in times_s]

    hub.fades, dim = True, [value // 10 for value in BLUE]
    assert shown(Video.of([(0, BLUE), (1000, DARK)]))[0] == pytest.approx(1000, abs=20)
    lights = {"light": {"settings": BLUE}, "background": {"settings": dim}}
    pulse = Stimulus(**lights, before_s=1, duration_s=1, after_s=1)
    video = design_conditions({"a": pulse}, None)["a"].video
    assert shown(video) == [200, 200, 2000, 2000, 2000, 200, 200, 0]


def test_a_group_reaches_only_its_members(stlab, hub):
    hub.luminaires[2].groups = [7]
    stlab.at(7).set_spectrum(BLUE)
    assert [one.spectrum() for one in stlab.luminaires()] == [DARK, tuple(BLUE)]


@pytest.mark.parametrize(
    "wrong",
    [
        lambda s: s.set_spectrum([4096, *DARK[1:]]),
        lambda s: s.set_spectrum([0.5] * 10),
        lambda s: s.set_spectrum(DARK[1:]),
        lambda s: s.at(0),
        lambda s: s.load_video(Video.of((10 * n, DARK) for n in range(45_000))),
    ],
)
def test_a_wrong_value_never_reaches_the_hub(stlab, hub, wrong):
    with pytest.raises(SetupError):
        wrong(stlab)
    assert not hub.heard


def test_it_logs_in_again_and_ignores_proxies(stlab, hub, monkeypatch):
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "")
    stlab.spectrum()
    hub.cookies.clear()
    assert stlab.spectrum() == DARK
    assert list(hub.heard).count("login") == 2


def test_a_wrong_password_is_named_but_not_shown(hub):
    with pytest.raises(DeviceError, match="refused the login") as caught:
        Stlab(HubLink(hub.host, hub.port, password="hunter2")).spectrum()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("mishap", ["error 200", "error 400", "html", "no data", "hang up"])
def test_each_form_of_failure_is_an_error_and_passes(stlab, hub, mishap):
    hub.mishaps["GET_SPECTRUM_A"] = [mishap]
    with pytest.raises(DeviceError, match="Light Hub"):
        stlab.spectrum()
    assert stlab.spectrum() == DARK


def test_a_play_that_may_have_happened_is_not_sent_twice(stlab, hub):
    stlab.load_video(FLASHING)
    hub.mishaps["PLAY_VIDEO_FILE"] = ["hang up"]
    with pytest.raises(DeviceError):
        stlab.play_video()
    assert list(hub.heard).count("PLAY_VIDEO_FILE") == 1


def test_a_silent_hub_times_out(clock):
    release = threading.Event()
    clock.sleep = lambda duration_s: release.wait(60)
    hub = FaultyHub(clock)
    try:
        with pytest.raises(DeviceError, match="did not answer in time"):
            Stlab(HubLink(hub.host, hub.port, timeout_s=0.05)).spectrum()
    finally:
        release.set()
        hub.close()


@pytest.mark.parametrize("name", ["./data/video1.json", "video1.json"])
def test_a_new_video_replaces_the_cached_one_on_either_firmware(stlab, hub, clock, name):
    hub.video_names = [name]
    stlab.load_video(FLASHING)
    stlab.load_video(pulse := Video.of([(0, BLUE), (1000, DARK)]))
    stlab.play_video()
    shown = [hub.luminaires[1].settings_at(clock.now_s() + s) for s in (0, 0.999, 1.001)]
    assert shown == [tuple(BLUE), tuple(BLUE), DARK]
    assert hub.players
    assert hub.cached.transitions == pulse.transitions


def test_a_stale_cache_is_noticed(stlab, hub):
    stlab.load_video(FLASHING)
    hub.mishaps["CLEAR_VIDEO_CACHE"] = ["no data"]  # acknowledged, and not done
    with pytest.raises(DeviceError, match="older video"):
        stlab.load_video(Video.of([(0, BLUE), (1000, DARK)]))


@pytest.mark.parametrize("player", [1, 7, 1023])
def test_going_dark_stops_a_video_at_any_address(stlab, hub, clock, player):
    hub.luminaires[1].groups = [7]
    stlab.load_video(FLASHING)
    stlab.at(player).play_video()
    stlab.turn_off()
    assert not all(is_dark(hub, clock.now_s() + s) for s in (0.2, 0.3))
    hub.mishaps["TURN_OFF"] = ["html"]
    stlab.at(2).go_dark()
    assert all(is_dark(hub, clock.now_s() + s) for s in (0, 0.2, 0.3))


def test_a_luminaire_that_stays_lit_is_reported(stlab, hub):
    stlab.set_spectrum(BLUE)
    hub.luminaires[2].stuck = True
    with pytest.raises(DeviceError, match=r"may still be on. Luminaire 2 reads back"):
        stlab.go_dark()
