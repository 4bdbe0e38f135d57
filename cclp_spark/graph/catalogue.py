"""Numbering the items. Every later stage works on these numbers, its nodes."""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.tables import Inputs
from cclp_spark.kernels.histories import MOST_ITEMS
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, write_table

BROADCAST_ITEMS = 2_000_000
SCHEMA = "node int, item string, title string, tokens array<string>, numbers array<double>"


def write_catalogue(inputs: Inputs, folder: Location) -> Statistics:
    """Number the items in the order of their ids, which no partitioning changes.

    The table `items` has node, item, title, tokens, numbers and events. If there are numbers, `names` is a copy
    without them, so that an executor can delete the whole table once it has unpacked those.
    """
    # One task numbers them all, but it sees the ids alone. Spark would fold a literal key, and warn of having none.
    in_order = Window.partitionBy(F.length("item") < 0).orderBy("item")
    nodes = inputs.items.select("item", (F.row_number().over(in_order) - 1).alias("node"))
    items = inputs.items.join(nodes, "item", "inner").select("node", "item", "title", "tokens", "numbers", "events")
    spark, numbers = items.sparkSession, len(inputs.number_names)
    with sql_settings(spark, {"parquet.enable.dictionary#numbers.list.element": "false"}):
        totals = write_table(
            items,
            folder / "items",
            items=F.count("*"),
            tokens=F.sum(F.size("tokens")),
            events=F.sum("events"),
            active=F.count_if(F.col("events") > 0),
        )
    if totals["items"] > MOST_ITEMS:
        raise InputError(
            f"There are {totals['items']:,} items, and a run takes at most {MOST_ITEMS:,}.",
            "Check that the item column holds item ids, or split the catalogue.",
        )
    written = spark.read.schema(items.schema).parquet(str(folder / "items"))
    if numbers:
        write_table(written.drop("numbers"), folder / "names")
    with sql_settings(spark, PLAIN_PLANS):
        tokens = written.select(F.explode("tokens")).distinct().count() if totals["tokens"] else 0
    return {"catalogue": totals | {"numbers": numbers, "features": tokens + numbers}}


@dataclass(frozen=True)
class ItemIndex:
    """What `write_catalogue` wrote, for going between ids and nodes."""

    folder: Location
    size: int

    def table(self, spark: SparkSession) -> DataFrame:
        return spark.read.schema(SCHEMA).parquet(str(self.folder))

    def with_nodes(self, frame: DataFrame, **columns: str) -> DataFrame:
        """Add a column of nodes for each column of ids, as in `with_nodes(frame, node="item")`; null if unknown."""
        for node, item in columns.items():
            frame = frame.join(self._lookup(frame.sparkSession, item, node), item, "left")
        return frame

    def with_ids(self, frame: DataFrame, **columns: str) -> DataFrame:
        """Add a column of ids for each column of nodes, as in `with_ids(frame, item="node")`."""
        for item, node in columns.items():
            frame = frame.join(self._lookup(frame.sparkSession, item, node), node, "inner")
        return frame

    def _lookup(self, spark: SparkSession, item: str, node: str) -> DataFrame:
        lookup = self.table(spark).select(F.col("item").alias(item), F.col("node").alias(node))
        return F.broadcast(lookup) if self.size <= BROADCAST_ITEMS else lookup
