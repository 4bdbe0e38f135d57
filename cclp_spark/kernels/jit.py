"""The one way in which kernels are compiled."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _can_cache() -> bool:
    """Point Numba's disk cache at a private temporary folder when the package itself cannot hold it."""
    package = Path(__file__).parent
    if not package.is_dir():  # imported from a zip, where Numba's cache needs a home folder and may crash
        return False
    config: Any = numba.config
    if not config.CACHE_DIR and not os.access(package, os.W_OK):
        folder = Path(tempfile.gettempdir()) / f"cclp-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.stat().st_uid != os.getuid():
            return False
        config.CACHE_DIR = str(folder)
    return True


_CACHE = _can_cache()


def kernel(function: Function) -> Function:
    """Compile on first use, serially: Spark owns the cores."""
    return cast(Function, numba.njit(cache=_CACHE, nogil=True, error_model="numpy")(function))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into SIMD lanes; the order is still the same at every call."""
    return cast(Function, numba.njit(cache=_CACHE, nogil=True, fastmath={"reassoc", "contract"})(function))
