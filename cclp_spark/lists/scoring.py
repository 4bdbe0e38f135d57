"""What a stored run answers when it is asked: scores for given pairs, and lists for given histories."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.graph.packing import binary_column
from cclp_spark.inputs.variants import with_parents
from cclp_spark.kernels.arrays import Pairs, offsets_of
from cclp_spark.lists import making
from cclp_spark.lists.askers import ASKERS
from cclp_spark.lists.batches import PAIRS_PER_TASK, in_tasks, received
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.link_goals import NEW_LINKS, link_scores
from cclp_spark.lists.names import LINKS, NO_PROBABILITY
from cclp_spark.lists.prediction import as_rows, nullable
from cclp_spark.lists.probability import probabilities
from cclp_spark.ranking.model import Model, Models
from cclp_spark.spark.tasks import task_count
from cclp_spark.store.parts import with_ingredients
from cclp_spark.store.tables import GraphStore, StoreHandle

log = logging.getLogger(__name__)


def score_pairs(store: GraphStore, models: Models, pairs: DataFrame, variants: DataFrame | None = None) -> DataFrame:
    """One finite score for each row, the same as `links` gives the pair. A variant stands for its parent.

    Columns in: item, candidate. Columns out: those, score and probability.
    """
    spark, model = pairs.sparkSession, link_model(models)
    if model.probability is None:
        log.warning(NO_PROBABILITY)
    ends = pairs.select("item", "candidate", F.col("item").alias("first"), F.col("candidate").alias("second"))
    numbered = store.items.with_nodes(with_parents(ends, variants, "first", "second"), node="first", other="second")
    tasks = task_count(spark, _count_known(numbered), PAIRS_PER_TASK)
    asked = numbered.selectExpr("0 as snapshot", "node", "other", "item", "candidate")
    rows = in_tasks(asked, store, with_ingredients(NEW_LINKS.needs, store.dimensions), tasks, {0: None})
    schema = "item string, candidate string, score double, probability double"
    return rows.mapInArrow(partial(_score, store.ship(spark), model), schema)


def link_model(models: Models) -> Model:
    if LINKS not in models:
        cure = "Run the job again with lists.links.enabled=true."
        raise InputError("The run was made without `links`, so it has no model that scores any pair.", cure)
    return models[LINKS]


def _count_known(numbered: DataFrame) -> int:
    stranger = F.when(F.isnull("node"), F.coalesce("item", F.lit(""))).when(
        F.isnull("other"), F.coalesce("candidate", F.lit(""))
    )
    rows, unknown, example = numbered.agg(F.count("*"), F.count(stranger), F.min(stranger)).collect()[0]
    if unknown:
        raise InputError(
            f"{unknown:,} of {rows:,} pairs name an item that the run does not know, such as {example!r}.",
            "Ids must be spelled as in the run's input. Leave those pairs out, or run the job with those items.",
        )
    return rows


def _score(handle: StoreHandle, model: Model, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for snapshot, rows, partners in received(handle.open(), batches):
        rows = rows.sort_by("node")
        given = snapshot, Pairs.of(rows["node"].to_numpy(), rows["other"].to_numpy()), partners
        found = {"score": link_scores(model, *given), "probability": nullable(probabilities(model.probability, *given))}
        yield pa.record_batch({"item": rows["item"], "candidate": rows["candidate"]} | found)


def rank_histories(events: DataFrame, spec: ListSpec, model: Model, store: GraphStore) -> DataFrame:
    """A list for users, for histories that the night did not see. Its rules and boosts apply.

    Columns in: basket, _node, and perhaps time. Columns out: basket, candidate, rank, score.
    """
    kind, now = dict(events.dtypes).get("time", ""), store.dimensions.last_event
    time = F.lit(now)
    if kind.startswith(("timestamp", "date")):
        time = F.coalesce(F.unix_micros(F.col("time").cast("timestamp")), time)
    elif kind:  # only the order is known, so the events are taken to have just happened
        time = now - 10**6 * (F.dense_rank().over(Window.partitionBy("basket").orderBy(F.desc("time"))) - 1).cast(
            "long"
        )
    events = events.select(
        "basket", F.struct(time.cast("long").alias("time"), F.col("_node").cast("long")).alias("event")
    )
    rows = events.groupBy("basket").agg(F.sort_array(F.collect_list("event")).alias("history"))
    schema = rows.select("basket").schema.add("candidate", "string").add("rank", "integer").add("score", "double")
    return rows.mapInArrow(partial(_rank_histories, store.ship(events.sparkSession), spec, model), schema)


def _rank_histories(
    handle: StoreHandle, spec: ListSpec, model: Model, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        offsets, events = (
            offsets_of(batch["history"].value_lengths()),
            np.column_stack(batch["history"].flatten().flatten()),
        )
        now, names = (
            np.maximum(events[offsets[1:] - 1, 0], handle.dimensions.last_event),
            np.arange(len(batch)).astype(str),
        )
        users = pa.record_batch({"user": names, "events": binary_column(offsets, events), "now": now})
        for snapshot, queries in ASKERS["user"].batches(handle, spec, [users]):
            listing = making.Listing(snapshot, queries, spec, model)
            rows = as_rows(listing, making.rank([listing])[0])
            basket = batch["basket"].take(rows["user"].cast(pa.int64()))
            yield pa.record_batch({"basket": basket} | {name: rows[name] for name in ("candidate", "rank", "score")})
