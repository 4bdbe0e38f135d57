"""Cutting the events in time, running the night on the past, and handing its lists and the events to the judge."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.evaluation.served import mllib
from cclp_spark.evaluation.served.events import Log
from cclp_spark.evaluation.served.judging import TEST, TUNING, Json, judge
from cclp_spark.evaluation.served.peers import Given
from cclp_spark.evaluation.served.users import judge_users
from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.evaluation.splitting import NothingToTest, recounted_items
from cclp_spark.graph.dimensions import ANY_KIND, BASKET
from cclp_spark.graph.timeline import cuts_at, kind_number, moment
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.goal import Goal
from cclp_spark.lists.names import RELATED
from cclp_spark.lists.prediction import Published, finish, rank
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import goals_of, list_spec, needs_of, targets_of
from cclp_spark.lists.step_goals import NEXT_ITEM, Similar
from cclp_spark.lists.training import train
from cclp_spark.lists.user_goal import NextVisit
from cclp_spark.spark import shipping
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder
from cclp_spark.store.tables import GraphStore

MOST_EVENTS = 20_000_000  # that one task holds; beyond them, users are sampled
QUERY_FACTOR = 5  # a served list is far cheaper to judge than a search of the catalogue
TUNING_SHARE = 0.1


@dataclass(frozen=True)
class Judging:
    """What the judge's task carries."""

    targets: dict[str, int]
    goals: dict[str, Goal]
    files: dict[str, list[str]]
    size: int
    kind_weights: tuple[float, ...]
    top_k: int
    queries: int
    seed: int


def next_item_tests(
    inputs: Inputs, whole: GraphStore, settings: ListsSettings, plan: EvaluationSettings, stages: Stages
) -> tuple[list[Json], list[str]]:
    """One test for each served list, without its rules, and any notes."""
    if inputs.ratings is None or not inputs.timed:
        raise NothingToTest("it needs ratings with times")
    if not (goals := {name: goal for name, goal in goals_of(settings).items() if goal.has_pages}):
        raise NothingToTest("no list predicts what users do next")
    spark, rows, notes = stages.spark, inputs.statistics["rows"], []
    ratings = inputs.ratings.withColumns(
        dict(zip(("time", "draw"), moment(settings.seed, "user", "item"), strict=True))
    )
    if rows > MOST_EVENTS:
        ratings = ratings.where(F.pmod(F.xxhash64("user"), F.lit(rows)) < MOST_EVENTS)
        notes.append(f"The next-item test uses {MOST_EVENTS / rows:.0%} of the users, for the product and peers alike.")
    ratings = _with_periods(ratings, plan.sigma)
    past = ratings.where(F.col("period") < TEST)
    past_inputs = replace(inputs, items=recounted_items(whole, past, "item"), ratings=past.drop("period", "draw"))
    store, tables = night_on(past_inputs, settings, stages, goals)
    if store.dimensions.kind_columns:
        plain = (
            replace(past_inputs, kinds={}),
            settings.model_copy(update={"lists": {}}),
            Stages(spark, stages.root / "plain"),
        )
        tables["without_kinds"] = night_on(*plain, {RELATED: NEXT_ITEM})[1][RELATED]
    kinds = store.dimensions.kinds
    targets = {name: goal.target.code(kinds) for name, goal in goals.items() if goal.target}
    basket = F.xxhash64("user", "basket" if "basket" in ratings.columns else "time").alias("basket")
    # Ties fall anew in each basket. In one order for all of a user's, a peer could learn it from the past.
    order = F.xxhash64(F.lit(settings.seed), "user", "item", "time").alias("draw")
    events = whole.items.with_nodes(ratings, node="item").select(
        F.xxhash64("user").alias("user"), "node", kind_number(kinds).alias("kind"), basket, "period", "time", order
    )
    events.write.parquet(str(stages.root / "events"))
    events = spark.read.parquet(str(stages.root / "events"))
    frames = {f"list {name}": numbered(table, whole) for name, table in tables.items()}
    frames |= {
        f"fitted {period}": _fitted(
            events, period, {targets[name] for name, goal in goals.items() if goal.asker == "item"}, settings.seed
        )
        for period in (TUNING, TEST)
    }
    files = {name: shipped(frame, stages.root / f"judged-{n}") for n, (name, frame) in enumerate(frames.items())}
    weights = tuple(inputs.kinds[kind] for kind in kinds)
    task = Judging(
        targets,
        goals,
        files,
        whole.dimensions.items,
        weights,
        settings.top_k,
        QUERY_FACTOR * plan.queries,
        settings.seed,
    )
    found = [
        json.loads(row.test) for row in events.coalesce(1).mapInArrow(partial(_judge, task), "test string").collect()
    ]
    if not found:
        raise NothingToTest("no user took a step after the cut")
    return [{"list": test["list"], "goal": goals[test["list"]].description} | test for test in found], notes


def _with_periods(ratings: DataFrame, sigma: float) -> DataFrame:
    """Cut at whole times, so that no basket is split."""
    cuts, times_vary = cuts_at(ratings, [sigma - TUNING_SHARE, sigma], timed=True)
    if not times_vary:
        raise NothingToTest("every row has the same time")
    first, second = ((F.col("time") > time).cast("int") for time in cuts[:, 0].tolist())
    return ratings.withColumn("period", first + second)


def night_on(
    past: Inputs, settings: ListsSettings, stages: Stages, goals: Mapping[str, Goal]
) -> tuple[GraphStore, dict[str, DataFrame]]:
    """The lists with these names and goals, as a night would make them of these inputs."""
    builder = Builder(past, settings, stages)
    store = builder.catalogue(targets_of(settings, past))
    lists = [
        replace(list_spec(name, goal, settings, store.dimensions), pair_signals=None) for name, goal in goals.items()
    ]
    store = builder.build(store, needs_of(lists, store.dimensions))
    models = train(lists, store, stages)
    return store, finish(rank(lists, models, store, stages), lists, models, store, stages, Published())


def numbered(table: DataFrame, whole: GraphStore) -> DataFrame:
    """Columns out: node, other, rank. A user's node is the hash of their id."""
    table = (
        table.withColumn("node", F.xxhash64("user"))
        if "user" in table.columns
        else whole.items.with_nodes(table, node="item")
    )
    return whole.items.with_nodes(table, other="candidate").select("node", "other", "rank")


def _fitted(events: DataFrame, period: int, targets: set[int], seed: int) -> DataFrame:
    past, frames = events.where(F.col("period") < period), [events.sparkSession.createDataFrame([], mllib.SCHEMA)]
    if not past.isEmpty():
        frames += mllib.als_factors(past, seed) if ANY_KIND in targets else []
        frames += [mllib.association_rules(past)] if BASKET in targets and period == TEST else []
    return reduce(DataFrame.union, frames)


def shipped(frame: DataFrame, folder: Location) -> list[str]:
    frame.write.parquet(str(folder))
    return shipping.ship(frame.sparkSession, folder.data_files(".parquet"))


def read_shipped(paths: list[str]) -> pd.DataFrame:
    return pd.concat([pd.read_parquet(shipping.fetched(path)) for path in paths], ignore_index=True)


def _judge(task: Judging, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    rows = pa.Table.from_batches(list(batches)).to_pandas()
    log = Log(rows.iloc[np.lexsort((rows["kind"], rows["user"], rows["draw"], rows["time"]))].reset_index(), task.size)
    tables = {name: read_shipped(paths) for name, paths in task.files.items()}
    pasts = {period: log.before(period) for period in (TUNING, TEST)}
    for name, target in task.targets.items():
        given = {at: Given(past, target, task.kind_weights, tables[f"fitted {at}"]) for at, past in pasts.items()}
        others = [other for other in (RELATED, "without_kinds") if other != name and f"list {other}" in tables]
        product = {"default": tables[f"list {name}"]} | {other: tables[f"list {other}"] for other in others}
        if isinstance(goal := task.goals[name], NextVisit):
            test = judge_users(log, goal, target, product["default"], task.top_k, task.queries, task.seed)
        else:
            test = judge(log, given, product, task.top_k, task.queries, task.seed, even=isinstance(goal, Similar))
        if test:
            yield pa.record_batch({"test": [json.dumps({"list": name} | test)]})
