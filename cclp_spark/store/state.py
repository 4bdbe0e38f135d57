"""What a run keeps of its graph store: the present, without the training snapshots."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.spark.storage import Location
from cclp_spark.store.tables import HIDDEN, SCHEMAS, GraphStore, StoreTable

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

FORMAT_VERSION = 3
NOT_KEPT = (StoreTable.HISTORIES, StoreTable.TWO_HOP, StoreTable.EARLIER_NEXT_STEPS, StoreTable.BLOCKED, *HIDDEN)
PRESENT = "snapshots & 1 = 1"


def known_links(spark: SparkSession, store: GraphStore) -> DataFrame:
    """Columns out: src, dst (ids, once per link); with ratings coviews and strength, and with weights weight."""
    links = store.table(spark, StoreTable.ARCS if StoreTable.ARCS in store.tables else StoreTable.LINKS).where(PRESENT)
    measures = ["coviews", "strength"] * store.dimensions.has_ratings
    measures += ["cast(weights[0] as double) as weight"] * store.dimensions.weighted
    links = links.withColumnsRenamed({"src": "first", "dst": "second"})
    return store.items.with_ids(links, src="first", dst="second").selectExpr("src", "dst", *measures)


def rewrite(rows: DataFrame, folder: Location) -> None:
    """Packed rows never repeat, so Parquet need not try a dictionary on them."""
    rows.write.mode("overwrite").option("parquet.enable.dictionary", "false").parquet(str(folder))


def state_writes(spark: SparkSession, store: GraphStore, to: Location) -> list[Callable[[], None]]:
    """Independent writes. GraphFrames' two-hop scores are left out: the kernel gives the same for any pair."""

    def write(table: StoreTable) -> None:
        if table in SCHEMAS and store.dimensions.snapshots > 1:
            rows, present = store.table(spark, table), {"snapshots": PRESENT, "snapshot": "snapshot = 0"}
            condition = next((present[name] for name in rows.columns if name in present), "true")
            rewrite(rows.where(condition), to / table)
        else:
            for name in store.tables[table].files():
                (store.tables[table] / name).copy_to(to / table / name)

    tables, dimensions = [table for table in store.tables if table not in NOT_KEPT], asdict(store.dimensions)
    del dimensions["training_splits"]
    described = {"format_version": FORMAT_VERSION, "shape": dimensions, "parts": tables}
    return [*(partial(write, table) for table in tables), partial((to / "store.json").write_json, described)]


def open_state(folder: Location) -> GraphStore:
    if not (folder / "store.json").exists():
        raise InputError(f"{folder.shown} has no store.json.", "Give the folder that a finished run wrote.")
    saved = (folder / "store.json").read_json()
    if saved["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.shown} has format version {saved['format_version']}, and this release reads {FORMAT_VERSION}.",
            "Upgrade cclp-spark.",
        )
    stored: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in saved["shape"].items()}
    stored.pop("lessons", None)
    stored["vectors"] = tuple(map(tuple, stored.get("vectors", ())))
    if stored.pop("large", False):
        stored |= {"compact": True, "rough": stored["strength"] is not None}
    tables = {StoreTable(name): folder / name for name in saved["parts"]}
    if StoreTable.PARTNERS in tables:  # before version 3, it often held the cut-offs too
        tables.setdefault(StoreTable.CUTOFFS, tables[StoreTable.PARTNERS])
    return GraphStore(Dimensions(**stored), tables, _token(folder))


def _token(folder: Location) -> str:
    """The same for the same files, whose names are unique, so that opening a state again unpacks nothing again."""
    return hashlib.sha256(repr(folder.files()).encode()).hexdigest()[:32]
