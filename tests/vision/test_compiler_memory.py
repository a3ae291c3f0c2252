import subprocess
import sys

PROGRAM = r"""
import re
from tests.vision.scenes import measure, still

assert all(one.valid for one in measure(still(3, 50)))
parts = re.findall(r"libllvmlite.so\n(?:.*\n)*?Rss: +(\d+)", open("/proc/self/smaps").read())
assert parts
print(sum(map(int, parts)) / 1000)

import numba
assert numba.njit(lambda x: x + 1)(1) == 2  # its pages come back
"""


def test_the_compiler_leaves_memory_once_the_kernels_are_loaded(pytestconfig):
    printed_mb = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=pytestconfig.rootpath)
    assert float(printed_mb) < 20
