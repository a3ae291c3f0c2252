"""Hands back the memory that only loading the measurement's kernels needed."""

from __future__ import annotations

import ctypes
import mmap
import re
import sys
from functools import cache
from pathlib import Path

# Only parts that hold no page of this process's own, so that dropping them can lose nothing.
_COMPILER_PARTS = re.compile(
    r"^(\w+)-(\w+) r-.p .*/libllvmlite\.so\n(?:[A-Z].*\n)*?Anonymous: +(\d+) kB", re.MULTILINE
)


@cache
def release_compiler() -> None:
    """Unload the pages of Numba's compiler, some 60 MB. Linux reads them again if they are used."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    parts = Path("/proc/self/smaps").read_text(errors="replace")
    for first, end, own_kb in _COMPILER_PARTS.findall(parts):
        if not int(own_kb):
            start, length = int(first, 16), int(end, 16) - int(first, 16)
            libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_DONTNEED)
