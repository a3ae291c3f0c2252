import os
import subprocess
import sys

import pytest

from hw.ownership import OwnedError, owner_of, owning
from tests.support import ROOT


def test_a_device_has_one_owner_at_a_time(tmp_path):
    device = f"the camera {tmp_path}"
    with owning(device), owning(f"{device}/other"):
        assert owner_of(device) == os.getpid()
        with pytest.raises(OwnedError, match=f"process {os.getpid()}. drives the camera"):
            owning(device).__enter__()
    assert owner_of(device) is None


def test_a_device_stays_owned_however_often_it_is_asked_about(tmp_path):
    with owning(str(tmp_path)):
        assert None not in [owner_of(str(tmp_path)) for _ in range(300)]


def test_a_killed_owner_frees_its_device(tmp_path):
    code = f"from hw.ownership import *\nwith owning({str(tmp_path)!r}): input('ready\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes) as process:
        process.stdout.readline()
        assert owner_of(str(tmp_path)) == process.pid
        process.kill()
    assert owner_of(str(tmp_path)) is None
