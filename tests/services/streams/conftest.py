import os
import secrets
import socket

import pytest

from tests.fakes.clock import SimulatedClock
from tests.services.streams.box import EAGER, Box


@pytest.fixture(scope="session")
def lsl(tmp_path_factory):
    """pylsl, kept to this machine and this run. liblsl reads its settings once, at first use."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = min(probe.getsockname()[1], 65000)
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {port}\nBasePort = {port + 2}\nPortRange = 32\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n"
        "[log]\nlevel = -3\n"
    )
    os.environ["LSLAPICFG"] = str(path)
    import pylsl

    return pylsl


@pytest.fixture
def box(tmp_path):
    """Makes running daemons with these `streams` settings."""
    boxes = []

    def start(clock=None, unit="px", profile=EAGER, **streams):
        boxes.append(Box(clock or SimulatedClock(), tmp_path, unit, streams, profile))
        return boxes[-1]

    yield start
    for one in boxes:
        one.close()
