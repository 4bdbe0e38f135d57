"""Timing a command from start to exit, and watching the memory of all that it starts."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

SAMPLE_SECONDS = 0.2
PROPORTIONAL_SECONDS = 5  # that measure reads every page table


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    """The largest sum of resident memory over the process tree. Shared pages count once for each process."""
    driver_bytes: int
    """The peak of the Python driver alone."""
    jobs: int | None
    output: str
    proportional_bytes: int
    """The peak with shared pages counted once, from fewer samples."""

    def __str__(self) -> str:
        jobs = f", {self.jobs} Spark jobs" if self.jobs else ""
        return f"peak {self.peak_bytes / 1e9:.2f} GB, Python driver {self.driver_bytes / 1e9:.2f} GB{jobs}"


def measure_python(*words: object, environment: dict[str, str] | None = None) -> Measured:
    command = [sys.executable, *map(str, words)]
    peak = driver = proportional = samples = 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=log, env=os.environ | (environment or {}))
        while process.poll() is None:
            sizes = _resident_bytes(process.pid)
            peak, driver = max(peak, sum(sizes)), max([driver, *sizes[:1]])
            if time.perf_counter() - started > samples * PROPORTIONAL_SECONDS:
                proportional, samples = max(proportional, _proportional_bytes(process.pid)), samples + 1
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        if process.returncode:
            raise SystemExit(f"{log.read()[-3000:]}\n{' '.join(command)} exited with {process.returncode}")
        jobs = [json.loads(line)["spark_jobs"] for line in log if '"spark_jobs"' in line]
        return Measured(seconds, peak, driver, jobs[0] if jobs else None, output.read(), proportional)


def _tree(pid: int) -> list[psutil.Process]:
    """This process, and then each below it."""
    with suppress(psutil.Error):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def _resident_bytes(pid: int) -> list[int]:
    memories = []
    for process in _tree(pid):
        with suppress(psutil.Error):
            memory, parent = process.memory_info(), process.parent()
            # Until it has called exec, a child of the JVM runs in the JVM's memory and reports it as its own.
            if not (parent and parent.name() == "java" and memory.vms == parent.memory_info().vms):
                memories.append(memory.rss)
    return memories


def _proportional_bytes(pid: int) -> int:
    with suppress(psutil.Error):
        return sum(getattr(memory := process.memory_full_info(), "pss", memory.uss) for process in _tree(pid))
    return 0
