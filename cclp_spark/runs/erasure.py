"""Keeping forgotten users out of a run that is published again.

A run that was given `ratings.erased` keeps a digest of each id. Before a rollback publishes an earlier run, the rows
of those users are taken out of its files for good.
"""

from __future__ import annotations

import hashlib
import logging
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from cclp_spark.lists.names import folder_of
from cclp_spark.runs.stored import USERS, StoredRun
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from collections.abc import Iterable

    from pyspark.sql import DataFrame

log = logging.getLogger(__name__)

ERASED = "state/erased"


def record(users: DataFrame, run: Location) -> None:
    users.selectExpr("sha2(user, 256) as digest").write.parquet(str(run / ERASED))


def without_erased(run: StoredRun, others: Iterable[StoredRun]) -> StoredRun:
    """The run, once it has no list or history of a user whom any of the others erased."""
    folders = tuple(
        f"{own}/" for own in (USERS, *(folder_of(name) for name in run.lists if run.manifest.asker_of(name) == "user"))
    )
    files, erased = dict(run.manifest.files), set[str]()
    if not (personal := [name for name in files if name.startswith(folders) and name.endswith(".parquet")]):
        return run
    with tempfile.TemporaryDirectory(prefix="cclp-erasing-") as scratch:
        copy, draft = Path(scratch, "copy"), Path(scratch, "draft")
        for other in others:
            for name in (
                name for name in other.folder.files() if name.startswith(ERASED) and name.endswith(".parquet")
            ):
                (other.folder / name).copy_to(Location.local(copy))
                erased.update(pq.read_table(copy)["digest"].to_pylist())
        for name in personal if erased else ():
            (run.folder / name).copy_to(Location.local(copy))
            if _filter(copy, draft, erased):
                Location.local(draft).copy_to(run.folder / name)
                head, _, tail = name.rpartition("/")
                if files.pop(checksum := f"{head}/.{tail}.crc", None) is not None:
                    (run.folder / checksum).delete()
                files[name] = draft.stat().st_size
    if files == run.manifest.files:
        return run
    log.info("Erased users were taken out of run %s", run.id)
    return StoredRun(run.folder, run.manifest.model_copy(update={"files": files})).saved()


def _filter(source: Path, target: Path, erased: set[str]) -> bool:
    """Whether any row was left out."""
    with pq.ParquetFile(source) as rows, pq.ParquetWriter(target, rows.schema_arrow) as writer:
        kept = 0
        for batch in rows.iter_batches():
            ids = batch["user"].cast(pa.binary()).to_pylist()
            own = batch.filter(pa.array([hashlib.sha256(user).hexdigest() not in erased for user in ids]))
            writer.write_batch(own)
            kept += len(own)
        return kept < rows.metadata.num_rows
