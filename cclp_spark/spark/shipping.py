"""Getting files to the executors, and off their disks again."""

from __future__ import annotations

import hashlib
import logging
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from cclp_spark.common.errors import InputError
from cclp_spark.spark.connect import is_connect
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

UNPACKED = "cclp-store-"
"""The start of the name of whatever tasks make of shipped files, in `scratch_folder`."""
ABANDONED_SECONDS = 2 * 86_400
_SESSION = "cclp-session-"


@dataclass
class Shipments:
    """What one application, or one Connect session, has sent to its executors."""

    night: int = 0
    """Nights that overlap count as one."""
    under_way: int = 0
    last_needed: dict[tuple[str, ...], int] = field(default_factory=dict)
    """For each answer of `ship`, the last night that asked for it."""
    uploaded: dict[str, str] = field(default_factory=dict)
    """Under Connect, the server's name for each file."""
    lock: threading.Lock = field(default_factory=threading.Lock)


_shipments: WeakKeyDictionary[object, Shipments] = WeakKeyDictionary()


def ship(spark: SparkSession, files: Sequence[Location]) -> list[str]:
    """Make files with unique names reachable from tasks. Returns their paths, for `fetched`."""
    sent = _shipments_of(spark)
    # Executors wrote these files or read them as tables, so a path on this disk is one that they all mount.
    if all(file.local_path for file in files):
        paths = [str(file.local_path) for file in files]
    elif is_connect(spark):
        paths = [sent.uploaded.get(file.name) or _upload(spark, file) for file in files]
    else:
        shipped, paths = _shipped_names(spark), [file.name for file in files]
        for file in (file for file in files if file.name not in shipped):
            _add_file(spark, file)
    sent.last_needed[tuple(paths)] = sent.night
    return paths


@contextmanager
def one_night(spark: SparkSession) -> Iterator[None]:
    """Around a night's work. Executors keep its store and the one before, whose scores may be yet to be computed."""
    sent = _shipments_of(spark)
    with sent.lock:
        if not sent.under_way:
            sent.night += 1
            if sent.night > 2:
                _remove_before(spark, sent.night - 1)
        sent.under_way += 1
    try:
        yield
    finally:
        with sent.lock:
            sent.under_way -= 1


def remove_all(spark: SparkSession) -> None:
    """Before a Connect session ends, since its executors live on."""
    if (sent := _shipments_of(spark)).last_needed:
        _remove_before(spark, sent.night + 1)


def folder_for(files: Sequence[Path], scratch: Path) -> Path:
    """For what is made of files that are then deleted: any later store with the same files must find it."""
    return scratch / (UNPACKED + hashlib.sha256(repr([file.name for file in files]).encode()).hexdigest()[:32])


def withdraw(spark: SparkSession, files: Sequence[Location]) -> None:
    """Take shipped files off the list that every new executor fetches whole. Under Connect they stay on it."""
    if not is_connect(spark):
        _unlist(spark, {file.name for file in files})


def is_shipped(spark: SparkSession, folder: Location) -> bool:
    """Whether a file below `folder` was shipped. The session's later executors would fail without it."""
    shipped = set() if is_connect(spark) else _shipped_names(spark)  # a Connect server keeps copies
    return bool(shipped) and any(name.rpartition("/")[2] in shipped for name in folder.files())


def scratch_folder() -> Path:
    """In a task: a folder on local disk that an executor's workers share, and that goes when the application ends.

    A standalone worker keeps an executor's own folder for good, but deletes these, after a killed job too. On
    Kubernetes the executor's own folder is in the container's layer, and not on the volumes of `spark.local.dir`.
    """
    variable = "SPARK_LOCAL_DIRS" if "SPARK_EXECUTOR_POD_IP" in os.environ else "SPARK_EXECUTOR_DIRS"
    if not (root := os.environ.get(variable, "").replace(",", os.pathsep).split(os.pathsep)[0]):
        return _files_folder()
    if (session := os.environ.get("SPARK_JOB_ARTIFACT_UUID", "default")) == "default":
        return Path(root)
    (folder := Path(root, _SESSION + session)).mkdir(exist_ok=True)  # the sessions of a Connect server share the root
    return folder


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


@contextmanager
def temporary_folder(spark: SparkSession) -> Iterator[Location]:
    """One that tasks can write to. On a cluster it is on the default file system, where its parents may be new too."""
    from cclp_spark.spark.tasks import is_local

    with tempfile.TemporaryDirectory(prefix="cclp-") as scratch:
        folder = Location.local(scratch) if is_local(spark) else Location.of(scratch)
        parents = () if folder.local_path else Path(scratch).parents[:-1]
        new = [above for above in map(Location.of, parents) if not above.exists()]
        try:
            yield folder
        finally:
            folder.delete()
            for above in new:
                above.delete_if_empty()


def _add_file(spark: SparkSession, file: Location) -> None:
    """Spark copies a remote file to the driver as well, though executors fetch it from where it lies."""
    from cclp_spark.spark.tasks import is_local

    spark.sparkContext.addFile(file.url)
    if not is_local(spark):
        (_files_folder() / file.name).unlink(missing_ok=True)


def _upload(spark: SparkSession, file: Location) -> str:
    """Connect takes files only from the client's disk, so each passes through it in turn. It takes no name twice."""
    sent = _shipments_of(spark)
    with tempfile.TemporaryDirectory(prefix="cclp-upload-") as scratch:
        copy = Location.local(scratch) / f"{sent.night}-{file.name}"
        file.copy_to(copy)
        spark.addArtifacts(copy.shown, file=True)
    return sent.uploaded.setdefault(file.name, copy.name)


def _shipments_of(spark: SparkSession) -> Shipments:
    return _shipments.setdefault(spark if is_connect(spark) else spark.sparkContext, Shipments())


def _shipped_names(spark: SparkSession) -> set[str]:
    paths = spark.sparkContext._jsc.sc().listFiles().mkString("\n")  # PySpark's own would make a call for each file
    return {path.rpartition("/")[2] for path in paths.splitlines()}


def _unlist(spark: SparkSession, names: set[str]) -> bool:
    """Returns whether it worked. Spark has no public way, and a file that stays costs only time and room."""
    with suppress(*SPARK_ERRORS):
        if names & _shipped_names(spark):
            added = spark.sparkContext._jsc.sc().addedFiles().apply("default")
            for path in added.keys().mkString("\n").splitlines():
                if path.rpartition("/")[2] in names:
                    added.remove(path)
        return True
    return False


def _remove_before(spark: SparkSession, night: int) -> None:
    """Delete from the executors what only earlier nights needed. If it is needed after all, it is shipped again."""
    from cclp_spark.spark.tasks import is_local, parallelism, run_tasks

    sent = _shipments_of(spark)
    kept = {paths: last for paths, last in sent.last_needed.items() if last >= night}
    gone = {path for paths in sent.last_needed for path in paths}.difference(*kept)
    if not is_connect(spark) and not _unlist(spark, gone):
        return
    sent.last_needed, sent.uploaded = kept, {name: own for name, own in sent.uploaded.items() if own not in gone}
    remove = partial(_remove_here, [path for path in gone if "/" not in path], list(kept))
    try:
        if is_local(spark):
            remove(0)
        else:
            run_tasks(spark, remove, range(4 * parallelism(spark)))
    except Exception:  # no night should fail for this
        log.warning("Old graph stores could not be deleted from the executors")
        log.debug("stack trace", exc_info=True)


def _remove_here(names: Collection[str], kept: Collection[Sequence[str]], _: int) -> None:
    """Of the arrays, only those stay whose files may have been discarded. The others can be unpacked again."""
    scratch = scratch_folder()
    for folder in {scratch, _files_folder()}:
        for name in names:
            (folder / name).unlink(missing_ok=True)
    needed = {folder_for([Path(path) for path in paths], scratch).name for paths in kept}
    with suppress(FileNotFoundError):  # the executor's other tasks are at it too
        for entry in scratch.glob(f"{UNPACKED}*"):
            if entry.stem not in needed:
                shutil.rmtree(entry, ignore_errors=True)
                if entry.is_file():
                    entry.unlink(missing_ok=True)
        for other in scratch.parent.glob(f"{_SESSION}*"):  # a client that was killed has left its own
            if other != scratch and other.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                shutil.rmtree(other, ignore_errors=True)


def discard(file: Path, scratch: Path) -> None:
    """In a task: delete a `fetched` copy that is not needed again. A file that is read where it lies stays."""
    if file.parent == scratch:
        file.unlink(missing_ok=True)
