"""From labelled lists to a served list's ranker: learn from the earlier snapshot, judge on the later, refit on both."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.model import Ranker
from cclp_spark.ranking.network import Network, fit_network, steps_for
from cclp_spark.ranking.selection import (
    FEWEST_REPORT_LISTS,
    FEWEST_TRAINING_LISTS,
    Selected,
    options,
    without_learning,
)
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.validation import HIT_RATE, Comparison, signal_rankers

LATER_SNAPSHOT = 1
BLEND_WEIGHTS, BLENDED_SIGNALS = (0.25, 0.5, 1, 2, 4, 8, 16, 64, 1024), 5
SHARES = (1, 0.6, 0.3)  # of a further goal's own weights, beside those of `related`
USUAL_SPREAD = 1.5  # of a trained network's scores
HEAD_DAMPING = -0.25  # in training, a power of a list's steps: obscure items need good lists too


def select_served(
    lists: Examples,
    names: tuple[str, ...],
    rivals: tuple[str, ...],
    settings: RankingSettings,
    seed: int,
    related: Selected | None = None,
) -> Selected:
    """A model that does worse on the later snapshot than one of its own signals is never served.

    It is first blended with one of the best signals, as little as is enough. Among so many signals one often wins by
    luck, and alone it would rank far worse. If no blend is enough, the signal ranks.

    A further goal often has few labels, so it starts from what `related` learned. The columns of the `rivals`
    follow those of the signals.
    """
    later = lists.snapshot == LATER_SNAPSHOT
    peers = {name: HIT_RATE.mean(lists, lists.signals[:, len(names) + i], later) for i, name in enumerate(rivals)}
    lists = replace(lists, signals=lists.signals[:, : len(names)])
    useful = np.bincount(lists.owner, lists.gain, len(lists)) > 0
    report, training = lists.take(later), useful & ~later
    singles = dict(zip(names, signal_rankers(lists.take(training) if training.any() else lists), strict=True))
    if training.sum() < FEWEST_TRAINING_LISTS or len(report) < FEWEST_REPORT_LISTS:
        selected = without_learning(report, singles, int(training.sum()), HIT_RATE)
        return replace(selected, validation=selected.validation | {"peers": peers if len(report) else {}})
    before, after = (related.held_out, related.ranker) if related else (None, None)
    fitted = fit_served(lists, training, settings, seed, before)
    mixes = {share: _mixed(fitted, before, share) for share in (SHARES if related else SHARES[:1])}
    share = _best_share(mixes, report)
    trial = mixes[share]
    comparison = Comparison.on(report, trial.score(report.signals), singles, HIT_RATE)
    best, added = comparison.best_signal, _least_blend(trial, comparison)
    trial = _blended(trial, added)
    comparison = replace(comparison, model_scores=trial.score(report.signals)) if added.any() else comparison
    ranked_by, note = "model", None
    if comparison.model_mean < comparison.means[best]:
        ranked_by, note = best, f"The model was worse than {best} on held-out steps, so that signal ranks."
    ranker = (
        singles[best]
        if note
        else _blended(_mixed(fit_served(lists, useful, settings, seed, fitted), after, share), added)
    )
    statistics = {"ranker": ranker.to_json()["ranker"], "lists": int(useful.sum())}
    held_out = ranker if note else trial
    validation, scored = (
        comparison.statistics(ranked_by, note) | {"peers": peers},
        replace(report, signals=report.signals[:, :0]),
    )
    return Selected(ranker, validation, statistics, held_out, singles, (scored, held_out.score(report.signals)))


def _least_blend(trial: Ranker, comparison: Comparison) -> np.ndarray:
    """How many standard deviations of each signal the network must add to its score to equal the best of them."""
    means, lists, scores = comparison.means, comparison.lists, comparison.model_scores
    best_first, every = sorted(means, key=lambda name: -means[name]), np.ones(len(lists))
    if isinstance(trial, Network) and scores is not None and comparison.model_mean < means[best_first[0]]:
        singles = [comparison.singles[name].weights for name in best_first[:BLENDED_SIGNALS]]
        added = trial.standardised(lists.signals) @ np.array(singles, np.float32).T
        for size, which in itertools.product(BLEND_WEIGHTS, range(len(singles))):
            if HIT_RATE.mean(lists, scores + size * added[:, which], every) >= means[best_first[0]]:
                return size * singles[which]
    return np.zeros(len(means))


def _best_share(mixes: dict[float, Ranker], report: Examples) -> float:
    return max(mixes, key=lambda share: HIT_RATE.mean(report, mixes[share].score(report.signals), np.ones(len(report))))


def _mixed(own: Ranker, related: Ranker | None, share: float) -> Ranker:
    """A network that was trained on from another stays near it, so their weights can be averaged."""
    if not (isinstance(own, Network) and isinstance(related, Network)):
        return own
    layers = ("weights", "hidden", "bias", "output")
    return replace(own, **{name: getattr(own, name) * share + getattr(related, name) * (1 - share) for name in layers})


def _blended(ranker: Ranker, added: np.ndarray) -> Ranker:
    """A large addition is scaled back, in the same order, or the softmax would give one candidate everything."""
    if not isinstance(ranker, Network):
        return ranker
    scale = max(float(np.abs(added).sum()) / USUAL_SPREAD, 1)
    return replace(ranker, weights=((ranker.weights + added) / scale).astype(np.float32), output=ranker.output / scale)


def fit_served(
    lists: Examples, used: np.ndarray, settings: RankingSettings, seed: int, start: Ranker | None = None
) -> Ranker:
    lists = replace(lists, weight=lists.weight * lists.relevant**HEAD_DAMPING * used)
    if settings.ranker in ("auto", "listwise"):
        return fit_network(lists, steps_for(int(used.sum())), seed, start if isinstance(start, Network) else None)
    fit = next(iter(options(settings, seed).values()))
    return fit(lists.take(used).for_fitting(seed))
