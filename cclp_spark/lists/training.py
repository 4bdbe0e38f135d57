"""The training stage: gather each goal's examples, fit its ranker, and measure each list as it is served."""

from __future__ import annotations

import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from cclp_spark.lists import making
from cclp_spark.lists.askers import ASKERS
from cclp_spark.lists.goal import Goal, ListSpec, Sample
from cclp_spark.lists.link_goals import NEW_LINKS, items_drawn
from cclp_spark.lists.names import LINKS, Validation, validation_sections
from cclp_spark.lists.probability import QUERIES, drawn_items, sample_pairs
from cclp_spark.lists.settings import Rules
from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.exposure import CAPS, HeldOutPages
from cclp_spark.ranking.model import MODEL, Model, Models, SingleSignal, models_from_json, models_to_json
from cclp_spark.ranking.network import one_thread
from cclp_spark.ranking.probability import PairModel, PairSample, fit_pair_model
from cclp_spark.ranking.selection import Selected
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, task_count, together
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
    sample = spec.goal.draw(spark, store, sample_size(spec), False)
    found = _over_sample(spark, store, spec, sample, sample_size(spec), partial(_examples, spec))
    counts, none = sum((counts for _, counts in found), Counter[str]()), len(spec.signals.names + spec.goal.peers)
    return Examples.joined([found.pop()[0] for _ in range(len(found))] or [Examples.none(none)]), counts


def _write_models(spark: SparkSession, lists: Sequence[ListSpec], store: GraphStore, folder: Location) -> Statistics:
    """Lists with the same goal share a model. Goals train side by side, so one is fitted while the cluster is busy."""
    named, lists = lists, [spec for spec in lists if spec.goal.signals]
    goals = {spec.goal.trained_as: replace(spec, goal=spec.goal.trained_as) for spec in lists}
    fits: dict[Goal | None, Future[Selected]] = {goal: Future() for goal in goals}
    counts, links = {}, next((spec for spec in lists if spec.pair_signals), None)

    def learn(spec: ListSpec) -> None:
        try:
            examples, counts[spec.goal] = gather_examples(spark, store, spec)
            start = fits[spec.goal.starts_from].result() if spec.goal.starts_from in fits else None
            fits[spec.goal].set_result(spec.goal.fit(examples, spec, store.dimensions.seed, start))
        except BaseException as error:
            fits[spec.goal].set_exception(error)
            raise

    def validate(spec: ListSpec) -> tuple[dict[str, Any], dict[str, float]]:
        selected = fits[spec.goal].result()
        validation = _as_served(spark, store, spec, selected) if spec.rules.scopes else selected.validation
        return validation, _exposure_costs(spec, selected)

    in_order = sorted(goals.values(), key=lambda spec: spec.goal.starts_from is not None)
    measured = [spec for spec in lists if spec.goal in fits]
    calls: list[Callable[[], Any]] = [
        *(partial(learn, spec) for spec in in_order),
        partial(_pair_model, spark, store, links),
    ]
    store.ship(spark)  # before the threads would race to
    with sql_settings(spark, PLAIN_PLANS), one_thread():  # one limit for all the fits
        done = together(spark, *calls, *(partial(validate, spec) for spec in measured))
    (pairs, probability), found = (
        done[len(goals)],
        dict(zip((own.name for own in measured), done[len(calls) :], strict=True)),
    )
    for name, (validation, _) in found.items():
        own = Validation.model_validate(validation)
        log.log(logging.WARNING if own.note else logging.INFO, "%s: %s", name, own.note or own.summary)
    rankers = {spec.model: (spec.signals, fits[spec.goal.trained_as].result().ranker) for spec in lists}
    models = {
        name: Model(*own, store.dimensions.kinds, pairs if name == LINKS else None) for name, own in rankers.items()
    }
    (folder / MODEL).write_json(models_to_json(models))
    statistics = validation_sections({spec.name: found.get(spec.name, [None])[0] for spec in named})
    statistics |= {"exposure_costs": {name: costs for name, (_, costs) in found.items()}, "probability": probability}
    if (work := counts.get(NEW_LINKS)) is not None:
        recall = work["reached"] / work["relevant"] if work["relevant"] else None
        statistics["candidates"] = {"limit": goals[NEW_LINKS].retriever.limit, "recall": recall}
        statistics[STAGE] = fits[NEW_LINKS].result().training | {name: work[name] for name in ("programs", "fallbacks")}
    return statistics


def _pair_model(
    spark: SparkSession, store: GraphStore, spec: ListSpec | None
) -> tuple[PairModel | None, Statistics | None]:
    if spec is None or spec.pair_signals is None:
        return None, None
    dimensions, task = store.dimensions, partial(sample_pairs, spec.pair_signals, spec.retriever)
    pieces = _over_sample(spark, store, spec, items_drawn(spark, store, drawn_items), QUERIES, task)
    return fit_pair_model(PairSample.joined(pieces), spec.pair_signals, spec.ranking.missing_share, dimensions.seed)


def _examples(spec: ListSpec, snapshot: Snapshot, queries: Queries) -> tuple[Examples, Counter[str]]:
    counts = Counter[str]()
    return spec.goal.examples(snapshot, queries, spec, counts), counts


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
    sample, task = spec.goal.draw(spark, store, SERVED_QUERIES, True), partial(_figures, spec, list(tried.values()))
    if not (pieces := _over_sample(spark, store, spec, sample, SERVED_QUERIES, task)):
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
    sample: Sample,
    size: int,
    task: Callable[[Snapshot, Queries], Answer],
) -> list[Answer]:
    """What `task` makes of each batch of a sample of the goal's queries, in no fixed order."""
    tasks = task_count(spark, size, QUERIES_PER_TASK, FEWEST_QUERIES)
    queries, handle = ASKERS[spec.goal.asker].spread(sample, store, spec, tasks), (sample.store or store).ship(spark)
    rows = queries.mapInArrow(partial(_answers, handle, spec, task), "answer binary").collect()
    return [pickle.loads(rows.pop().answer) for _ in range(len(rows))]


def _answers(
    handle: StoreHandle, spec: ListSpec, task: Callable[[Snapshot, Queries], object], rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    batches = ASKERS[spec.goal.asker].batches(handle, spec, rows)
    return (pa.record_batch({"answer": [pickle.dumps(task(*own))]}) for own in batches)
