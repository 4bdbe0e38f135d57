"""Splits on Spark: their queries, and the training input from which their test links are gone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.evaluation.open_split import OpenSplit, SplitHandle
from cclp_spark.evaluation.protocols import Split
from cclp_spark.graph.edge_lists import distinct_links
from cclp_spark.graph.timeline import cuts_at, moment
from cclp_spark.inputs.tables import Inputs
from cclp_spark.spark.tasks import run_tasks
from cclp_spark.store.tables import GraphStore, StoreTable


class NothingToTest(Exception):
    """The data cannot be split this way. The message says why."""


def with_queries(spark: SparkSession, handle: SplitHandle, limit: int) -> SplitHandle:
    split, known_links = run_tasks(spark, partial(_sample_queries, limit), [handle])[0]
    if not len(split.queries):
        raise NothingToTest(split.lack)
    if not known_links:
        raise NothingToTest("no link is left to learn from")
    return replace(handle, split=split)


def without_test_links(spark: SparkSession, whole: GraphStore, handle: SplitHandle) -> Inputs:
    """The known graph as a plain edge list. Ratings are left behind: their counts would give hidden links away."""
    links = whole.table(spark, StoreTable.LINKS).selectExpr("src as first", "dst as second")
    known = whole.items.with_ids(links.mapInArrow(partial(_known, handle), links.schema), src="first", dst="second")
    edges = known.select("src", "dst", F.lit(None).cast("long").alias("time"))
    return Inputs(recounted_items(whole, edges, "src", "dst"), edges=edges, number_names=whole.dimensions.number_names)


def the_past(inputs: Inputs, whole: GraphStore, split: Split) -> Inputs:
    """The first σ of the rows, by time."""
    if not inputs.timed:
        raise NothingToTest("the data has no times")
    if inputs.ratings is not None:
        past = _earlier(inputs.ratings.select("user", "item", *moment(split.seed, "user", "item")), split.sigma)
        return replace(inputs, items=recounted_items(whole, past, "item"), ratings=past)
    assert inputs.edges is not None
    links = distinct_links(inputs.edges, split.seed).selectExpr("first as src", "second as dst", "time", "draw")
    past = _earlier(links, split.sigma)
    return replace(inputs, items=recounted_items(whole, past, "src", "dst"), edges=past)


def _earlier(rows: DataFrame, share: float) -> DataFrame:
    cuts, times_vary = cuts_at(rows, [share], timed=True)
    if not times_vary:
        raise NothingToTest("every row has the same time")
    time, draw = cuts[0].tolist()
    return rows.where((rows.time < time) | ((rows.time == time) & (rows.draw <= draw))).drop("draw")


def _sample_queries(limit: int, handle: SplitHandle) -> tuple[Split, int]:
    opened = OpenSplit(handle)
    split = handle.split.with_queries(opened.truth, opened.graph, opened.true_triangles, limit)
    return split, OpenSplit(replace(handle, split=split)).graph.nnz // 2


def _known(handle: SplitHandle, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    truth = OpenSplit(handle).truth
    for batch in batches:
        yield batch.filter(~handle.split.hides(truth, batch["first"].to_numpy(), batch["second"].to_numpy()))


def recounted_items(whole: GraphStore, rows: DataFrame, *ids: str) -> DataFrame:
    """The whole catalogue, so that nodes keep their numbers, with `events` counted from the training rows alone."""
    events = rows.select(F.explode(F.array(*ids)).alias("item")).groupBy("item").agg(F.count("*").alias("events"))
    items = whole.items.table(rows.sparkSession).drop("node")
    return items.join(events, "item", "left").fillna({"events": 0})
