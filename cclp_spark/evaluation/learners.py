"""What the learned methods learn from a split's training lists. Each runs as one task, on a bounded sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from cclp_spark.evaluation.baselines import features, supervised_walk
from cclp_spark.evaluation.measures import QueryLists
from cclp_spark.evaluation.open_split import OpenSplit
from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import Examples, thinned
from cclp_spark.ranking.svm import Svm, fit_svm
from cclp_spark.ranking.validation import precision_of
from cclp_spark.signals.registry import PAPER
from cclp_spark.store.snapshot import Snapshot

LISTS, WALK_LISTS, SUPERVISED_LISTS = 2000, 300, 100
WALK_LENGTHS = range(2, 9)
COSTS = (0.03, 0.3, 3.0)
"""The values of the SVM's C that cross-validation chooses from."""
FOLDS = 3
LEFT_OUT = {
    "ccll": (),
    "ccll_linear": (),
    "ccll_without_cc": ("link_surprise", "gap_surprise"),
    "ccll_without_aa": ("adamic_adar",),
    "ccll_without_ll": ("local_learning",),
}


def ccll(opened: OpenSplit, reading: str) -> dict[str, Svm] | None:
    """The paper's SVM and each of its ablations, which share one set of signals."""
    pieces = [
        _labelled(opened, reading, snapshot, lists) for snapshot, _, lists in opened.training_lists(reading, LISTS)
    ]
    if not pieces or not len(lists := Examples.joined(pieces).for_fitting(opened.settings.seed)):
        return None
    models = {}
    for name, left_out in LEFT_OUT.items():
        kept = lists.signals * np.isin(PAPER, left_out, invert=True)  # a signal that never varies gets no weight
        seen = replace(lists, signals=kept)
        models[name] = _tuned_svm(seen, name != "ccll_linear", opened.settings.seed)
    return models


def logistic(opened: OpenSplit, reading: str) -> np.ndarray | None:
    drawn = [_thinned(opened, snapshot, lists) for snapshot, _, lists in opened.training_lists(reading, LISTS // 4)]
    if all(lists.positive.all() for lists in drawn):
        return None
    columns = zip(*((lists.pairs.left, lists.items, lists.positive) for lists in drawn), strict=True)
    return features.fit_logistic(opened.features, *map(np.concatenate, columns))


def walk_length(
    walks: Callable[[csr_array, np.ndarray], Iterator[np.ndarray]], opened: OpenSplit, reading: str
) -> int | None:
    """The number of steps with the best MAP on the training lists."""
    precision = np.zeros(len(WALK_LENGTHS))
    for _, graph, lists in opened.training_lists(reading, WALK_LISTS):
        by_length = islice(walks(graph, lists.queries), WALK_LENGTHS.start - 1, WALK_LENGTHS.stop - 1)
        judge = partial(metrics.average_precision, lists.offsets, positive=lists.positive, relevant=lists.relevant)
        precision += [judge(scores=lists.pick(own).astype(np.float32)).sum() for own in by_length]
    return WALK_LENGTHS[int(precision.argmax())] if precision.any() else None


def link_strengths(opened: OpenSplit, reading: str) -> np.ndarray | None:
    """The supervised random walk's weights."""
    walks, examples = {}, []
    for snapshot, graph, lists in opened.training_lists(reading, SUPERVISED_LISTS):
        if snapshot.number not in walks:
            walks[snapshot.number] = supervised_walk.WeightedWalk.over(graph, opened.profiles)
        lists = _thinned(opened, snapshot, lists)
        positive, negative = np.nonzero(
            (lists.rows[:, None] == lists.rows) & (lists.positive[:, None] > lists.positive)
        )
        if len(positive):
            pairs = lists.rows[positive], lists.items[positive], lists.items[negative]
            examples.append(supervised_walk.TrainingPairs(walks[snapshot.number], lists.queries, *pairs))
    return supervised_walk.fit(examples) if examples else None


def _tuned_svm(lists: Examples, quadratic: bool, seed: int) -> Svm:
    fold = np.unique(lists.query, return_inverse=True)[1] % FOLDS
    parts = [(lists.take(fold != part), lists.take(fold == part)) for part in np.unique(fold) if fold.any()]

    def precision(cost: float) -> float:
        scored = [(held, fit_svm(rest, quadratic, cost, seed).score(held.signals)) for rest, held in parts]
        return sum(precision_of(held, scores).sum() for held, scores in scored)

    return fit_svm(lists, quadratic, max(COSTS, key=precision), seed)


def _thinned(opened: OpenSplit, snapshot: Snapshot, lists: QueryLists) -> QueryLists:
    return lists.where(thinned(lists.pairs, snapshot.number, lists.positive.astype(np.int32), opened.settings.seed))


def _labelled(opened: OpenSplit, reading: str, snapshot: Snapshot, lists: QueryLists) -> Examples:
    lists = _thinned(opened, snapshot, lists.where(opened.reached(reading, snapshot, lists)))
    signals = opened.paper_signals.of_pairs(snapshot, lists.pairs)
    return Examples.of(snapshot, lists.pairs, lists.positive.astype(np.int32), lists.relevant, signals)
