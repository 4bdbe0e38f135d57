"""Spark properties and JVM flags. All are defaults: whatever the operator has set wins."""

from __future__ import annotations

import glob
import os
import re
import sys
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import javaproperties

from cclp_spark.common.errors import LaunchError
from cclp_spark.common.machine import GIB, cores, memory_bytes

GRAPHFRAMES = "io.graphframes:graphframes-spark3_2.12:0.11.0"
SMALL_INPUT_BYTES = 32 << 20
HEAP_PER_CORE = 2 * GIB

# On small input the optimising JIT compiler takes a core and never earns it back.
# Spark loads some 20,000 classes; with the default room for them, each growth costs a full collection.
SHORT_RUN_FLAGS = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC -XX:MetaspaceSize=256m"
# On larger input it is kept for the loops over rows: by default it also spends half a minute on Spark's planner.
LONG_RUN_FLAGS = (
    "-XX:+UseParallelGC -XX:MetaspaceSize=256m -XX:NewSize=512m -XX:Tier4InvocationThreshold=100000 "
    "-XX:Tier4MinInvocationThreshold=20000 -XX:Tier4CompileThreshold=200000 -XX:Tier4BackEdgeThreshold=400000"
)

SQL_SEMANTICS = {"spark.sql.ansi.enabled": "false", "spark.sql.session.timeZone": "UTC"}
"""Pinned, so that results depend on neither Spark's version nor the machine's zone."""


def session_defaults(master: str, has_py_files: bool = False) -> dict[str, str]:
    """Properties that can still be set once the JVM runs, and so under spark-submit too."""
    defaults = dict(SQL_SEMANTICS)
    # Left on, this gives DataFrame tasks another environment than RDD tasks, and so a second pool of Python workers.
    defaults["spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled"] = "false"
    defaults["spark.files.useFetchCache"] = "false"  # or each machine would hold the store once more
    defaults["spark.driver.maxResultSize"] = "0"  # per-item totals pass the default at about 7 million items
    if local := re.fullmatch(r"local(?:\[(\d+|\*)(?:,\s*\d+)?\])?", master):
        threads = cores() if local[1] == "*" else int(local[1] or 1)
        defaults["spark.sql.shuffle.partitions"] = str(threads)
    # A zip sent by --py-files reaches the workers, but not their daemon.
    # On macOS, a process that has loaded the system's numerical libraries cannot safely fork.
    if Path(__file__).is_file() and sys.platform == "linux" and (local or not has_py_files):
        defaults["spark.python.daemon.module"] = "cclp_spark.spark.worker_daemon"
    return defaults


def local_properties(small: bool) -> dict[str, str]:
    """For a JVM of our own, which listens on loopback alone."""
    # A heap fills whatever it is allowed, and the Python workers and the mapped graph store need the rest.
    heap = min(max(memory_bytes() // 4, GIB), HEAP_PER_CORE * max(cores(), 2), 31 * GIB)
    properties = {
        "spark.app.name": "cclp",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": f"{heap >> 20}m",
        "spark.driver.extraJavaOptions": SHORT_RUN_FLAGS if small else LONG_RUN_FLAGS,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    if not small:
        properties["spark.sql.shuffle.partitions"] = str(16 * cores())
    return properties


def configured_properties() -> dict[str, str]:
    """What Spark will find in spark-defaults.conf."""
    folder = os.environ.get("SPARK_CONF_DIR") or Path(os.environ.get("SPARK_HOME", os.devnull), "conf")
    file = Path(folder, "spark-defaults.conf")
    text = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
    try:
        return {name: value.strip() for name, value in javaproperties.loads(text).items()}
    except ValueError as error:
        raise LaunchError(f"{file} is not a Java properties file: {error}.", "Write a backslash twice.") from None


def has_small_input(paths: Sequence[str]) -> bool:
    """Whether start-up will cost more than the rows do. Input that is not on this disk counts as large."""
    return sum(map(_size, paths)) < SMALL_INPUT_BYTES


def _size(pattern: str) -> int:
    path = pattern.removeprefix("file://")
    roots = [Path(path)] if os.path.exists(path) else [Path(match) for match in glob.glob(path)]  # noqa: PTH110, PTH207
    found = (file for root in roots for file in (root.rglob("*") if root.is_dir() else [root]))
    files = list(islice(filter(Path.is_file, found), 1000))
    return sum(file.stat().st_size for file in files) if 0 < len(files) < 1000 else SMALL_INPUT_BYTES
