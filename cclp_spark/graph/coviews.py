"""The co-view graph of every snapshot: the links that each item chooses, and the runners-up that it keeps."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph.dimensions import Dimensions, popularity, recent_users, tiers_by
from cclp_spark.graph.histories import Histories, distinct_items
from cclp_spark.graph.packing import binary_column
from cclp_spark.graph.settings import GraphSettings
from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.coviews import NOW, STRENGTHS, new_row, strengths
from cclp_spark.kernels.histories import BINS, PERIODS, index_partition
from cclp_spark.kernels.partners import PARTNER_WIDTH, Kept, Rule, cut_rows, new_scratch
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, together, write_table

ITEMS_PER_BATCH = 256
LINKS_PER_BATCH = 4_000_000
CHOSEN = "partner array<int>, snapshots array<int>, coviews array<int>, strength array<double>"


def write_coviews(
    histories: Histories, dimensions: Dimensions, settings: GraphSettings, folder: Location
) -> Statistics:
    """Write the table `links`; and `near` and `cutoffs`, with the runners-up."""
    spark, numbers = histories.table.sparkSession, range(dimensions.snapshots)
    schema = ", ".join(["node int", CHOSEN, *(f"cutoff_{n} double, near_{n} binary" for n in numbers)])
    pack = partial(distinct_items, dimensions.items, histories.bin_cuts, settings.max_items_per_user)
    rows = histories.by_items(pack, _rows, _rule(histories, dimensions, settings), schema)
    with sql_settings(spark, PLAIN_PLANS):
        kept = write_table(rows, folder / "near", near_links=F.sum(F.length("near_0")) / (4 * PARTNER_WIDTH))
    written = spark.read.schema(schema).parquet(str(folder / "near"))
    links, cutoffs = _links(written, settings.max_neighbours > 0), [f"cutoff_{number}" for number in numbers]
    writes = [partial(write_table, links, folder / "links", stored_links=F.count("*"))]
    writes += [partial(write_table, written.select("node", *cutoffs), folder / "cutoffs")]
    return together(spark, *writes)[0] | kept


def _rule(totals: Histories, dimensions: Dimensions, settings: GraphSettings) -> Rule:
    by_period = totals.by_bin.reshape(dimensions.items, PERIODS, -1).sum(axis=2)
    widths = np.array([tier.runners_up for tier in dimensions.tiers])
    widths = np.maximum(widths, min(settings.max_neighbours, 100))  # room for the links too
    ends = range(BINS // PERIODS, BINS + 1, BINS // PERIODS)
    tiers = [tiers_by(popularity(recent_users(totals.by_bin[:, :end]), dimensions.in_time_order)) for end in ends]
    return Rule(
        kind=STRENGTHS.index(settings.strength),
        min_coviews=settings.min_coviews,
        max_neighbours=settings.max_neighbours,
        runners_up=widths[np.array(tiers)],
        snapshots=dimensions.snapshots,
        viewers=by_period.cumsum(axis=1, dtype=np.int32),
        users=totals.users,
    )


def _links(chosen: DataFrame, from_both_ends: bool) -> DataFrame:
    """Columns in: node and its lists of `CHOSEN`. Columns out: src, dst, snapshots, coviews, strength."""
    choices = chosen.select("node", F.inline(F.arrays_zip("partner", "snapshots", "coviews", "strength")))
    ends = F.least("node", "partner").alias("src"), F.greatest("node", "partner").alias("dst")
    if not from_both_ends:
        return choices.select(*ends, "snapshots", "coviews", "strength")
    return choices.groupBy(*ends).agg(
        F.bit_or("snapshots").alias("snapshots"), F.max("coviews").alias("coviews"), F.max("strength").alias("strength")
    )


def _rows(users: tuple[np.ndarray, ...], items: np.ndarray, rule: Rule) -> Iterator[pa.RecordBatch]:
    """The rows of `near` for `items`, given the histories of all their users."""
    histories, items, size = Graph(*users), items[rule.viewers[items, NOW] > 0], len(rule.viewers)
    rule = rule._replace(viewers=rule.viewers.copy())  # NumPy's own memory has huge pages, and unpickled memory none
    slot_of = np.full(size, -1, np.int32)
    slot_of[items] = np.arange(len(items))
    starts, ratings = index_partition(histories, slot_of, len(items))
    row, scratch = new_row(size), new_scratch(size)
    links_per_item = min(rule.max_neighbours or size, size)
    at_once = min(max(LINKS_PER_BATCH // links_per_item, 1), ITEMS_PER_BATCH)
    for first in range(0, len(items), at_once):
        some = items[first : first + at_once].astype(np.int64)
        yield _as_batch(some, cut_rows(some, histories, starts[first:], ratings, rule, row, scratch), rule)


def _as_batch(items: np.ndarray, kept: Kept, rule: Rule) -> pa.RecordBatch:
    partner, snapshots, coviews = kept.links.T.copy()
    viewers, owners = rule.viewers[:, NOW], np.repeat(items, np.diff(kept.link_offsets))
    strength = strengths(rule.kind, coviews, viewers[owners], viewers[partner], float(rule.users[NOW]))
    columns = {"node": pa.array(items, pa.int32())}
    for name, values in {"partner": partner, "snapshots": snapshots, "coviews": coviews, "strength": strength}.items():
        columns[name] = pa.ListArray.from_arrays(kept.link_offsets, values)
    for number in range(rule.snapshots):
        columns[f"cutoff_{number}"] = pa.array(kept.cutoffs[number])
        columns[f"near_{number}"] = binary_column(kept.partner_offsets[number], kept.records[number])
    return pa.record_batch(columns)
