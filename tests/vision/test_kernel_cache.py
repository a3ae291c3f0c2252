"""Compiled kernels are shared through a folder that their users cannot write to."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from appliance.vision.kernel_cache import compile_or_load

def twice(value):
    return 2 * value

assert compile_or_load(twice, ["f8(f8)"])(2) == 4
"""
# Root may write anywhere, unless it gives up that power.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


@pytest.fixture
def compiles(tmp_path):
    """Run a program with one kernel, and say whether it had to compile."""
    (tmp_path / "program.py").write_text(KERNEL)
    own = {"XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(ROOT)}

    def compiles(**environment):
        command = [*AS_A_USER, sys.executable, tmp_path / "program.py"]
        done = subprocess.run(command, env=os.environ | own | environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return b"Compiling" in done.stderr

    return compiles


def test_a_read_only_cache_serves_its_own_processor_and_no_other(compiles, tmp_path):
    assert compiles()
    (tmp_path / "__pycache__").chmod(0o555)
    assert not compiles()
    assert not (tmp_path / "home").exists()
    assert compiles(NUMBA_CPU_NAME="generic")
    assert not compiles(NUMBA_CPU_NAME="generic")
    assert list((tmp_path / "home").rglob("*.nbi"))

    (index,) = (tmp_path / "__pycache__").glob("*.nbi")
    index.write_bytes(b"")  # as after a power cut
    assert compiles()


def imported_by(module):
    program = f"import sys, {module}; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()


def test_the_installers_one_import_compiles_every_kernel():
    files = [path for path in ROOT.glob("appliance/**/*.py") if "\n@kernel(" in path.read_text()]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files}
    assert modules
    assert modules <= set(imported_by("appliance.vision.follow, appliance.vision.glint"))


def test_what_makes_a_crashed_box_safe_never_waits_for_a_kernel():
    assert "numba" not in imported_by("appliance.cli.outputs, appliance.cli.light.off")


def test_the_kernels_do_not_cost_the_daemon_scipys_memory():
    assert "scipy.linalg" not in imported_by("appliance.vision.follow, appliance.vision.glint")
