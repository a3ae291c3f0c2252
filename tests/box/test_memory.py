import subprocess
import sys

PROGRAM = """
from appliance.box.memory import release_compiler
from tests.vision.scenes import measure, still

def resident_mb():
    return int(open("/proc/self/statm").read().split()[1]) * __import__("mmap").PAGESIZE / 1e6

images = still(3, 50)
first = measure(images)
before_mb = resident_mb()
release_compiler()
assert measure(images) == first
print(before_mb - resident_mb())

import numba
assert numba.njit(lambda x: x + 1)(1) == 2  # the compiler's pages come back
"""


def test_the_compilers_memory_is_handed_back_and_all_still_works(pytestconfig):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=pytestconfig.rootpath)
    assert float(printed) > 25
