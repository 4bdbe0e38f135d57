"""Getting files to the executors."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from cclp_spark.common.errors import InputError
from cclp_spark.spark.connect import is_connect
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_uploaded: WeakKeyDictionary[SparkSession, set[str]] = WeakKeyDictionary()


def ship(spark: SparkSession, files: Sequence[Location]) -> list[str]:
    """Make files with unique names reachable from tasks. Returns their paths, for `fetched`."""
    # Executors wrote these files or read them as tables, so a path on this disk is one that they all mount.
    if all(file.local_path for file in files):
        return [str(file.local_path) for file in files]
    shipped = _shipped_names(spark)
    for file in (file for file in files if file.name not in shipped):
        if is_connect(spark):
            _upload(spark, file)
        else:
            _add_file(spark, file)
    return [file.name for file in files]


def withdraw(spark: SparkSession, files: Sequence[Location]) -> None:
    """Take shipped files off the list that every new executor fetches whole. Under Connect they stay on it."""
    if is_connect(spark) or not (names := {file.name for file in files} & _shipped_names(spark)):
        return
    with suppress(*SPARK_ERRORS):  # Spark has no public way, and a file that stays costs only time
        added = spark.sparkContext._jsc.sc().addedFiles().apply("default")
        for path in added.keys().mkString("\n").splitlines():
            if path.rpartition("/")[2] in names:
                added.remove(path)


def is_shipped(spark: SparkSession, folder: Location) -> bool:
    """Whether a file below `folder` was shipped. The session's later executors would fail without it."""
    shipped = set() if is_connect(spark) else _shipped_names(spark)  # a Connect server keeps copies
    return bool(shipped) and any(name.rpartition("/")[2] in shipped for name in folder.files())


def scratch_folder() -> Path:
    """In a task: a folder on local disk that an executor's workers share, and that goes when the application ends.

    A standalone worker keeps an executor's own folder for good, but deletes these, after a killed job too.
    """
    return Path(os.environ.get("SPARK_EXECUTOR_DIRS", "").split(os.pathsep)[0] or _files_folder())


def fetched(path: str) -> Path:
    """In a task: a file that `ship` returned, moved into `scratch_folder` if Spark put it elsewhere."""
    source, target = _files_folder() / path, scratch_folder() / path
    if source != target:
        with suppress(FileNotFoundError):  # another worker came first
            if not target.exists():
                draft = target.with_name(f"{target.name}.{os.getpid()}")
                try:
                    draft.hardlink_to(source.resolve())
                except OSError:  # another disk
                    shutil.copyfile(source, draft)
                draft.replace(target)
                draft.unlink(missing_ok=True)  # renaming does nothing if both are links to one file
            source.unlink()
    return target


def _files_folder() -> Path:
    from pyspark import SparkFiles

    folder = Path(SparkFiles.getRootDirectory()).absolute()
    folder.mkdir(parents=True, exist_ok=True)  # Spark 4 makes a session's own only when a file is shipped
    return folder


def check_shared(spark: SparkSession, marker: Location) -> None:
    """Executors write the tables, so a local path will do on a cluster only if it is mounted on all of them."""
    from cclp_spark.spark.tasks import is_local, parallelism, run_tasks

    if (path := marker.local_path) is None or is_local(spark):
        return
    if not all(run_tasks(spark, Path.exists, [path] * parallelism(spark))):
        raise InputError(
            f"The executors cannot see {marker.parent.shown}, which is on the driver's disk.",
            "Give --out a place that the whole cluster shares, such as hdfs:// or s3a://.",
        )


def _add_file(spark: SparkSession, file: Location) -> None:
    """Spark copies a remote file to the driver as well, though executors fetch it from where it lies."""
    from cclp_spark.spark.tasks import is_local

    spark.sparkContext.addFile(file.url)
    if not is_local(spark):
        (_files_folder() / file.name).unlink(missing_ok=True)


def _upload(spark: SparkSession, file: Location) -> None:
    """Connect takes files only from the client's disk, so each passes through it in turn."""
    with tempfile.TemporaryDirectory(prefix="cclp-upload-") as scratch:
        copy = Location.local(scratch) / file.name
        file.copy_to(copy)
        spark.addArtifacts(copy.shown, file=True)
    _shipped_names(spark).add(file.name)


def _shipped_names(spark: SparkSession) -> set[str]:
    if is_connect(spark):
        return _uploaded.setdefault(spark, set())
    paths = spark.sparkContext._jsc.sc().listFiles().mkString("\n")  # PySpark's own would make a call for each file
    return {path.rpartition("/")[2] for path in paths.splitlines()}


def discard(file: Path, scratch: Path) -> None:
    """In a task: delete a `fetched` copy that is not needed again. A file that is read where it lies stays."""
    if file.parent == scratch:
        file.unlink(missing_ok=True)
