"""From labelled lists to the ranker of `links`: fit, choose settings, validate, and fall back if need be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cclp_spark.ranking.examples import REPORT, TRAIN, TUNE, Examples, role_of
from cclp_spark.ranking.model import Ranker, SingleSignal
from cclp_spark.ranking.network import blend, fit_network, steps_for
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.svm import Svm, fit_svm
from cclp_spark.ranking.trees import fit_trees
from cclp_spark.ranking.validation import PRECISION, Comparison, Metric, clearly_better, precision_of, signal_rankers

FEWEST_TRAINING_LISTS, FEWEST_REPORT_LISTS = 30, 8
SAFE_SIGNALS = (
    "covisitation",
    "user_covisitation",
    "coviews_cosine",
    "pagerank",
    "adamic_adar",
    "content",
    "gap_surprise",
)
# All that is left where no item ever led to another. Vectors come first, since most pairs share no token.
CONTENT_SIGNALS = ("vector_likeness", "vector_cosine", "likeness", "content")
COST = 0.1
Fit = Callable[[Examples], Ranker]


@dataclass(frozen=True)
class Selected:
    ranker: Ranker
    validation: dict[str, Any]
    training: dict[str, Any]
    held_out: Ranker
    """What `validation` measured: a fit that saw none of its queries."""
    singles: dict[str, SingleSignal]
    scored: tuple[Examples, np.ndarray] | None = None
    """Of a served list that learned: the held-out lists, and that fit's scores."""


def select_ranker(lists: Examples, names: tuple[str, ...], settings: RankingSettings, seed: int) -> Selected:
    """The figures are of a fit that saw no held-out query. The ranker returned is then refitted on all the lists."""
    role = role_of(lists.query, seed)
    training = without_held_out(lists, seed).for_fitting(seed)
    singles = dict(zip(names, signal_rankers(training if len(training) else lists), strict=True))
    report = lists.take(role == REPORT)
    if len(training) < FEWEST_TRAINING_LISTS or len(report) < FEWEST_REPORT_LISTS:
        return without_learning(lists.take(role != TRAIN), singles, len(training), PRECISION)
    tuning = lists.take(role == TUNE)
    chosen, fit, trial = _tune(training, tuning, settings, seed)
    rankers: dict[str, Ranker] = {}
    if settings.ranker == "auto":
        rankers = with_network(trial, training, seed)
        kind = _best(rankers, tuning)
        fit, trial = partial(_fit_kind, kind, fit, seed), rankers[kind]
    scores = trial.score(report.signals)
    comparison = Comparison.on(report, scores, singles)
    statistics = {
        "ranker": trial.to_json()["ranker"],
        "lists": len(training),
        "goods": int(training.positive.sum()),
        "chosen": chosen,
        "rankers": {
            name: float(precision_of(report, own.score(report.signals)).mean()) for name, own in rankers.items()
        },
    }
    best = comparison.best_signal
    if clearly_better(comparison.figures[best], precision_of(report, scores)):
        note = f"The model was clearly worse than {best} on held-out queries, so that signal ranks."
        return Selected(
            singles[best], comparison.statistics(best, note), statistics | {"ranker": "signal"}, singles[best], singles
        )
    return Selected(fit(lists.for_fitting(seed)), comparison.statistics("model", None), statistics, trial, singles)


def without_held_out(lists: Examples, seed: int) -> Examples:
    """The training queries' lists. A link is the same from both ends, so pairs with a held-out end leave too."""
    training = lists.take(role_of(lists.query, seed) == TRAIN)
    return training.where(role_of(training.candidate, seed) == TRAIN)


def options(settings: RankingSettings, seed: int) -> dict[str, Fit]:
    """The fits among which a run chooses. The first is the default."""
    if settings.ranker == "trees":
        return {f"{rounds} trees": partial(fit_trees, rounds=rounds, seed=seed) for rounds in (300, 60)}
    if settings.ranker == "listwise":
        return {"listwise": lambda lists: fit_network(lists, steps_for(len(lists)), seed)}
    linear: dict[str, Fit] = {"linear": partial(fit_svm, quadratic=False, cost=10 * COST, seed=seed)}
    return (
        {"quadratic": partial(fit_svm, quadratic=True, cost=COST, seed=seed)} | linear if settings.quadratic else linear
    )


def _tune(training: Examples, tuning: Examples, settings: RankingSettings, seed: int) -> tuple[str, Fit, Ranker]:
    fits = options(settings, seed)
    fitted = {name: fit(training) for name, fit in fits.items()}
    chosen = _best(fitted, tuning)
    return chosen, fits[chosen], fitted[chosen]


def _best(rankers: dict[str, Ranker], tuning: Examples) -> str:
    """Leave the first only for one that is clearly better: a few hundred lists cannot tell small gaps."""
    precision = {name: precision_of(tuning, ranker.score(tuning.signals)) for name, ranker in rankers.items()}
    chosen = next(iter(rankers))
    for name in rankers:
        if clearly_better(precision[name], precision[chosen]):
            chosen = name
    return chosen


def with_network(svm: Ranker, lists: Examples, seed: int) -> dict[str, Ranker]:
    assert isinstance(svm, Svm)
    network = fit_network(lists, steps_for(len(lists)), seed, svm)
    return {"blend": blend(svm, network, lists), "svm": svm, "listwise": network}


def _fit_kind(kind: str, fit_pairwise: Fit, seed: int, lists: Examples) -> Ranker:
    svm = fit_pairwise(lists)
    return svm if kind == "svm" else with_network(svm, lists, seed)[kind]


def without_learning(held_out: Examples, singles: dict[str, SingleSignal], lists: int, metric: Metric) -> Selected:
    """The best single signal, if it clearly beats one that is seldom negative; among so few lists, some win by luck."""
    names = list(singles)
    preferred = SAFE_SIGNALS if lists or len(held_out) else (*CONTENT_SIGNALS, *SAFE_SIGNALS)
    safe = next((name for name in preferred if name in singles), names[0])
    if safe in preferred:
        singles = singles | {safe: SingleSignal.of(names.index(safe), 1, len(names))}
    comparison = Comparison.on(held_out, None, singles, metric)
    best = comparison.best_signal
    chosen = best if clearly_better(comparison.figures[best], comparison.figures[safe], held_out.weight) else safe
    note = f"There was too little to learn from ({lists} training lists, {len(held_out)} held out), so {chosen} ranks."
    statistics = {"ranker": "signal", "lists": lists, "goods": int(np.count_nonzero(held_out.gain)), "chosen": chosen}
    return Selected(singles[chosen], comparison.statistics(chosen, note), statistics, singles[chosen], singles)
