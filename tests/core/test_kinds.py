"""Adding a kind of trigger touches one list."""

import json
import re
import subprocess
import sys

from appliance.core.events import KINDS, TRIGGER_KINDS
from tests.support import ROOT

WITH_A_NEW_KIND = """
import json, pathlib, sys
from appliance.core import events

source = pathlib.Path(events.__file__).read_text()
new = 'Kind("surge", "tonic", 99, "!", "#123456", "#abcdef", "New."),'
exec(source.replace("KINDS = (", "KINDS = (" + new, 1), vars(events))

from appliance.config.phase import Triggers
from appliance.config.protocol import Protocol
from appliance.config.yoked import fired_times_s
from appliance.reports.document import KIND_COLOURS
from appliance.services.streams.lsl import _CODES
from appliance.services.web.app import create_app
from tests.fakes.clock import SimulatedClock
from tests.daemon.rigs import wave_daemon

log = pathlib.Path(sys.argv[1])
log.write_text("time_s,kind,accepted\\n2,surge,1\\n")
script = create_app(wave_daemon(SimulatedClock())).test_client().get("/static/facts.js").text
print(json.dumps([
    Triggers.model_validate({"surge": {"output": "laser"}})["surge"].output,
    "surge" in str(Protocol.model_fields["on_phase"].annotation),
    fired_times_s(log),
    KIND_COLOURS["surge"],
    _CODES["surge"],
    "#abcdef" in script,
]))
"""


def test_a_new_kind_reaches_profiles_protocols_yoking_reports_lsl_and_the_page(tmp_path):
    command = [sys.executable, "-c", WITH_A_NEW_KIND, tmp_path / "events.csv"]
    said = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    assert json.loads(said) == ["laser", True, [2], "#123456", 99, True]


def test_lsl_codes_are_the_released_ones_and_none_is_used_twice():
    released = "dilation peak constriction trough random yoked tonic_high tonic_low"
    by_code = {kind.lsl_code: kind.name for kind in KINDS}
    assert [by_code[code] for code in range(1, 9)] == released.split()
    assert len(by_code) == len(KINDS)


def test_no_other_file_lists_the_kinds():
    name = rf"""(?:["']|--|\b(?=\w+:))({"|".join(TRIGGER_KINDS)})["':]"""
    files = [f for end in ("py", "js", "css") for f in (ROOT / "appliance").rglob(f"*.{end}")]
    listing = [file.name for file in files if len(set(re.findall(name, file.read_text()))) > 4]
    assert listing == ["events.py"]
