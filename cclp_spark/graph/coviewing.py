"""The co-viewing graph: from ratings to the store's links, co-view partners and sequence counts, for every snapshot."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph import coview_rows, sequence_rows
from cclp_spark.graph.blocks import by_blocks
from cclp_spark.graph.bounds import tiers_by
from cclp_spark.graph.catalogue import ItemIndex
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.histories import Packing, Totals, history_totals, user_histories
from cclp_spark.graph.packing import write_vectors
from cclp_spark.graph.settings import GraphSettings
from cclp_spark.graph.timeline import cuts_at, kind_number, moment
from cclp_spark.graph.traffic import popularity, recent_users
from cclp_spark.kernels.events import TICK_ENDS, UserEvents
from cclp_spark.kernels.histories import BIN_ENDS, BINS, KIND_PLACE, PERIODS
from cclp_spark.kernels.partners import PARTNER_WIDTH, Rule
from cclp_spark.kernels.strengths import STRENGTHS
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import sql_settings, write_table

log = logging.getLogger(__name__)

PARTNER_BYTES = 4 * PARTNER_WIDTH
PLAIN_PLANS = {
    "spark.sql.adaptive.enabled": "false",  # the tasks are counted out here, so planning again only costs time
    "parquet.enable.dictionary": "false",  # packed rows never repeat
}


@dataclass(frozen=True)
class Ratings:
    table: DataFrame  # user, item, time; perhaps kind and basket
    rows: int
    timed: bool
    kinds: dict[str, float] = field(default_factory=dict)  # and their weights


def write_coviews(
    ratings: Ratings, items: ItemIndex, dimensions: Dimensions, settings: GraphSettings, folder: Location
) -> Statistics:
    """Write the parts `links`, `near` and `viewers` for every snapshot, and with targets `sequences` and `onward`."""
    spark = ratings.table.sparkSession
    events = _events(ratings, dimensions)
    cuts, in_time_order = cuts_at(events, np.r_[BIN_ENDS[:-1], TICK_ENDS], ratings.timed)
    dimensions, (bins, ticks) = replace(dimensions, in_time_order=in_time_order), np.split(cuts, [len(BIN_ENDS) - 1])
    packing = Packing(
        settings.max_items_per_user, bins, ticks if dimensions.targets else None, _has_baskets(ratings, dimensions)
    )
    node = (F.col("node") + F.shiftleft("kind", KIND_PLACE)).alias("node")
    numbered = items.with_nodes(events, node="item").select("user", node, "time", "draw")
    with sql_settings(spark, PLAIN_PLANS):
        histories = user_histories(numbered, ratings.rows, packing).persist(StorageLevel.DISK_ONLY)
        try:
            totals = history_totals(histories, ratings.rows, dimensions.items)
            rule, schema = _rule(totals, dimensions, settings), coview_rows.row_schema(dimensions.snapshots)
            rows = by_blocks(histories.select("history"), totals, coview_rows.coview_rows, rule, schema)
            near = write_table(rows, folder / "near", bytes=F.sum(F.length("near_0")))
            if dimensions.targets:
                _write_sequences(histories, totals, dimensions, ratings.kinds, folder)
        finally:
            histories.unpersist()
    write_vectors(folder / "viewers", by_epoch=totals.by_bin, users=totals.users)
    if dimensions.large:  # its `near` is not shipped
        cutoffs = ", ".join(["node int", *(f"cutoff_{number} double" for number in range(dimensions.snapshots))])
        write_table(spark.read.schema(cutoffs).parquet(str(folder / "near")), folder / "cutoffs")
    chosen = spark.read.schema(f"node int, {coview_rows.LINKS}").parquet(str(folder / "near"))
    counts = write_table(_links(chosen, settings.max_neighbours > 0), folder / "links", stored_links=F.count("*"))
    if totals.capped_users:
        log.warning(
            "%d users had more than %d items, and count with their latest only (graph.max_items_per_user)",
            totals.capped_users,
            settings.max_items_per_user,
        )
    counts |= {"users": int(totals.users[-1]), "capped_users": totals.capped_users, "repeats": totals.repeats}
    counts["near_links"] = near["bytes"] // PARTNER_BYTES
    return {"graph": counts | {"lessons": dimensions.training_splits, "in_time_order": in_time_order}}


def _has_baskets(ratings: Ratings, dimensions: Dimensions) -> bool:
    return dimensions.has_baskets and "basket" in ratings.table.columns


def _events(ratings: Ratings, dimensions: Dimensions) -> DataFrame:
    """Columns out: user, item, kind (its number), time, draw. A basket's events have draws that sort together."""
    time, draw = moment(dimensions.seed, "user", "item")
    if _has_baskets(ratings, dimensions):
        basket = moment(dimensions.seed, "user", "basket")[1].bitwiseAND(-(2**16))
        draw = basket.bitwiseOR(draw.bitwiseAND(2**16 - 1)).alias("draw")
    return ratings.table.select("user", "item", kind_number(dimensions.kinds).alias("kind"), time, draw)


def _write_sequences(
    histories: DataFrame, totals: Totals, dimensions: Dimensions, kinds: dict[str, float], folder: Location
) -> None:
    counting = sequence_rows.Counting.of(dimensions, tuple(kinds[kind] for kind in dimensions.kinds), totals.by_bin)
    schema = sequence_rows.row_schema(len(dimensions.targets))
    rows = by_blocks(histories.select("events", "marks"), totals, _count_sequences, counting, schema)
    write_table(rows, folder / "sequences")
    written = histories.sparkSession.read.schema(schema).parquet(str(folder / "sequences"))
    onward = written.select("snapshot", "node", "statistics", "onward")
    if dimensions.has_earlier_onward:
        write_table(onward.where("snapshot > 0"), folder / "earlier_onward")
        onward = onward.where("snapshot = 0")
    write_table(onward, folder / "onward")


def _count_sequences(
    users: tuple[np.ndarray, ...], items: np.ndarray, counting: sequence_rows.Counting
) -> Iterator[pa.RecordBatch]:
    return sequence_rows.sequence_rows(UserEvents(*users), items, counting)


def _rule(totals: Totals, dimensions: Dimensions, settings: GraphSettings) -> Rule:
    by_period = totals.by_bin.reshape(dimensions.items, PERIODS, -1).sum(axis=2)
    widths = np.array([tier.runners_up for tier in dimensions.tiers])
    widths = np.maximum(widths, min(settings.max_neighbours, 100))  # room for the links too
    ends = range(BINS // PERIODS, BINS + 1, BINS // PERIODS)
    tiers = [tiers_by(popularity(recent_users(totals.by_bin[:, :end]), dimensions.in_time_order)) for end in ends]
    ranked = [PERIODS - 1 - period in (0, *dimensions.link_snapshots) for period in range(PERIODS)]
    return Rule(
        kind=STRENGTHS.index(settings.strength),
        min_coviews=settings.min_coviews,
        max_neighbours=settings.max_neighbours,
        runners_up=widths[np.array(tiers)] * np.array(ranked)[:, None],
        snapshots=dimensions.snapshots,
        viewers=by_period.cumsum(axis=1, dtype=np.int32),
        users=totals.users,
    )


def _links(chosen: DataFrame, from_both_ends: bool) -> DataFrame:
    """Columns in: node and its lists of `LINKS`. Columns out: src, dst, snapshots, coviews, strength."""
    choices = chosen.select("node", F.inline(F.arrays_zip("partner", "snapshots", "coviews", "strength")))
    ends = F.least("node", "partner").alias("src"), F.greatest("node", "partner").alias("dst")
    if not from_both_ends:
        return choices.select(*ends, "snapshots", "coviews", "strength")
    return choices.groupBy(*ends).agg(
        F.bit_or("snapshots").alias("snapshots"), F.max("coviews").alias("coviews"), F.max("strength").alias("strength")
    )
