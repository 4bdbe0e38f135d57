"""Delta and Iceberg tables as input, by path or by name, each at one snapshot."""

from __future__ import annotations

import logging
import re
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.frames import CATALOG, catalog_table, frame_table, pruned
from cclp_spark.inputs.raw import Request, Table
from cclp_spark.inputs.settings import InputSettings, Window
from cclp_spark.inputs.table_folders import is_read_by_path, table_format
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.lakehouse import SET_UP, DeltaTable, IcebergTable, LakeTable, lake_table, provider_of
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)

AnySettings = TypeVar("AnySettings", bound=InputSettings)

_NOT_SET_UP = (
    "DATA_SOURCE_NOT_FOUND",
    "DELTA_CONFIGURE_SPARK_SESSION",
    "PARSE_SYNTAX_ERROR",
    "TABLE_OR_VIEW_NOT_FOUND",
)
_KEEPS_HISTORY_BACK = re.compile(r"(ROW_LEVEL_SECURITY|COLUMN_MASKS?)_FEATURE_NOT_SUPPORTED|TIME_TRAVEL_NOT_SUPPORTED")


class NoSnapshots(InputError):
    """The catalog gives only a table's present rows, as Databricks does where it filters rows or masks columns."""


def lake_table_at(path: str, connect: Callable[[], SparkSession]) -> LakeTable | None:
    """The table that `path` names, or whose root it is."""
    if path.startswith(CATALOG):
        name = path.removeprefix(CATALOG)
        return lake_table(connect(), name, provider_of(connect(), name))
    root = Location.of(path)
    if (kind := table_format(root)) is None or not is_read_by_path(root, kind):
        return None
    if kind == "Delta":
        return DeltaTable(connect(), "delta.`" + root.uri.replace("`", "``") + "`")
    return IcebergTable(connect(), root.uri, by_path=True)


def at_last_snapshots(spark: SparkSession, settings: AnySettings, unread: Collection[str] = ()) -> AnySettings:
    """Pin each table but the `unread` roles, so that the run's key and all its reads mean the same rows."""
    for role in {"ratings", "edges", "items"}.difference(unread):
        source = getattr(settings, role)
        if source.path and source.snapshot is None:
            table = lake_table_at(source.path, lambda: spark)
            if table and (snapshot := _readable_snapshot(table)) is not None:
                settings = settings.model_copy(update={role: source.model_copy(update={"snapshot": snapshot})})
            elif source.path.startswith(CATALOG):
                log.info("%s: %s has no snapshot to pin, so its rows are read as they come", role, source.path)
    return settings


def snapshot_fingerprint(table: LakeTable, snapshot: int | None) -> tuple[str, int]:
    if snapshot is None and (snapshot := _readable_snapshot(table)) is None:
        return uuid.uuid4().hex, 0  # its rows may have changed at any time
    with _explained(table):
        return table.identity(), snapshot


def snapshot_table(request: Request, table: LakeTable, window: Window) -> Table:
    snapshot = _readable_snapshot(table) if request.source.snapshot is None else request.source.snapshot
    if snapshot is None:
        return catalog_table(request, table.name, window)
    with _explained(table, f"Check {request.role}.snapshot: {snapshot} may have expired."):
        frame = pruned(table.read(snapshot), table.partition_columns, request, window)
        # Inside, since Connect looks at a plan only when it is used.
        return frame_table(request, f"table {table.name} at snapshot {snapshot}", frame)


def _readable_snapshot(table: LakeTable) -> int | None:
    """The last one, unless the catalog refuses to tell it or to read at it."""
    with suppress(NoSnapshots), _explained(table):
        if (commit := table.last_commit()) is None:
            raise InputError(f"The table {table.name} is empty.", "Check the job that writes it.")
        _ = table.read(commit.snapshot).schema
        return commit.snapshot
    return None


@contextmanager
def _explained(table: LakeTable, if_no_snapshot: str = "") -> Iterator[None]:
    """Other failures, such as a store that does not answer, are worth a retry and stay what they are."""
    try:
        yield
    except SPARK_ERRORS as error:
        text = str(error)
        cause = f"Spark cannot read the table {table.name}: {text.strip().splitlines()[0][:300]}"
        if _KEEPS_HISTORY_BACK.search(text):
            raise NoSnapshots(cause, "Leave out its setting snapshot.") from error
        if any(sign in text for sign in _NOT_SET_UP):
            raise InputError(f"Spark is not set up to read {table.name}.", SET_UP[table.format]) from error
        if if_no_snapshot and any(sign in text for sign in ("time travel", "Cannot find snapshot")):
            raise InputError(cause, if_no_snapshot) from error
        raise
