"""Holding lists to the steps that users took.

The *live* hit rate is that of the published lists on the events that came after them, which no training has seen.

The gate compares tonight's lists with the published ones on the same steps: those, over all the events, that two users
or more took. A step that one user took would only reward memorising it, and is what a crawler makes. Lists are
scored by the reciprocal rank there, since a robot can take first place without pushing the right item off the list.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph.histories import events_frame
from cclp_spark.kernels.arrays import uniform
from cclp_spark.lists.goal import Goal, ListSpec
from cclp_spark.lists.names import folder_of
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import goals_of
from cclp_spark.runs.stored import KEPT, StoredRun
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import write_table
from cclp_spark.store.building import histories_of
from cclp_spark.store.tables import GraphStore, StoreHandle

SAMPLED_EVENTS, SAMPLED_LATER_EVENTS = 1_000_000, 300_000
STEPS = "goal int, query string, candidate string, users long, later long"
NEVER = 2**62


def replay(
    stages: Stages, store: GraphStore, lists: Sequence[ListSpec], folder: Location, published: StoredRun
) -> Statistics:
    """The manifest's `live` and `replay`, for the served lists that both runs have. Tonight's are in `folder`."""
    spark, before = stages.spark, goals_of(ListsSettings.of_run(published.manifest.settings))
    shared = [spec for spec in lists if spec.goal.is_replayed and before.get(spec.name) == spec.goal]
    if not (goals := list(dict.fromkeys(spec.goal for spec in shared))):
        return {}
    since, histories = published.manifest.last_event or NEVER, histories_of(spark, store)
    events, later_share = stages.statistics["catalogue"]["events"], (histories.unit_cuts[:, 0] > since).mean() + 0.001
    chances = SAMPLED_EVENTS / events, SAMPLED_LATER_EVENTS / (events * later_share)
    draw = F.shiftrightunsigned(F.xxhash64("user"), 11) / 2.0**53
    users = histories.table.withColumn("sampled", draw < chances[0]).where(F.col("sampled") | (F.col("last") > since))
    steps = users.mapInArrow(partial(_steps, store.ship(spark), goals, since, chances[1]), STEPS)
    steps = steps.groupBy("goal", "query", "candidate").agg(
        F.sum("users").alias("users"), F.sum("later").alias("later")
    )
    steps = steps.withColumn("users", F.expr("if(users > 1, users, 0)")).where("users + later > 0")
    sums = {
        f"{name}_{n}": F.expr(f"sum(if(goal = {n}, {name}, 0))")
        for n in range(len(goals))
        for name in ("users", "later")
    }
    totals = write_table(steps, written := stages.root / f"steps-{folder.name}", **sums)
    entries = [_entries(stages, spec, goals.index(spec.goal), folder, published) for spec in shared]
    sample = F.broadcast(spark.read.schema(STEPS).parquet(str(written)))  # which is bounded
    hits = (
        reduce(DataFrame.union, entries).join(sample, ["goal", "query", "candidate"], "inner").groupBy("list", "whose")
    )
    exact = F.expr("cast(sum(cast(users / rank as decimal(28, 9))) as double)")
    found = {(name, whose): own for name, whose, *own in hits.agg(exact, F.sum("later")).collect()}
    live, compared = {}, {}
    for spec in shared:
        taken, later = (totals[f"{name}_{goals.index(spec.goal)}"] for name in ("users", "later"))
        now, then, peer = (found.get((spec.name, whose), (0, 0)) for whose in ("now", "before", "covisitation"))
        compared[spec.name] = {"steps": taken, "before": then[0] / max(taken, 1), "now": now[0] / max(taken, 1)}
        if later:
            has_peer = "covisitation" in spec.goal.peers and published.manifest.long_lists.length
            live[spec.name] = {
                "steps": later,
                "hit_rate": then[1] / later,
                "covisitation": peer[1] / later if has_peer else None,
            }
    return {"live": {"run": published.id, "lists": live}, "replay": {"run": published.id, "lists": compared}}


def _entries(stages: Stages, spec: ListSpec, goal: int, folder: Location, published: StoredRun) -> DataFrame:
    """Columns out: list, whose, goal, query, candidate, rank."""
    spark, top_k = stages.spark, min(spec.rules.top_k, published.manifest.settings["top_k"])
    folders, schema = (
        {"now": folder / folder_of(spec.name), "before": published.lists[spec.name]},
        "item string, candidate string, rank int",
    )
    tables = {whose: spark.read.schema(schema).parquet(str(own)) for whose, own in folders.items()}
    if published.manifest.long_lists.length:
        peer = spark.read.schema("node int, covisitation array<int>").parquet(str(published.folder / KEPT))
        peer = peer.select("node", F.posexplode("covisitation").alias("place", "other"))
        named = published.store.items.with_ids(peer, item="node", candidate="other")
        tables["covisitation"] = named.selectExpr("item", "candidate", "place + 1 as rank")
    rows = (own.select(F.lit(spec.name), F.lit(whose), F.lit(goal), "*") for whose, own in tables.items())
    return (
        reduce(DataFrame.union, rows)
        .toDF("list", "whose", "goal", "query", "candidate", "rank")
        .where(f"rank <= {top_k}")
    )


def _steps(
    handle: StoreHandle, goals: list[Goal], since: int, chance: float, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Rows of `STEPS`: how many sampled users took a step, and how often it was taken after `since`, by `chance`."""
    store = handle.open()
    for batch in batches:
        events, sampled = events_frame(batch, store.dimensions), batch["sampled"].to_numpy(zero_copy_only=False)
        for number, goal in enumerate(goals):
            steps = goal.steps(events, store.dimensions)
            is_new = sampled[steps["user"]] & ~steps.duplicated(["user", "node", "other"])
            is_later = (steps["time"] > since) & (uniform(0, steps["time"], steps["node"], steps["other"]) < chance)
            counts = pd.DataFrame({"users": is_new, "later": is_later}).groupby([steps["node"], steps["other"]]).sum()
            counts, ids = counts[counts.any(axis=1)].reset_index(), store.texts("item")
            ends = {
                name: ids.take(counts[own].to_numpy()).cast(pa.string())
                for name, own in (("query", "node"), ("candidate", "other"))
            }
            sums = {name: counts[name].to_numpy(np.int64) for name in ("users", "later")}
            yield pa.record_batch({"goal": np.full(len(counts), number, np.int32)} | ends | sums)
