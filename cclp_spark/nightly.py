"""The night, top to bottom. `pipeline` wraps it in resuming, model reuse and publishing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pyspark.sql import DataFrame

from cclp_spark.inputs.reading import from_frames
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.prediction import Ranked, rank
from cclp_spark.lists.rule_tables import read_rules, with_rules
from cclp_spark.lists.spec import ListSpec, lists_for, targets_of
from cclp_spark.lists.training import train
from cclp_spark.ranking.model import Models
from cclp_spark.runs.destinations.delivery import require_storable
from cclp_spark.settings import Settings
from cclp_spark.signals.ahead import with_arrays
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import build_store
from cclp_spark.store.parts import GraphStore


@dataclass(frozen=True)
class Job:
    settings: Settings
    stages: Stages
    rejected_to: Location
    frames: Mapping[str, DataFrame]
    """`ratings`, `edges` or `items`, in place of the files that the settings name."""
    snapshots: bool = True
    """Whether to build the earlier states of the data that training needs."""


@dataclass(frozen=True)
class Results:
    store: GraphStore
    lists: list[ListSpec]
    models: Models
    ranked: Ranked
    variants: DataFrame | None


def nightly(job: Job) -> Results:
    inputs = read_inputs(job)
    rules = read_rules(job.stages.spark, job.settings, inputs.catalogue, inputs.variants)
    store = build_store(inputs, job.settings, job.stages, job.snapshots, targets_of(job.settings, inputs))
    store = with_rules(with_arrays(store, job.stages), rules, job.stages)
    lists = lists_for(job.settings, store.dimensions)
    models = train(lists, store, job.stages)
    store = store.after_training(job.stages.spark)
    ranked = rank(lists, models, store, job.stages)
    return Results(store, lists, models, ranked, inputs.variants)


def read_inputs(job: Job) -> Inputs:
    with job.stages.step("inputs") as counts:
        inputs = from_frames(job.stages.spark, job.settings, job.rejected_to, **job.frames, work=job.stages.root)
        require_storable(job.settings.publish, inputs.items)
        counts["rows"] = inputs.statistics["rows"]
    job.stages.statistics["inputs"] = inputs.statistics
    return inputs
