"""One data set under every protocol: split it, build a store of what is left, fit each method and score it."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import SparkSession

from cclp_spark.evaluation import names, splitting
from cclp_spark.evaluation.any_pair import pairs_test
from cclp_spark.evaluation.baselines import autoencoder
from cclp_spark.evaluation.methods import METHODS, Size
from cclp_spark.evaluation.open_split import OpenSplit, SplitHandle
from cclp_spark.evaluation.protocols import CatalogueSplit, FutureSplit, PaperSplit, Split
from cclp_spark.evaluation.scoring import Key, score_split
from cclp_spark.evaluation.served.directed import directed_test
from cclp_spark.evaluation.served.protocol import next_item_tests
from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.evaluation.summary import Outcome
from cclp_spark.graph.edge_lists import FOLDS, hidden_folds
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import list_spec, needs_of
from cclp_spark.lists.training import train
from cclp_spark.signals.registry import PAPER
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import jobs_named, run_tasks
from cclp_spark.store.building import Builder
from cclp_spark.store.parts import COCLUSTERS, STRUCTURE
from cclp_spark.store.tables import GraphStore

log = logging.getLogger(__name__)

SAMPLING_METHODS = ("ccll", "supervised_walk", "cumulative_walk", "adamic_adar", "local_learning")
SAMPLING_STEP = 0.1


def link_store(inputs: Inputs, settings: ListsSettings, stages: Stages, training: bool = True) -> GraphStore:
    """What `links` needs, and the paper's methods."""
    builder = Builder(inputs, settings, stages)
    store = builder.catalogue()
    needs = needs_of([list_spec(LINKS, NEW_LINKS, settings, store.dimensions)], store.dimensions)
    return builder.build(store, {STRUCTURE, COCLUSTERS} | needs, training)


class Study:
    def __init__(
        self, spark: SparkSession, inputs: Inputs, settings: ListsSettings, plan: EvaluationSettings, work: Location
    ) -> None:
        self.spark, self.inputs, self.plan, self.work = spark, inputs, plan, work
        self.settings = settings.without_rules()
        self.notes: list[str] = []
        self.seconds: dict[str, float] = defaultdict(float)
        stages = Stages(spark, work / "whole")
        with self._timed("whole graph"):
            self.whole = link_store(replace(inputs, directed=False), settings, stages, training=False)
        self.statistics = stages.statistics

    def served(self) -> list[dict[str, Any]]:
        """The tests of whole lists: the next item for ratings, and links out for a directed graph."""
        protocol = "directed" if self.inputs.directed else "next_item" if self.inputs.ratings is not None else ""
        if protocol not in self.plan.protocols:
            return []
        title = f"the {protocol.replace('_', '-')} test"
        log.info("Running %s", title)
        given = self.inputs, self.whole, self.settings, self.plan, Stages(self.spark, self.work / "served")
        try:
            with self._timed(title):
                tests, notes = ([directed_test(*given)], []) if self.inputs.directed else next_item_tests(*given)
        except splitting.NothingToTest as reason:
            tests, notes = [], [f"Not run: {title}, since {reason}."]
        self.notes += notes
        return tests

    def pairs(self) -> dict[str, Any] | None:
        if "pairs" not in self.plan.protocols:
            return None
        log.info("Running the test of pairs")
        try:
            with self._timed("the test of pairs"):
                return pairs_test(
                    self.inputs, self.whole, self.settings, self.plan, Stages(self.spark, self.work / "pairs")
                )
        except splitting.NothingToTest as reason:
            self._note(f"Not run: the test of pairs, since {reason}.")
            return None

    def run(self) -> list[Outcome]:
        outcomes: list[Outcome] = []
        splits = list(self._splits())
        for number, (split, methods) in enumerate(splits, 1):
            log.info("Split %d of %d: %s", number, len(splits), split)
            outcomes += self._test(split, methods, self.work / f"split-{number}")
        return outcomes

    def _splits(self) -> Iterator[tuple[Split, Sequence[str]]]:
        plan, seed, methods = self.plan, self.settings.seed, list(dict.fromkeys(self.plan.methods))
        ablations = list(names.ABLATIONS) if "ablation" in plan.studies and "ccll" in methods else []
        sampled = [name for name in methods if name in SAMPLING_METHODS and "sampling" in plan.studies]
        if "future" in plan.protocols:
            yield FutureSplit(plan.sigma, 0, seed), methods + ablations
        for number in range(plan.splits):
            if readings := tuple(name for name in ("catalogue", "hard") if name in plan.protocols):
                yield CatalogueSplit(plan.sigma, number, seed, readings=readings), methods + ablations
            if "paper" in plan.protocols:
                yield PaperSplit(plan.sigma, number, seed), methods + ablations
            if "paper" in plan.protocols and sampled:
                yield PaperSplit(round(plan.sigma - SAMPLING_STEP, 9), number, seed, query_sigma=plan.sigma), sampled

    def _test(self, split: Split, methods: Sequence[str], folder: Location) -> list[Outcome]:
        stages = Stages(self.spark, folder)
        try:
            with self._timed("training graphs"):
                handle, store = self._prepare(split, methods, stages)
        except splitting.NothingToTest as reason:
            self._note(f"Not run: {split}, since {reason}.")
            return []
        with self._timed("learning"):
            learned = self._learn(handle, self._affordable(handle, methods), store, stages)
        with self._timed("scoring"):
            tallies = score_split(self.spark, handle, learned)
        for reading in {reading for reading, _ in learned} - {reading for reading, _ in tallies}:
            self._note(f"{names.READINGS[reading]}: a split left no list with a positive in it.")
        return [
            Outcome.of((key[0], split.sigma, split.number, key[1]), tallies[key], _shown(key[1], learned[key]))
            for key in learned
            if key in tallies
        ]

    def _prepare(self, split: Split, methods: Sequence[str], stages: Stages) -> tuple[SplitHandle, GraphStore | None]:
        """Test links leave first; whatever methods read is then built from what remains."""
        handle, store = SplitHandle(split, self.whole.ship(self.spark), None, self.settings), None
        reads = {METHODS[name].reads for name in methods}
        if isinstance(split, FutureSplit):
            past = splitting.the_past(replace(self.inputs, directed=False), self.whole, split)
            store = link_store(past, self.settings, stages, "snapshots" in reads)
            handle = replace(handle, training=store.ship(self.spark, any_pair=True))
        limit = self.plan.paper_queries if isinstance(split, PaperSplit) else self.plan.queries
        handle = splitting.with_queries(self.spark, handle, limit)
        if store is None and reads != {"graph"}:
            known = splitting.without_test_links(self.spark, self.whole, handle)
            folds = FOLDS if isinstance(split, PaperSplit) else self._nightly_folds()
            folded = self.settings.model_copy(
                update={"graph": self.settings.graph.model_copy(update={"snapshots": folds})}
            )
            store = link_store(known, folded, stages, "snapshots" in reads)
            handle = replace(handle, training=store.ship(self.spark, any_pair=True))
        return handle, store

    def _nightly_folds(self) -> int:
        return self.settings.graph.snapshots or hidden_folds(round(self.statistics["graph"]["links"] * self.plan.sigma))

    def _affordable(self, handle: SplitHandle, methods: Sequence[str]) -> list[str]:
        graph, catalogue = self.statistics["graph"], self.statistics["catalogue"]
        values = catalogue["tokens"] + catalogue["items"] * catalogue["numbers"]
        size = Size(len(handle.split.queries), catalogue["items"], graph["links"], graph["paths"], values)
        has = {None: True, "features": values > 0, "ratings": handle.has_coviews, "gnn": autoencoder.is_installed()}
        kept = []
        for name in methods:
            needs, work = METHODS[name].needs, METHODS[name].work(size)
            if has[needs] and work <= self.plan.max_work:
                kept.append(name)
            elif has[needs]:
                self._skip(name, f"in {handle.split.title}", f"its {work:.0e} steps are above evaluation.max_work")
            elif needs == "gnn":
                self._skip(name, "throughout", "it needs the extra `gnn`, PyTorch Geometric")
            elif needs == "features":
                self._skip(name, "throughout", "the items have no features")
            elif self.whole.dimensions.has_ratings:
                self._skip(name, "where links are hidden", "counts of common users would give them away")
        return kept

    def _learn(
        self, handle: SplitHandle, methods: list[str], store: GraphStore | None, stages: Stages
    ) -> dict[Key, Any]:
        keys = [(reading, name) for reading in handle.split.readings for name in methods]
        fits = {key: _fit_of(handle.split, *key) for key in keys if METHODS[key[1]].learn}
        work = list(dict.fromkeys(fits.values()))
        found = dict(zip(work, run_tasks(self.spark, partial(_learn_one, handle), work) if work else (), strict=True))
        learned = {key: found[fits[key]] if key in fits else None for key in keys}
        for key in (key for key in fits if learned[key] is None):
            self._skip(key[1], f"in a split of {handle.split.title}", "it had nothing to learn from")
            del learned[key]
        if store and "default" in methods:
            as_at_night = replace(
                store.dimensions, training_splits=store.dimensions.training_splits[: self._nightly_splits(store)]
            )
            links = [replace(list_spec(LINKS, NEW_LINKS, self.settings, as_at_night), pair_signals=None)]
            model = train(links, replace(store, dimensions=as_at_night), stages)[LINKS]
            learned |= {(reading, "default"): model for reading in handle.split.readings}
        return learned

    def _nightly_splits(self, store: GraphStore) -> int | None:
        return None if store.dimensions.has_ratings or store.dimensions.in_time_order else self._nightly_folds()

    def _skip(self, name: str, where: str, reason: str) -> None:
        if name not in names.ABLATIONS:  # the note on CCLL covers them
            self._note(f"{names.METHODS[name]} is skipped {where}: {reason}.")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def _timed(self, step: str) -> Iterator[None]:
        started = time.monotonic()
        with jobs_named(self.spark, f"cclp evaluate: {step}"):
            yield
        self.seconds[step] += time.monotonic() - started


def _fit_of(split: Split, reading: str, name: str) -> Key:
    """The one task that serves this method and all that would learn the same."""
    first = next(other for other in METHODS if METHODS[other].learn is METHODS[name].learn)
    return (reading if METHODS[name].reads == "snapshots" else split.readings[0]), first


def _learn_one(handle: SplitHandle, fit: Key) -> Any:
    learn = METHODS[fit[1]].learn
    assert learn is not None
    return learn(OpenSplit(handle), fit[0])


def _shown(name: str, learned: Any) -> dict[str, Any]:
    """What is worth reporting of a method's parameters."""
    if name == "default":
        return {"weights": learned.weights}
    if name == "ccll":
        return {"weights": dict(zip(PAPER, learned[name].weights.tolist(), strict=True))}
    if name == "supervised_walk":
        return {"strengths": learned.tolist()}
    return {"steps": learned} if name in ("local_walk", "cumulative_walk") else {}
