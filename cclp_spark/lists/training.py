"""The training stage: gather each goal's examples, fit its ranker, and measure each list as it is served."""

from __future__ import annotations

import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from cclp_spark.lists import making
from cclp_spark.lists.askers import ASKERS
from cclp_spark.lists.goal import Goal, ListSpec
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.names import Validation, validation_sections
from cclp_spark.lists.settings import Rules
from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.exposure import CAPS, HeldOutPages
from cclp_spark.ranking.model import MODEL, Model, Models, SingleSignal, models_from_json, models_to_json
from cclp_spark.ranking.network import one_thread
from cclp_spark.ranking.selection import Selected
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, task_count
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle

log = logging.getLogger(__name__)

STAGE = "training"
QUERIES_PER_TASK, FEWEST_QUERIES = 1_000, 200
SERVED_QUERIES = 1_000
Answer = TypeVar("Answer")
Trial = tuple[Rules, Model]


def train(lists: Sequence[ListSpec], store: GraphStore, stages: Stages) -> Models:
    """Learn from the store's snapshots. The models are read back from their file, as they would be after a restart."""
    stage = stages.run(STAGE, partial(_write_models, stages.spark, lists, store))
    return models_from_json((stage.folder / MODEL).read_json())


def sample_size(spec: ListSpec) -> int:
    return max(min(spec.ranking.queries, spec.goal.most_pairs // spec.retriever.limit), 1)


def gather_examples(spark: SparkSession, store: GraphStore, spec: ListSpec) -> tuple[Examples, Counter[str]]:
    """The bounded sample that the driver trains on, and the work that it took. Rules play no part in it."""
    found = _over_sample(spark, store, spec, sample_size(spec), False, partial(_examples, spec))
    counts, none = sum((counts for _, counts in found), Counter[str]()), len(spec.signals.names + spec.goal.peers)
    return Examples.joined([found.pop()[0] for _ in range(len(found))] or [Examples.none(none)]), counts


def _write_models(spark: SparkSession, lists: Sequence[ListSpec], store: GraphStore, folder: Location) -> Statistics:
    """Lists with the same goal share a model. One goal is fitted while the cluster gathers the next one's examples."""
    named, lists = lists, [spec for spec in lists if spec.goal.signals]
    goals = {spec.goal.trained_as: replace(spec, goal=spec.goal.trained_as) for spec in lists}
    fits, counts, validations, costs = dict[Goal | None, Future[Selected]](), {}, {}, {}
    with sql_settings(spark, PLAIN_PLANS), one_thread(), ThreadPoolExecutor(2) as pool:  # one limit for all the fits
        for goal, spec in goals.items():
            examples, counts[goal] = gather_examples(spark, store, spec)
            fits[goal] = pool.submit(_fit, spec, examples, store.dimensions.seed, fits.get(goal.starts_from))
            del examples
        for spec in (spec for spec in lists if spec.goal in fits):
            selected = fits[spec.goal].result()
            validations[spec.name] = (
                _as_served(spark, store, spec, selected) if spec.rules.scopes else selected.validation
            )
            costs[spec.name] = _exposure_costs(spec, selected)
            found = Validation.model_validate(validations[spec.name])
            log.log(logging.WARNING if found.note else logging.INFO, "%s: %s", spec.name, found.note or found.summary)
    rankers = {spec.model: (spec.signals, fits[spec.goal.trained_as].result().ranker) for spec in lists}
    models = {name: Model(*own, store.dimensions.kinds) for name, own in rankers.items()}
    (folder / MODEL).write_json(models_to_json(models))
    statistics = validation_sections({spec.name: validations.get(spec.name) for spec in named}) | {
        "exposure_costs": costs
    }
    if (own := counts.get(NEW_LINKS)) is not None:
        recall = own["reached"] / own["relevant"] if own["relevant"] else None
        statistics["candidates"] = {"limit": goals[NEW_LINKS].retriever.limit, "recall": recall}
        statistics[STAGE] = fits[NEW_LINKS].result().training | {name: own[name] for name in ("programs", "fallbacks")}
    return statistics


def _examples(spec: ListSpec, snapshot: Snapshot, queries: Queries) -> tuple[Examples, Counter[str]]:
    counts = Counter[str]()
    return spec.goal.examples(snapshot, queries, spec, counts), counts


def _fit(spec: ListSpec, examples: Examples, seed: int, start: Future[Selected] | None) -> Selected:
    return spec.goal.fit(examples, spec, seed, start.result() if start else None)


def _exposure_costs(spec: ListSpec, selected: Selected) -> dict[str, float]:
    if selected.scored is None or (stated := spec.rules.own.max_exposure) == 1:
        return {}
    pages = HeldOutPages.of(*selected.scored, making.long_length(spec))
    costs = {cap: pages.cost(cap, spec.rules.top_k) for cap in ([stated] if stated else CAPS)}
    return {str(cap): cost for cap, cost in costs.items() if cost is not None}


def _as_served(spark: SparkSession, store: GraphStore, spec: ListSpec, selected: Selected) -> dict[str, Any]:
    """The goal's validation, with the figures of what ranks and of its rivals measured again under the list's rules."""
    found, names = selected.validation | {"rules": spec.rules.key}, spec.signals.names
    rankers = {found["ranked_by"]: selected.held_out, found["best_signal"]: selected.singles[found["best_signal"]]}
    models = {name: Model(spec.signals, ranker) for name, ranker in rankers.items()}
    for peer in spec.goal.peers:
        own = replace(spec.signals, names=(peer,)) if peer not in names else spec.signals
        models[peer] = Model(own, SingleSignal.of(own.names.index(peer), 1, len(own.names)))
    ranker = models[found["ranked_by"]]
    tried: dict[str, Trial] = {name: (spec.rules, model) for name, model in models.items()}
    without = {"rules": replace(spec.rules, scopes={})} | (
        {"boost": spec.rules.without_boosts()} if spec.rules.boosts else {}
    )
    tried |= {f"without {name}": (rules, ranker) for name, rules in without.items()}
    if not (
        pieces := _over_sample(spark, store, spec, SERVED_QUERIES, True, partial(_figures, spec, list(tried.values())))
    ):
        return found
    table = np.hstack(pieces)
    _, _, weights, *figures = table[:, np.lexsort(table[1::-1])]
    means = {name: metrics.mean_interval(own, weights) for name, own in zip(tried, figures, strict=True)}
    quality, free = means[found["ranked_by"]][0], means["without rules"][0]
    unboosted = means.get("without boost", [quality])[0]
    costs = {"rules": (unboosted, free), "boost": (quality, unboosted)}
    return found | {
        "queries": len(weights),
        "model": means["model"][0] if "model" in means else None,
        "interval": list(means[found["ranked_by"]][1:]),
        "signals": {name: means[name][0] for name in models if name != "model"},
        "peers": {name: means[name][0] for name in spec.goal.peers},
        "costs": {name: 1 - after / before for name, (after, before) in costs.items() if before and name in without},
        "curves": {},
        "buckets": {},
    }


def _figures(spec: ListSpec, tried: list[Trial], snapshot: Snapshot, queries: Queries) -> np.ndarray:
    """[snapshot, query, its weight, and the figure of each trial; query]"""
    figures, ranked = [], dict[int, making.Entries]()
    for rules, model in tried:
        listing = making.Listing(snapshot, queries, replace(spec, rules=rules), model)
        if id(model) not in ranked:
            ranked[id(model)] = making.rank([listing])[0]
        pairs = making.cut(listing, making.adjust(listing, ranked[id(model)])).pairs
        lists = spec.goal.judged(snapshot, queries, pairs, np.empty((len(pairs.candidates), 0)))
        figures.append(spec.goal.metric.of(lists, -np.arange(len(lists.gain), dtype=float)))
    return np.array([lists.snapshot, lists.query, lists.weight, *figures], float)


def _over_sample(
    spark: SparkSession,
    store: GraphStore,
    spec: ListSpec,
    size: int,
    held_out: bool,
    task: Callable[[Snapshot, Queries], Answer],
) -> list[Answer]:
    """What `task` makes of each batch of a sample of the goal's queries, in no fixed order."""
    sample, tasks = (
        spec.goal.draw(spark, store, size, held_out),
        task_count(spark, size, QUERIES_PER_TASK, FEWEST_QUERIES),
    )
    queries, handle = ASKERS[spec.goal.asker].spread(sample, store, spec, tasks), (sample.store or store).ship(spark)
    rows = queries.mapInArrow(partial(_answers, handle, spec, task), "answer binary").collect()
    return [pickle.loads(rows.pop().answer) for _ in range(len(rows))]


def _answers(
    handle: StoreHandle, spec: ListSpec, task: Callable[[Snapshot, Queries], object], rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    batches = ASKERS[spec.goal.asker].batches(handle, spec, rows)
    return (pa.record_batch({"answer": [pickle.dumps(task(*own))]}) for own in batches)
