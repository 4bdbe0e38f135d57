"""An edge list as the store's links, with its snapshots. Directions and weights go in a second table, `arcs`."""

from __future__ import annotations

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph.catalogue import ItemIndex
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.timeline import REPLAY, cuts_at, moment
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import write_table

FOLDS = 10
MOST_HIDDEN_FOLDS = 8
ENOUGH_LINKS = 250_000  # over all snapshots; a tenth of them are positives


def distinct_links(edges: DataFrame, seed: int, directed: bool = False, **more: Column) -> DataFrame:
    """One row per link, at its earliest time.

    Columns in: src, dst, time. Columns out: first, second (ids; sorted unless directed), time, draw, rows, and `more`.
    """
    first, second = (F.col("src"), F.col("dst")) if directed else (F.least("src", "dst"), F.greatest("src", "dst"))
    totals = {"time": F.min("time"), "rows": F.count("*"), **more}
    links = edges.groupBy(first.alias("first"), second.alias("second")).agg(*(c.alias(n) for n, c in totals.items()))
    return links.select("first", "second", *moment(seed, "first", "second"), "rows", *more)


def hidden_folds(rows: int) -> int:
    return min(max(round(ENOUGH_LINKS / max(rows, 1)), 1), MOST_HIDDEN_FOLDS)


def write_links(
    edges: DataFrame, timed: bool, items: ItemIndex, dimensions: Dimensions, folds: int, folder: Location
) -> Statistics:
    """Write the `links` table. Snapshots are cuts in time if times vary, or else hide `folds` tenths in turn."""
    seed, directed = dimensions.seed, dimensions.directed
    cuts, in_time_order = cuts_at(distinct_links(edges, seed, directed), (0.9, 0.8), timed and folds > 0)
    training_splits = REPLAY if in_time_order else tuple((fold + 1, 0) for fold in range(folds))
    weights = _weights(cuts[:, 0].tolist() if in_time_order else []) if dimensions.weighted else F.array(F.lit(1.0))
    links = items.with_nodes(distinct_links(edges, seed, directed, weights=weights), src="first", dst="second")
    snapshots = (_by_time(cuts) if in_time_order else _by_fold(folds)).cast("int").alias("snapshots")
    links = links.select("src", "dst", snapshots, F.col("weights").cast("array<float>"), "rows")
    repeats = F.sum(F.col("rows") - 1)
    if directed or dimensions.weighted:
        totals = write_table(links, folder / "arcs", repeats=repeats)
        ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
        arcs = edges.sparkSession.read.schema(links.schema).parquet(str(folder / "arcs"))
        links = arcs.groupBy(*ends).agg(F.bit_or("snapshots").alias("snapshots"))
        totals |= write_table(_without_measures(links), folder / "links", stored_links=F.count("*"))
    else:
        totals = write_table(
            _without_measures(links.drop("weights")), folder / "links", repeats=repeats, stored_links=F.count("*")
        )
    return totals | {"lessons": training_splits, "in_time_order": in_time_order}


def _without_measures(links: DataFrame) -> DataFrame:
    return links.withColumns({"coviews": F.lit(None).cast("int"), "strength": F.lit(None).cast("double")})


def _weights(ends: list[int]) -> Column:
    """The weights of a link's rows added up, in all and up to each time. Decimals add alike in any order."""
    weight = F.col("weight").cast("decimal(36, 16)")
    return F.array(F.sum(weight), *(F.sum(F.when(F.col("time") <= end, weight).otherwise(0)) for end in ends))


def _by_time(cuts: np.ndarray) -> Column:
    snapshots = F.lit(1)
    for snapshot, (time, draw) in enumerate(cuts.tolist(), 1):
        came = (F.col("time") < time) | ((F.col("time") == time) & (F.col("draw") <= draw))
        snapshots += F.when(came, 1 << snapshot).otherwise(0)
    return snapshots


def _by_fold(folds: int) -> Column:
    hidden_in = F.expr(f"shiftleft(2, pmod(draw, {FOLDS}))")
    return F.lit(2 ** (folds + 1) - 1).bitwiseAND(F.bitwise_not(hidden_in))
