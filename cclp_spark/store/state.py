"""What a run keeps of its graph store: the present, without the training snapshots."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.spark.storage import Location
from cclp_spark.store.parts import SCHEMAS, GraphStore, Part

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

FORMAT_VERSION = 2
PRESENT = "snapshots & 1 = 1"


def known_links(spark: SparkSession, store: GraphStore) -> DataFrame:
    """Columns out: src, dst (ids, once per link); with ratings coviews and strength, and with weights weight."""
    links = store.table(spark, Part.ARCS if Part.ARCS in store.parts else Part.LINKS).where(PRESENT)
    measures = ["coviews", "strength"] * store.dimensions.has_ratings
    measures += ["cast(weights[0] as double) as weight"] * store.dimensions.weighted
    links = links.withColumnsRenamed({"src": "first", "dst": "second"})
    return store.items.with_ids(links, src="first", dst="second").selectExpr("src", "dst", *measures)


def save_state(spark: SparkSession, store: GraphStore, to: Location) -> None:
    """GraphFrames' two-hop scores are left out: the kernel gives the same for any pair that is asked."""
    parts = [part for part in store.parts if part not in (Part.TWO_HOP, Part.EARLIER_ONWARD)]
    for part in parts:
        if part in SCHEMAS and store.dimensions.snapshots > 1:
            table = store.table(spark, part)
            present = {"snapshots": PRESENT, "snapshot": "snapshot = 0"}
            conditions = [present[name] for name in table.columns if name in present] or ["true"]
            table.where(conditions[0]).write.mode("overwrite").parquet(str(to / part))
            continue
        for name in store.parts[part].files():
            (store.parts[part] / name).copy_to(to / part / name)
    dimensions = asdict(store.dimensions)
    del dimensions["training_splits"]
    (to / "store.json").write_json({"format_version": FORMAT_VERSION, "shape": dimensions, "parts": parts})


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
    dimensions = Dimensions(**stored)
    return GraphStore(dimensions, {Part(part): folder / part for part in saved["parts"]}, _token(folder))


def _token(folder: Location) -> str:
    """The same for the same files, whose names are unique, so that opening a state again unpacks nothing again."""
    return hashlib.sha256(repr(folder.files()).encode()).hexdigest()[:32]
