"""Every method: how it scores a batch of lists, what it learns first, and what it costs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from cclp_spark.evaluation import learners
from cclp_spark.evaluation.baselines import autoencoder, features, paths, supervised_walk, topic_tree
from cclp_spark.evaluation.measures import QueryLists
from cclp_spark.evaluation.open_split import OpenSplit
from cclp_spark.lists.link_goals import link_scores
from cclp_spark.ranking.model import Model
from cclp_spark.ranking.svm import Svm
from cclp_spark.signals.coviews import partner_values
from cclp_spark.signals.registry import PAPER, SignalSet


@dataclass(frozen=True)
class Trial:
    """A batch of test lists, with what several methods share."""

    opened: OpenSplit
    reading: str
    lists: QueryLists

    @cached_property
    def reached(self) -> np.ndarray:
        return self.opened.reached(self.reading, self.opened.store.snapshot(), self.lists)

    @cached_property
    def paper_signals(self) -> np.ndarray:
        return self.opened.paper_signals.of_pairs(self.opened.store.snapshot(), self.lists.where(self.reached).pairs)

    def placed(self, scores: np.ndarray) -> np.ndarray:
        """Scores of the reached pairs, among the others, which tie for last."""
        every = np.full(len(self.reached), -np.inf)
        every[self.reached] = scores
        return every


@dataclass(frozen=True)
class Size:
    queries: int
    items: int
    links: int
    paths: int
    feature_values: int

    def sweeps(self, count: float) -> float:
        """The steps of `count` passes over the graph."""
        return count * (2 * self.links + self.items)


@dataclass(frozen=True)
class Method:
    score: Callable[[Trial, Any], np.ndarray]
    """A score for each entry of the trial's lists, given what was learned."""
    learn: Callable[[OpenSplit, str], Any] | None = None
    """Gives None when there is nothing to learn from."""
    reads: Literal["graph", "store", "snapshots"] = "graph"
    """The most that it needs. Only a method that reads snapshots learns anew for each reading."""
    needs: Literal["features", "ratings", "gnn"] | None = None
    work: Callable[[Size], float] = lambda _: 0
    """About how many steps a split takes, for a method that can be too costly."""


def _on_graph(scores: Callable[..., np.ndarray]) -> Callable[[Trial, Any], np.ndarray]:
    def score(trial: Trial, learned: Any) -> np.ndarray:
        parameters = () if learned is None else (learned,)
        return trial.lists.pick(scores(trial.opened.graph, trial.lists.queries, *parameters))

    return score


def _walk(walks: Callable[[csr_array, np.ndarray], Iterator[np.ndarray]]) -> Method:
    return Method(
        _on_graph(lambda graph, queries, steps: paths.after(steps, walks(graph, queries))),
        partial(learners.walk_length, walks),
        "snapshots",
        work=lambda size: size.sweeps((size.queries + learners.WALK_LISTS) * learners.WALK_LENGTHS[-1]),
    )


def _default(trial: Trial, model: Model) -> np.ndarray:
    pairs, snapshot = trial.lists.where(trial.reached).pairs, trial.opened.store.snapshot()
    return trial.placed(link_scores(model, snapshot, pairs))


def _ccll(name: str, trial: Trial, models: dict[str, Svm]) -> np.ndarray:
    return trial.placed(models[name].score(trial.paper_signals))


def _local_learning(trial: Trial, _: None) -> np.ndarray:
    return trial.placed(trial.paper_signals[:, PAPER.index("local_learning")])


def _coclustering(trial: Trial, _: None) -> np.ndarray:
    surprise = SignalSet(("link_surprise",), trial.opened.settings.local_learning)
    return -surprise.of_pairs(trial.opened.store.snapshot(), trial.lists.pairs)[:, 0]


def _popularity(trial: Trial, _: None) -> np.ndarray:
    opened = trial.opened
    counts = opened.store.snapshot().viewers[:, -1] if opened.handle.has_coviews else paths.degrees(opened.graph)
    return counts[trial.lists.items]


def _coviews(trial: Trial, _: None) -> np.ndarray:
    """Exact for each item's co-view partners, which hold the top of its list; 0 beyond them."""
    return partner_values(trial.opened.store.snapshot(), trial.lists.pairs)[0]


def _cosine(trial: Trial, _: None) -> np.ndarray:
    if not trial.opened.handle.has_coviews:
        return _on_graph(paths.neighbour_cosine)(trial, None)
    viewers = np.maximum(trial.opened.store.snapshot().viewers[:, -1], 1.0)
    return _coviews(trial, None) / np.sqrt(viewers[trial.lists.pairs.left] * viewers[trial.lists.items])


def _supervised_work(size: Size) -> float:
    learning = 2 * learners.SUPERVISED_LISTS * supervised_walk.ITERATIONS
    return size.sweeps((size.queries + learning) * supervised_walk.STEPS) + 50 * size.paths


METHODS = {
    "default": Method(_default, reads="snapshots"),
    **{name: Method(partial(_ccll, name), learners.ccll, "snapshots") for name in learners.LEFT_OUT},
    "local_learning": Method(_local_learning, reads="store", needs="features"),
    "coclustering": Method(_coclustering, reads="store"),
    "supervised_walk": Method(
        lambda trial, weights: trial.lists.pick(trial.opened.walk.scores(trial.lists.queries, weights)),
        learners.link_strengths,
        "snapshots",
        work=_supervised_work,
    ),
    "topic_tree": Method(
        lambda trial, tree: trial.lists.pick(tree.scores(trial.lists.queries)),
        lambda opened, _: topic_tree.fit(opened.graph, opened.features, opened.profiles, opened.settings.seed),
        work=lambda size: 2000 * (size.sweeps(1) + size.feature_values),
    ),
    "logistic": Method(
        lambda trial, weights: trial.lists.pick(features.logistic(trial.opened.features, trial.lists.queries, weights)),
        learners.logistic,
        "snapshots",
        "features",
        lambda size: size.queries * size.feature_values,
    ),
    "autoencoder": Method(
        lambda trial, vectors: trial.lists.pick(vectors[trial.lists.queries] @ vectors.T),
        lambda opened, _: autoencoder.fit(opened.graph, opened.profiles, opened.settings.seed),
        needs="gnn",
        work=lambda size: size.sweeps(10_000),
    ),
    "common_neighbours": Method(_on_graph(paths.common_neighbours)),
    "adamic_adar": Method(_on_graph(paths.adamic_adar)),
    "resource_allocation": Method(_on_graph(paths.resource_allocation)),
    "katz": Method(
        _on_graph(paths.katz),
        lambda opened, _: paths.katz_beta(opened.graph),
        work=lambda size: size.sweeps(size.queries * paths.KATZ_TERMS),
    ),
    "local_walk": _walk(paths.local_walks),
    "cumulative_walk": _walk(paths.cumulative_walks),
    "propflow": Method(_on_graph(paths.propflow), work=lambda size: size.sweeps(size.queries * paths.PROPFLOW_STEPS)),
    "popularity": Method(_popularity),
    "cosine": Method(_cosine),
    "coviews": Method(_coviews, needs="ratings"),
    "content": Method(
        lambda trial, _: trial.lists.pick(features.content_cosine(trial.opened.profiles, trial.lists.queries)),
        needs="features",
        work=lambda size: size.queries * size.feature_values,
    ),
    "constant": Method(lambda trial, _: np.zeros(len(trial.lists.items))),
}
