"""The night, top to bottom. `pipeline` wraps it in resuming and publishing."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from pyspark.sql import DataFrame

from cclp_spark.graph import robots
from cclp_spark.inputs.reading import from_frames
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.prediction import LongLists, Published, finish, rank
from cclp_spark.lists.rule_tables import read_rules, with_rules
from cclp_spark.lists.settings import ListsSettings, Rules
from cclp_spark.lists.spec import goals_of, lists_for, needs_of, targets_of
from cclp_spark.lists.training import train
from cclp_spark.ranking.model import Models
from cclp_spark.runs.destinations.delivery import require_storable
from cclp_spark.runs.resume import ResumableStages, reused_models
from cclp_spark.runs.stored import StoredRun
from cclp_spark.settings import Settings
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder, histories_of
from cclp_spark.store.tables import GraphStore, StoreTable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    settings: Settings
    stages: ResumableStages
    rejected_to: Location
    frames: Mapping[str, DataFrame]
    """`ratings`, `edges` or `items`, in place of the files that the settings name."""
    published: StoredRun | None = None
    """The run that readers have as this one starts, if it is whole."""
    reusable: StoredRun | None = None
    """A run whose models may stand in for training, if they fit the input."""

    @property
    def steady(self) -> Published:
        """The published lists with tonight's goals and boosts, since stickiness would hold a new boost back.

        A run of a later day is no guide to a backfill.
        """
        run, day = self.published, self.settings.window.as_of
        if run is None or (day and day.isoformat() < run.manifest.publication.day):
            return Published()
        before, now = (
            {name: (goal, Rules.of(own, name).boosts) for name, goal in goals_of(own).items()}
            for own in (ListsSettings.of_run(run.manifest.settings), self.settings)
        )
        same = {name: folder for name, folder in run.lists.items() if before[name] == now.get(name)}
        return Published(same, {name: own.to_json() for name, own in run.manifest.pages.items() if name in same})


@dataclass(frozen=True)
class Results:
    store: GraphStore
    lists: list[ListSpec]
    models: Models
    long_lists: LongLists
    tables: dict[str, DataFrame]
    variants: DataFrame | None


def nightly(job: Job) -> Results:
    settings, stages, spark = job.settings, job.stages, job.stages.spark
    inputs = read_inputs(job)
    rules = read_rules(spark, settings, inputs.catalogue, inputs.variants)
    builder = Builder(
        inputs, settings, stages, job.published.store.tables.get(StoreTable.EMBEDDINGS) if job.published else None
    )
    store = builder.catalogue(targets_of(settings, inputs))
    lists = lists_for(settings, store.dimensions)
    reused = reused_models(job.reusable, lists, store.dimensions, stages)
    store = builder.build(store, needs_of(lists, store.dimensions), training=reused is None)
    set_robots_aside(job, inputs, store)
    store = with_rules(store, rules, stages)
    models = train(lists, store, stages) if reused is None else reused
    store = store.after_training(spark)
    long_lists = rank(lists, models, store, stages)
    tables = finish(long_lists, lists, models, store, stages, job.steady)
    return Results(store, lists, models, long_lists, tables, inputs.variants)


def read_inputs(job: Job) -> Inputs:
    with job.stages.step("inputs") as counts:
        spark, work = job.stages.spark, job.stages.root
        published = job.published.manifest.to_json()["inputs"].get("tables") if job.published else None
        inputs = from_frames(spark, job.settings, job.rejected_to, **job.frames, work=work, published=published)
        require_storable(job.settings.publish, inputs.items)
        if inputs.ratings is not None and any(
            job.settings.of_list(name).asker == "user" for name in job.settings.list_names
        ):
            require_storable(job.settings.publish, inputs.ratings.select("user"))
        counts["rows"] = inputs.statistics["rows"]
    job.stages.statistics["inputs"] = inputs.statistics
    return inputs


def set_robots_aside(job: Job, inputs: Inputs, store: GraphStore) -> None:
    """Keep their rows with the other rejected ones, and warn of them."""
    statistics = job.stages.statistics
    if inputs.ratings is not None and (found := robots.warnings(statistics["robots"])):
        rows = histories_of(job.stages.spark, store).rejected(inputs.ratings)
        rows.write.mode("overwrite").parquet(str(job.rejected_to / "robots"))
        statistics["inputs"] = statistics["inputs"] | {"warnings": [*statistics["inputs"]["warnings"], *found]}
        for warning in found:
            log.warning("%s", warning)
