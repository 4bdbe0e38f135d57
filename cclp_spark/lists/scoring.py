"""Scores for pairs that a user names."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.variants import with_parents
from cclp_spark.kernels.arrays import Pairs
from cclp_spark.lists.batches import PAIRS_PER_TASK, in_tasks, received
from cclp_spark.lists.link_goals import NEW_LINKS, link_scores
from cclp_spark.lists.names import LINKS
from cclp_spark.ranking.model import Model, Models
from cclp_spark.spark.tasks import task_count
from cclp_spark.store.parts import with_ingredients
from cclp_spark.store.tables import GraphStore, StoreHandle


def score_pairs(store: GraphStore, models: Models, pairs: DataFrame, variants: DataFrame | None = None) -> DataFrame:
    """One finite score for each row, the same as `links` gives the pair. A variant stands for its parent.

    Columns in: item, candidate. Columns out: those and score.
    """
    spark, model = pairs.sparkSession, link_model(models)
    ends = pairs.select("item", "candidate", F.col("item").alias("first"), F.col("candidate").alias("second"))
    numbered = store.items.with_nodes(with_parents(ends, variants, "first", "second"), node="first", other="second")
    tasks = task_count(spark, _count_known(numbered), PAIRS_PER_TASK)
    asked = numbered.selectExpr("0 as snapshot", "node", "other", "item", "candidate")
    rows = in_tasks(asked, store, with_ingredients(NEW_LINKS.needs, store.dimensions), tasks, {0: None})
    return rows.mapInArrow(partial(_score, store.ship(spark), model), "item string, candidate string, score double")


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
        scores = link_scores(model, snapshot, Pairs.of(rows["node"].to_numpy(), rows["other"].to_numpy()), partners)
        yield pa.record_batch({"item": rows["item"], "candidate": rows["candidate"], "score": scores})
