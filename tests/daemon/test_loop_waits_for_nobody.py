"""The loop calls no log handler and opens no file, and an armed box imports nothing."""

import json
import subprocess
import sys

from tests.support import ROOT

# In a process of its own, since here other tests have imported everything already.
SESSION = """
import json, logging, sys, threading
from tests.fakes.keeper import simulated_devices
from appliance.config.profile import load_profile
from appliance.config.rig import Rig, virtual_rig
from appliance.daemon.daemon import Daemon
from tests.fakes.clock import SimulatedClock

profile = load_profile("human")
rig = virtual_rig(profile).model_dump()
rig["outputs"] |= {"cam": 20}
rig["camera"]["fps"] = 10
rig = Rig.model_validate(rig | {
    "storage": {"folder": sys.argv[1], "video": True},
    "inputs": {"go": {"pin": 30, "role": "arm"}, "ttl": {"pin": 31}},
    "sync": {"frame": {"output": "cam"}},
})
clock, sins, in_loop = SimulatedClock(), [], False
daemon = Daemon(profile, rig, simulated_devices(profile, rig, clock), clock)
daemon.open()

def audit(event, arguments):
    if in_loop and threading.current_thread() is threading.main_thread():
        if event in ("open", "compile", "exec", "socket.connect", "subprocess.Popen"):
            sins.append(f"{event} {str(arguments[0])[:80]}")

def run(until_s):
    global in_loop
    in_loop = True
    daemon.run(until_s)
    in_loop = False

logging.root.setLevel(logging.DEBUG)
logging.Logger.callHandlers = lambda logger, record: in_loop and sins.append(record.getMessage())
sys.addaudithook(audit)
loaded = set(sys.modules)
for pin in (30, 31):
    daemon.devices.virtual_lines.drive(pin, True, clock.now_s() + 0.2)
run(1)
daemon.commands.call("record_start", {})
daemon.commands.call("mark", {"text": "hello"})
daemon.loop.request_pulse("peak", 1, "test")
run(30)
armed, recorder = daemon.state.armed, daemon.recorder
daemon.close()
sins += sorted(set(sys.modules) - loaded)
fired = sum(daemon.monitor.figures()["fired"].values())
print(json.dumps([sins, armed, fired > 0, recorder.video_recorder.stopped]))
"""


def test_a_whole_session_with_video_loads_logs_and_opens_nothing_in_the_loop(tmp_path):
    command = [sys.executable, "-c", SESSION, tmp_path]
    said = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    assert json.loads(said) == [[], True, True, ""]
