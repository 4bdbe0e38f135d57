"""The one way in which kernels are compiled."""

from __future__ import annotations

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> Path | None:
    """Where compiled kernels are kept: beside the package, or else in a private temporary folder.

    Numba notices a change only in a kernel's own file, not in the files of those that it calls, so the folder is
    named after the text of them all.
    """
    package = Path(__file__).parent
    if not package.is_dir():  # imported from a zip, where Numba's cache needs a home folder and may crash
        return None
    sources = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(package.glob("*.py")))).hexdigest()[:16]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, sources)
    if os.access(package, os.W_OK):
        return package / "__pycache__" / sources
    private = Path(tempfile.gettempdir()) / f"cclp-kernels-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    return private / sources if private.stat().st_uid == os.getuid() else None


CACHE_FOLDER = _cache_folder()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_BARE: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}
_REORDERED: dict[str, Any] = {"fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use, serially: Spark owns the cores."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into SIMD lanes; the order is still the same at every call."""
    return _compiled(function, **_REORDERED)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, and that allocates nothing.

    It needs no wrapper for Python and no reference counts, which halves the time to compile it.
    """
    return cast(Function, numba.njit(**_OPTIONS, **_BARE)(function))


def inner_vector_kernel(function: Function) -> Function:
    return cast(Function, numba.njit(**_OPTIONS, **_BARE, **_REORDERED)(function))


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading array[index] into the cache. An index outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, number = context.make_array(signature.args[0])(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        for_reading, every_level, as_data = number(0), number(3), number(1)
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_reading, every_level, as_data])

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)
LINE = 16  # four-byte entries in a cache line


def _compiled(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    shared, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER or "")  # read as the function is decorated
    try:
        dispatcher: Any = numba.njit(cache=bool(CACHE_FOLDER), nogil=True, **_OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = shared
    if CACHE_FOLDER and not config.DISABLE_JIT:
        dispatcher.__reduce_ex__ = lambda _: function.__qualname__  # Numba would send a task a copy that has no cache
        dispatcher.compile = claimed(function)(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def claimed(function: Callable[..., Any], wait: bool = True) -> Iterator[bool]:
    """Let one process compile a kernel while the others wait, and then read it from the cache. Yields whether it may.

    Locks are taken from caller to callee, and after Numba's own, so no two can wait for each other.
    """
    with global_compiler_lock, ExitStack() as stack:
        granted = False
        with suppress(OSError):  # without a lock, the kernel is at worst compiled twice
            lock = stack.enter_context(Path(f"{CACHE_FOLDER}/{function.__module__}.{function.__name__}.lock").open("w"))
            fcntl.lockf(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            granted = True
        yield granted
