"""Arrays on an executor's disk, which its workers share."""

from __future__ import annotations

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PLAIN = "array"  # the name of the one field of an array that is no tuple


@contextmanager
def locked(file: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether this process has the lock. It goes with the process, so a killed worker blocks no other."""
    with file.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            yield False
        else:
            yield True
