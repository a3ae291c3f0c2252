"""`pupilbox flash` with the real compiler. A script stands in for avrdude."""

import os

import pytest
from click.testing import CliRunner

from appliance.cli import flash
from appliance.cli.__main__ import cli
from tests.fakes.avr import SimulatedArduino, missing_tools

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason=missing_tools())

OLD_BOOT_LOADER = """#!/bin/sh
echo "$*" >> "$0.log"
case "$*" in *"-b 57600 "*) test -s pupilbox.hex ;; *) echo "not in sync" >&2; exit 1 ;; esac
"""


def run(*arguments):
    return CliRunner().invoke(cli, ["flash", *map(str, arguments)])


@pytest.fixture
def port(tmp_path, monkeypatch):
    (tmp_path / "avrdude").write_text(OLD_BOOT_LOADER)
    (tmp_path / "avrdude").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with SimulatedArduino(tmp_path) as sim:
        monkeypatch.setattr(flash, "MonotonicClock", lambda: sim)
        yield sim.port


def test_build_only_writes_an_image_that_fits_and_overwrites_nothing(tmp_path):
    out = tmp_path / "firmware.hex"
    assert run("--build-only", "--out", out).exit_code == 0
    records = [bytes.fromhex(line[1:]) for line in out.read_text().split()]
    assert 1000 < sum(record[0] for record in records) < 30720  # a Nano's room
    again = run("--build-only", "--out", out)
    assert (again.exit_code, "exists" in again.output) == (2, True)


def test_both_boot_loaders_are_tried_and_the_board_is_then_asked(port, tmp_path):
    result = run("--port", port)
    assert result.exit_code == 0, result.output
    assert "57600 baud" in result.output
    assert "The board answers" in result.output
    assert (tmp_path / "avrdude.log").read_text().splitlines() == [
        f"-q -p atmega328p -c arduino -P {port} -b {baud} -D -U flash:w:pupilbox.hex:i"
        for baud in (115200, 57600)
    ]


def test_a_failed_upload_gives_avrdudes_words(port):
    result = run("--port", port, "--board", "uno")
    assert result.exit_code == 2
    assert "at 115200 baud:\n  not in sync" in result.output


def test_no_port_and_no_compiler_are_named(monkeypatch):
    assert "--port" in run().output
    monkeypatch.setenv("PATH", "")
    result = run("--build-only")
    assert (result.exit_code, "apt install gcc-avr" in result.output) == (2, True)
