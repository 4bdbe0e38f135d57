"""The job on a standalone cluster on loopback, cut for many cores and then replayed on them.

The replay knows nothing of the network, nor that each further executor starts cold.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import event_log
from benchmarks.bench import Bench, require, say, say_ratio
from benchmarks.generator import Shape
from benchmarks.whole_jobs import whole_job
from cclp_spark.common.machine import cores
from cclp_spark.spark.properties import LONG_RUN_FLAGS
from scripts.drill.processes import Cluster, started

CORES = 64
SHOP = Shape(20_000_000, 1_000_000, 500_000, head=100, exponent=0.9, genres=0, numbers=64)
JOB = Path(__file__).parents[2] / "jobs" / "nightly.py"


def run(bench: Bench) -> None:
    shape, folder = SHOP.scaled(bench.scale, bench.scale), bench.new_folder()
    local = whole_job(bench, shape).measured.seconds
    wall, (disk, worker, driver) = _submitted(bench.generated(shape), folder)
    logs = (file for file in (folder / "events").rglob("[!.]*") if file.is_file())
    tasks = [task for file in logs for task in event_log.tasks_in(file.read_text().splitlines())]
    replayed = event_log.seconds_on(CORES, tasks, wall)
    say(f"replayed on {CORES} cores", f"{replayed:.1f} s", f"{event_log.idle_seconds(tasks, wall):.1f} s with no task")
    say_ratio("speed-up", local / replayed, at_least=8)
    say("the executor's disk, an item", f"{disk / shape.items:,.0f} bytes")
    say("private memory of a worker, and of the driver", f"{worker / 1e6:,.0f}, {driver / 1e6:,.0f} MB")


def large_catalogue(bench: Bench) -> None:
    """The same shop and one of four times its size, in local mode."""
    small, large = (whole_job(bench, SHOP.scaled(scale, scale)).measured for scale in (bench.scale, 4 * bench.scale))
    say_ratio("time, for four times the events and items", large.seconds / small.seconds, at_most=5)
    for job in (small, large):
        say("peak memory, with shared pages counted once", f"{job.proportional_bytes / 1e9:.1f} GB")


def _submitted(data: Path, folder: Path) -> tuple[float, list[int]]:
    """The job's seconds; and its most bytes on the executor's disk, in one Python worker and in the Python driver."""
    (folder / "events").mkdir()
    properties = {
        **dict.fromkeys(("spark.default.parallelism", "spark.sql.shuffle.partitions"), str(CORES)),
        **dict.fromkeys(("spark.driver.extraJavaOptions", "spark.executor.extraJavaOptions"), LONG_RUN_FLAGS),
        **dict.fromkeys(("spark.driver.memory", "spark.executor.memory"), "4g"),
        "spark.cores.max": str(cores()),
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.dir": str(folder / "events"),
    }
    flags = [f"--ratings={data / 'ratings'}", f"--items={data / 'items'}", f"--out={folder / 'out'}"]
    cluster = Cluster(folder, os.environ | {"PYSPARK_PYTHON": sys.executable}, [cores()], "4g")
    with cluster.running(), tempfile.TemporaryFile("w+") as log:
        command, peaks, began = [*cluster.submit_command(properties), str(JOB), *flags], [0, 0, 0], time.perf_counter()
        with started(command, env=cluster.variables, stdout=log, stderr=log) as job:
            while job.poll() is None:
                now = _disk_bytes(folder / "worker-1"), _private_bytes(cluster.workers[0]), _private_bytes(job.pid)
                peaks = list(map(max, peaks, now))
                time.sleep(1)
        log.seek(0)
        require(job.returncode == 0, f"the job failed on the cluster: {log.read()[-3000:]}")
        return time.perf_counter() - began, peaks


def _disk_bytes(folder: Path) -> int:
    """Without shuffle files."""
    total = 0
    for root, _, names in os.walk(folder):
        for name in names * ("blockmgr-" not in root):
            with suppress(OSError):
                total += Path(root, name).lstat().st_size
    return total


def _private_bytes(parent: int) -> int:
    """Of the largest Python process below `parent`. Mapped files are shared, and do not count."""
    sizes = [0]
    with suppress(psutil.Error):
        for child in psutil.Process(parent).children(recursive=True):
            memory = child.memory_info()
            sizes.append((memory.rss - memory.shared) * child.name().startswith("python"))
    return max(sizes)
