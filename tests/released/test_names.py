"""Every name of the release is still there. Names may be added, and never removed or renamed."""

import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.released.surface import lost


def released(name):
    return json.loads((Path(__file__).with_name("names") / f"{name}.json").read_text())


def assert_kept(then, now):
    gone = lost(then, now)
    assert not gone, "\n".join(["This breaks programs written for the release:", *gone])


def test_commands_and_flags():
    assert_kept(released("commands"), surface.commands())


def test_yaml_keys():
    assert_kept(released("yaml"), surface.yaml_keys())


def test_python_names_and_signatures():
    then = released("python")
    assert_kept(then, surface.python_names(then))


@pytest.mark.parametrize("name", surface.OFFLINE)
def test_files_columns_and_figures_of_a_command(offline, name):
    assert_kept(released("outputs")[name], surface.outputs(*offline(name)))


def test_metrics(box):
    assert_kept(released("metrics"), surface.metrics(box))


def test_lsl_streams(box):
    assert_kept(released("lsl"), surface.lsl(box))


def test_zeromq_requests_and_topics(box):
    assert_kept(released("zeromq"), surface.zeromq(box))


def test_files_and_columns_of_a_live_recording(box, lab):
    assert_kept(released("recording"), surface.live_recording(box, lab))


def test_routes(box, lab):
    assert_kept(released("routes"), surface.routes(box, lab))


def test_socket_commands_and_status_fields(box):
    assert_kept(released("socket"), surface.socket_commands(box))


def test_the_rig_file_means_what_it_did(box, lab):
    """The recording holds every value that the release took from the file, defaults included."""
    then = json.loads((lab / "filmed" / "recording.json").read_text())["rig"]
    assert_kept(then, box.call("settings")["rig_values"])


def _then(trace, rate_hz=30, *, unit="px"): ...


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (lambda trace, rate_hz=30, eye=None, *, more=1, unit="px": 0, False),
        (lambda trace=None, rate_hz=30, unit="px": 0, False),
        (lambda samples, rate_hz=30, *, unit="px": 0, True),
        (lambda trace, eye=None, rate_hz=30, *, unit="px": 0, True),
        (lambda trace, rate_hz=60, *, unit="px": 0, True),
        (lambda trace, rate_hz=30, *, unit="px", eye: 0, True),
        (lambda trace, *, rate_hz=30, unit="px": 0, True),
        (lambda trace, /, rate_hz=30, *, unit="px": 0, True),
        (lambda trace, rate_hz=30: 0, True),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(now, breaks):
    assert bool(lost(surface.signature(_then), surface.signature(now))) == breaks
