"""Works a `pupilbox run` process from outside, as a lab's own programs do."""

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import msgpack
import zmq

_HANG_S = 120  # this only ends a hang; it times nothing

_LIST_LSL = """
import json, sys, pylsl
from xml.etree import ElementTree
found = {}
for name in sys.argv[1:]:
    for stream in pylsl.resolve_byprop("name", name, timeout=30):
        info = ElementTree.fromstring(pylsl.StreamInlet(stream).info(30).as_xml())
        found[name] = {
            "type": info.findtext("type"),
            "format": info.findtext("channel_format"),
            "channels": {one.text: n for n, one in enumerate(info.iterfind(".//channel/label"))},
            "codes": {one.tag: int(one.text) for one in info.iterfind("desc/codes/*")},
        }
print(json.dumps(found))
"""


def wait_until(condition):
    deadline_s = time.monotonic() + _HANG_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.05)
    return result


def _keep_lsl_local(path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = min(probe.getsockname()[1], 65000)
    path.write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {port}\nBasePort = {port + 2}\nPortRange = 32\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n"
        "[log]\nlevel = -3\n"
    )
    return str(path)


@contextlib.contextmanager
def running_box(folder, profile, rig):
    """Run a box in `folder`, and check that it stops cleanly."""
    with tempfile.TemporaryDirectory() as name, zmq.Context() as context:
        private, log = Path(name), Path(name, "log")
        env = os.environ | {
            "PUPILBOX_RUN_DIR": name,
            "PUPILBOX_SETTINGS_DIR": str(private / "none"),
            "LSLAPICFG": _keep_lsl_local(private / "lsl_api.cfg"),
        }
        command = [sys.executable, "-m", "pupilbox", "run", "--profile", profile, "--rig", rig]
        with log.open("w") as said:
            process = subprocess.Popen(command, cwd=folder, env=env, stdout=said, stderr=said)
        try:
            wait_until(lambda: process.poll() is not None or "Status page:" in log.read_text())
            assert process.poll() is None, log.read_text()
            yield Box(next(private.glob("*.sock")), env, context)
            process.terminate()
            assert process.wait(_HANG_S) == 0, log.read_text()
        finally:
            process.kill()
            process.wait()
            context.destroy(linger=0)


class Box:
    """A client of the control socket, the page, ZeroMQ and LSL."""

    def __init__(self, socket_path, env, context):
        self._socket_path, self._env, self._context = socket_path, env, context

    def send(self, command, **arguments):
        """Return the socket's whole reply."""
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_HANG_S)
            link.connect(str(self._socket_path))
            link.sendall(json.dumps({"command": command, "arguments": arguments}).encode() + b"\n")
            with link.makefile("rb") as lines:
                return json.loads(lines.readline())

    def call(self, command, **arguments):
        """Return the result of a command that the socket must accept."""
        reply = self.send(command, **arguments)
        assert "result" in reply, f"{command}: {reply}"
        return reply["result"]

    def fetch(self, path, body=None):
        """Return the status, type and content of a GET, or with a body of a POST."""
        request = urllib.request.Request(
            self.call("status")["page_url"].rstrip("/") + path,
            None if body is None else json.dumps(body).encode(),
            {} if body is None else {"Content-Type": "application/json"},
        )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = opener.open(request, timeout=_HANG_S)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, reply.headers.get_content_type(), reply.read()

    def connect(self, kind, port):
        link = self._context.socket(kind)
        link.rcvtimeo = 1000 * _HANG_S
        link.connect(f"tcp://127.0.0.1:{port}")
        return link

    def ask(self, request, **fields):
        """Send Pupil Remote a request, or with fields a message, and return its reply."""
        with self.connect(zmq.REQ, self.call("status")["streams"]["zmq"]["port"]) as link:
            body = [msgpack.packb({"topic": request, **fields})] if fields else []
            link.send_multipart([request.encode(), *body])
            return link.recv_string()

    def lsl_streams(self, *names):
        """Describe LSL streams from another process, since liblsl reads its settings only once."""
        command = [sys.executable, "-c", _LIST_LSL, *names]
        return json.loads(subprocess.check_output(command, env=self._env, timeout=_HANG_S))
