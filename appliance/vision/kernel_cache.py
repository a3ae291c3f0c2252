"""Keeps compiled kernels between runs, and lets every user of a box share the installer's.

Numba passes over a cache that it cannot write to. But a shared cache must be writable by root
alone, since whoever can write it can run code as each user who reads it.
"""

from __future__ import annotations

import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, registry

_log = logging.getLogger(__name__)
_BLAS = "scipy.linalg.cython_blas"
_PLACES = f"UserProvidedCacheLocator,{__name__}.PackageCacheLocator,UserWideCacheLocator"


class PackageCacheLocator(caching.InTreeCacheLocator):
    """The package's `__pycache__`, if it can be written or was filled for this processor."""

    def ensure_cache_path(self) -> None:
        processor = registry.cpu_target.target_context.codegen().magic_tuple()
        checksum = zlib.crc32(repr((processor, numba.__version__)).encode())
        # In a read-only folder this raises unless the mark is there, and Numba tries the next.
        folder = self.get_cache_path()  # type: ignore[no-untyped-call, unused-ignore]
        Path(folder, f"kernels-{checksum:08x}").mkdir(parents=True, exist_ok=True)


@cache
def _tell_once() -> None:
    _log.warning("Compiling the pupil measurement for this computer. This can take some minutes.")


@cache
def _start_numba() -> None:
    """Keep Numba's first look for BLAS from loading SciPy's. No kernel uses it, and it is large."""
    if "scipy.linalg" not in sys.modules:
        modules: dict[str, Any] = sys.modules
        modules[_BLAS] = None  # importing it now fails at once
        try:
            registry.cpu_target.target_context.refresh()
        finally:
            del modules[_BLAS]


def compile_or_load(function: Callable[..., Any], signatures: list[Any], **options: Any) -> Any:
    """Return `function` as machine code, from the cache if it is there."""
    _start_numba()
    library: Any = numba
    before = library.config.CACHE_LOCATOR_CLASSES  # the caller's own kernels keep their places
    library.config.CACHE_LOCATOR_CLASSES = before or _PLACES
    try:
        compiled = library.njit(signatures, cache=True, **options)(function)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no cache, or a damaged one
        compiled = library.njit(signatures, **options)(function)
    finally:
        library.config.CACHE_LOCATOR_CLASSES = before
    if compiled.stats.cache_misses:
        _tell_once()
    return compiled
