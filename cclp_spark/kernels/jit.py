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
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, serially: Spark owns the cores.

    Numba's cache notices a change in the kernel's own file only. After editing one that other files' kernels call,
    delete the `*.nbi` files in `__pycache__`.
    """
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into SIMD lanes; the order is still the same at every call."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, and that allocates nothing.

    It needs no wrapper for Python and no reference counts, which halves the time to compile it.
    """
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(cache=_CACHE, nogil=True, **_OPTIONS, **options)(function))
