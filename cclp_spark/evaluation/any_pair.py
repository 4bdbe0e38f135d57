"""The protocol `pairs`: how well links that the run never saw are told from other pairs, across the whole graph."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.evaluation.splitting import NothingToTest
from cclp_spark.inputs.reading import read_pairs
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.scoring import score_pairs
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import list_spec, needs_of
from cclp_spark.lists.training import train
from cclp_spark.ranking.model import Model, SingleSignal
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.tasks import numbers_below, write_table
from cclp_spark.store.building import Builder
from cclp_spark.store.state import known_links
from cclp_spark.store.tables import GraphStore

MOST_HIDDEN = 100_000
PEERS = ("pagerank", "resource_allocation")
ENDS = ["item", "candidate"]


def pairs_test(
    inputs: Inputs, whole: GraphStore, settings: ListsSettings, plan: EvaluationSettings, stages: Stages
) -> dict[str, Any]:
    """Co-view links are taken as a plain graph, since counts of common users would give the hidden ones away."""
    spark, folder = stages.spark, stages.root / "pairs"
    edges = inputs.edges or known_links(spark, whole).select("src", "dst", F.lit(None).cast("long").alias("time"))
    true = (
        read_pairs(spark, plan.true_pairs)
        if plan.true_pairs
        else _hidden(edges, inputs.directed, plan.sigma, settings.seed)
    )
    true = true.select(*ENDS)
    if not (count := true.count()):
        raise NothingToTest("no link was held out")
    links = _either_way(edges.selectExpr("src as item", "dst as candidate").union(true), inputs.directed)
    false = read_pairs(spark, plan.false_pairs) if plan.false_pairs else _unlinked(links, whole, count, settings.seed)
    write_table(true.withColumn("is_link", F.lit(True)).union(false.select(*ENDS, F.lit(False))), folder)
    pairs = spark.read.parquet(str(folder))
    tested = _either_way(pairs.where("is_link"), inputs.directed).selectExpr("item as src", "candidate as dst")
    edges = edges.join(tested, ["src", "dst"], "left_anti")
    if edges.isEmpty():
        raise NothingToTest("no link is left to learn from")
    given = inputs if inputs.edges else Inputs(inputs.items, number_names=inputs.number_names)
    known = replace(given, items=_items(whole, edges, pairs), edges=edges, timed=given.timed and bool(plan.true_pairs))
    builder = Builder(known, settings, stages)
    store = builder.catalogue()
    lists = [list_spec(LINKS, NEW_LINKS, settings, store.dimensions)]
    store = builder.build(store, needs_of(lists, store.dimensions))
    scores = _scores(store, train(lists, store, stages)[LINKS], pairs.select(*ENDS).distinct())
    (row,) = pairs.join(scores, ENDS, "inner").drop(*ENDS).repartition(1).mapInArrow(_judge, "test string").collect()
    if not (found := json.loads(row.test))["false"]:
        raise NothingToTest("there is no unlinked pair to tell the links from")
    return found


def _hidden(edges: DataFrame, directed: bool, sigma: float, seed: int) -> DataFrame:
    ends = ("src", "dst") if directed else ("least(src, dst)", "greatest(src, dst)")
    links = edges.selectExpr(f"{ends[0]} as item", f"{ends[1]} as candidate").distinct()
    links = links.withColumn("draw", F.shiftrightunsigned(F.xxhash64(F.lit(seed + 1), *ENDS), 11) / 2.0**53)
    return links.where(F.col("draw") >= sigma).orderBy("draw").limit(MOST_HIDDEN)


def _either_way(pairs: DataFrame, directed: bool) -> DataFrame:
    return pairs.select(*ENDS) if directed else pairs.select(*ENDS).union(pairs.select(*ENDS[::-1]))


def _unlinked(links: DataFrame, whole: GraphStore, count: int, seed: int) -> DataFrame:
    """Four times as many are drawn, since some will be links."""
    ends = (
        f"cast(pmod(xxhash64({seed}, id, '{end}'), {whole.dimensions.items}) as int) as {end}"
        for end in ("node", "other")
    )
    pairs = numbers_below(links.sparkSession, 4 * count).selectExpr("id", *ends).where("node != other")
    return (
        whole.items.with_ids(pairs, item="node", candidate="other")
        .join(links, ENDS, "left_anti")
        .orderBy("id")
        .limit(count)
    )


def _items(whole: GraphStore, edges: DataFrame, pairs: DataFrame) -> DataFrame:
    """A paper's test pairs may name nodes that its training links do not."""
    ends = edges.selectExpr("explode(array(src, dst)) as item", "1 as events")
    events = (
        ends.union(pairs.selectExpr("explode(array(item, candidate))", "0"))
        .groupBy("item")
        .agg(F.sum("events").alias("events"))
    )
    items = whole.items.table(edges.sparkSession).drop("node").join(events, "item", "full").fillna({"events": 0})
    return items.withColumns({name: F.coalesce(name, F.array()) for name in ("tokens", "numbers")})


def _scores(store: GraphStore, model: Model, pairs: DataFrame) -> DataFrame:
    """Columns out: item, candidate, and one for each method."""
    frames = [score_pairs(store, {LINKS: model}, pairs)]
    for peer in (peer for peer in PEERS if peer in model.signals.names):
        alone = replace(model, signals=replace(model.signals, names=(peer,)), ranker=SingleSignal.of(0, 1, 1))
        frames.append(score_pairs(store, {LINKS: alone}, pairs).select(*ENDS, F.col("score").alias(peer)))
    return reduce(lambda first, second: first.join(second, ENDS, "inner"), frames)


def _judge(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    from sklearn.metrics import average_precision_score, roc_auc_score

    scores = pa.Table.from_batches(list(batches)).to_pandas().dropna(axis=1)
    is_link = scores.pop("is_link")
    methods = {
        name: {"auc": roc_auc_score(is_link, own), "average_precision": average_precision_score(is_link, own)}
        for name, own in scores.items()
        if not is_link.all()
    }
    found = {"true": int(is_link.sum()), "false": int((~is_link).sum()), "methods": methods}
    yield pa.record_batch({"test": [json.dumps(found)]})
