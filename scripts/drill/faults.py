"""The faults. After each, the published run must be whole, and a retry must serve what an undisturbed run does."""

from __future__ import annotations

import io
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stderr, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cclp_spark.cli import main
from scripts.drill import doomed_driver
from scripts.drill.processes import Cluster, Job, follow
from scripts.drill.shop import TODAY, Served, night_arguments, read_served

ROOT = Path(__file__).resolve().parents[2]
KILLED = -signal.SIGKILL
UNSTORED_STEPS = ("inputs", "outputs", "report")


@dataclass(frozen=True)
class Outcome:
    fault: str
    served: str
    """Whose whole run readers had after the fault: yesterday's or today's."""
    reused: int
    """The stages that the retry did not have to build."""


class Drill:
    """`before` is an output folder in which yesterday's run is published; `today` is today's undisturbed run."""

    def __init__(self, scratch: Path, shop: Path, before: Path, today: Served) -> None:
        self.scratch = scratch
        self.shop = shop
        self.before = before
        self.nights = {"yesterday": read_served(before), "today": today}
        if today.equals(self.nights["yesterday"]):
            raise AssertionError("the two nights must differ, or the drill shows nothing")

    def driver_kills(self, points: list[str]) -> Iterator[Outcome]:
        """Each attempt resumes from the wreck of the last. A copy of each wreck is also retried to its end."""
        out = self._fresh("kills")
        for point in points:
            self._run(out, "--set", "keep_runs=1", point=point).expect(KILLED)
            yield self._retry(f"driver killed: {point}", self._fresh(point, source=out))

    def truncated_stage(self) -> Iterator[Outcome]:
        out = self._fresh("truncated")
        self._run(out, point="training").expect(KILLED)
        file = max(out.glob("stages/*/graph-*/**/part-*.parquet"), key=lambda path: path.stat().st_size)
        os.truncate(file, file.stat().st_size // 2)
        yield self._retry("stage file truncated", out)

    def failing_store(self) -> Iterator[Outcome]:
        out = self._fresh("failing")
        self._run(out, point=doomed_driver.REFUSED_POINTER).expect(1)
        yield self._retry("store fails at latest.json", out)

    def full_store(self) -> Iterator[Outcome]:
        """A real file system, which fills up in the middle of a stage and then as the tables are written."""
        with _small_disk(self.scratch / "disk") as disk:
            out = self._fresh("disk/out")
            for stage in ("graph", "outputs"):
                job = self._run(out, on_event=lambda event, at=stage: event.get("stage") == at and _fill(disk))
                if "No space left" not in job.expect(1).output:
                    raise AssertionError(f"the error does not say that the store is full:\n{job.output}")
                (disk / "filler").unlink()
                yield self._retry(f"store full: {stage}", self._fresh(f"full-{stage}", source=out))

    def executor_kill(self) -> Iterator[Outcome]:
        out = self._fresh("executor")
        with Cluster(self.scratch / "cluster", os.environ).running() as cluster:
            submit = cluster.submit_command({"spark.pyspark.python": sys.executable})
            run_killing_an_executor(cluster, [*submit, str(ROOT / "jobs/nightly.py"), *night_arguments(self.shop, out)])
        yield self._retry("executor killed: training", out, must_serve="today")

    def two_at_once(self) -> Iterator[Outcome]:
        for fault, dates in {"the same run": [TODAY, TODAY], "a run and a backfill": [TODAY, "2024-03-08"]}.items():
            out = self._fresh(fault)
            with ThreadPoolExecutor() as pool:
                jobs = [pool.submit(self._run, out, "--as-of", date) for date in dates]
                while not all(job.done() for job in jobs):
                    self._served(out)  # a reader, all the while
                    time.sleep(0.2)
            for job in jobs:
                job.result().expect(0)
            yield self._retry(f"two at once: {fault}", out, must_serve="today")

    def _retry(self, fault: str, out: Path, must_serve: str | None = None) -> Outcome:
        served = self._served(out)
        retry = run_here(night_arguments(self.shop, out)).expect(0)
        if self._served(out) != "today" or must_serve not in (None, served):
            raise AssertionError(f"{fault}: today's run was not published")
        stages = [name for name in self.nights["today"].manifest["timings"] if name not in UNSTORED_STEPS]
        return Outcome(fault, served, len(set(stages) - set(retry.stages("done"))))

    def _served(self, out: Path) -> str:
        served = read_served(out)
        for name, night in self.nights.items():
            if served.equals(night):
                return name
        raise AssertionError(f"{out} serves tables that no undisturbed run has")

    def _fresh(self, name: str, source: Path | None = None) -> Path:
        return shutil.copytree(source or self.before, self.scratch / name.replace(",", ""))

    def _run(self, out: Path, *more: str, point: str | None = None, **options: Any) -> Job:
        """In a process and a JVM of its own, which meet a fault at `point`."""
        program = [doomed_driver.__file__, point] if point else ["-m", "cclp_spark"]
        return follow([sys.executable, *program, "run", *night_arguments(self.shop, out), *more], **options)


def run_here(arguments: list[str]) -> Job:
    """`cclp run` in this process's Spark session, which spares it a JVM's start."""
    with redirect_stderr(io.StringIO()) as log:
        return Job(main(["run", *arguments]), log.getvalue())


def run_killing_an_executor(cluster: Cluster, command: list[str], **options: Any) -> Job:
    """Submit a job, and kill an executor while it runs a task of the training. The job must get over it."""

    def on_event(event: dict) -> None:
        if (event.get("stage"), event.get("event")) == ("training", "started"):
            cluster.kill_busy_executor()

    job = follow(command, on_event, env=cluster.variables, **options).expect(0)
    if cluster.executors_started() != 3:
        raise AssertionError(f"{cluster.executors_started()} executors were started, not two and a replacement")
    return job


@contextmanager
def _small_disk(folder: Path) -> Iterator[Path]:
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], capture_output=True).returncode:
        raise PermissionError("mounting a small tmpfs takes root")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def _fill(disk: Path) -> None:
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as filler:
        while True:
            filler.write(bytes(1 << 20))
