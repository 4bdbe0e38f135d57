"""Judging a ranker on held-out lists, beside every single signal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.model import SingleSignal

CUT = 10
CURVE_DEPTH = 20
DIRECTION_SAMPLE = 1_000


@dataclass(frozen=True)
class Metric:
    name: str
    of: Callable[[Examples, np.ndarray], np.ndarray]
    """Each list's figure, given its pairs' scores."""
    curve: Callable[[Examples, np.ndarray], tuple[np.ndarray, np.ndarray]]
    """Precision and recall at each depth, as lists x depth."""

    def mean(self, lists: Examples, scores: np.ndarray, within: np.ndarray) -> float:
        return _mean(self.of(lists, scores), lists.weight * within)


def precision_of(lists: Examples, scores: np.ndarray) -> np.ndarray:
    """Each list's average precision at 10."""
    return metrics.average_precision(lists.offsets, scores, lists.positive, lists.relevant, CUT)


def hit_rate_of(lists: Examples, scores: np.ndarray, cut: int = CUT) -> np.ndarray:
    """The share of each query's steps that lead to one of its first ten."""
    hits = metrics.top_chances(lists.offsets, scores, cut) * lists.gain
    return np.bincount(lists.owner, hits, len(lists)) / lists.relevant


def _precision_curve(lists: Examples, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return metrics.precision_recall(lists.offsets, scores, lists.positive, lists.relevant, CURVE_DEPTH)


def _hit_curve(lists: Examples, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hits = (
        metrics.gains_by_place(lists.offsets, scores, lists.gain, CURVE_DEPTH).cumsum(axis=1) / lists.relevant[:, None]
    )
    return hits / np.arange(1, CURVE_DEPTH + 1), hits


PRECISION = Metric(f"MAP@{CUT}", precision_of, _precision_curve)
HIT_RATE = Metric(f"hit rate@{CUT}", hit_rate_of, _hit_curve)


def clearly_better(first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None) -> bool:
    """Whether the 95% interval of the difference, list by list, lies above 0."""
    return len(first) > 1 and metrics.mean_interval(first - second, weights)[1] > 0


def signal_rankers(lists: Examples) -> list[SingleSignal]:
    """Each signal alone, facing the way in which positives differ from the rest of their lists."""
    lists = lists.take(np.arange(0, len(lists), 1 + len(lists) // DIRECTION_SAMPLE))
    owner = lists.owner
    lift = lists.positive - (np.bincount(owner, lists.positive, len(lists)) / np.maximum(lists.length, 1))[owner]
    slopes = np.einsum("i,ij->j", lift, np.nan_to_num(lists.signals.astype(np.float32)))
    return [SingleSignal.of(column, -1 if slope < -1e-6 else 1, len(slopes)) for column, slope in enumerate(slopes)]


@dataclass(frozen=True)
class Comparison:
    """A model's scores, if there is one, and each single signal's figures, on the same whole lists."""

    lists: Examples
    model_scores: np.ndarray | None
    singles: dict[str, SingleSignal]
    figures: dict[str, np.ndarray]
    metric: Metric

    @staticmethod
    def on(
        lists: Examples, model_scores: np.ndarray | None, singles: dict[str, SingleSignal], metric: Metric = PRECISION
    ) -> Comparison:
        figures = {name: metric.of(lists, ranker.score(lists.signals)) for name, ranker in singles.items()}
        return Comparison(lists, model_scores, singles, figures, metric)

    @property
    def means(self) -> dict[str, float]:
        return {name: _mean(values, self.lists.weight) for name, values in self.figures.items()}

    @property
    def best_signal(self) -> str:
        means = self.means
        return max(means, key=means.__getitem__)

    @property
    def model_figures(self) -> np.ndarray | None:
        return None if self.model_scores is None else self.metric.of(self.lists, self.model_scores)

    @property
    def model_mean(self) -> float:
        assert self.model_figures is not None
        return _mean(self.model_figures, self.lists.weight)

    def statistics(self, ranked_by: str, note: str | None) -> dict[str, Any]:
        """The manifest's `validation`. The interval is that of whatever ranks."""
        model, best, lists = self.model_figures, self.best_signal, self.lists
        ranking = self.figures[ranked_by] if model is None or ranked_by in self.figures else model
        curves = {} if self.model_scores is None else {"model": self._curve(self.model_scores)}
        counted = {"degree": lists.degree, "triangles": lists.triangles}
        return {
            "metric": self.metric.name,
            "queries": len(lists),
            "model": None if model is None else _mean(model, lists.weight),
            "interval": list(metrics.mean_interval(ranking, lists.weight)[1:]) if len(lists) else None,
            "signals": self.means if len(lists) else {},
            "best_signal": best if len(lists) else ranked_by,
            "ranked_by": ranked_by,
            "note": note,
            "curves": curves | {best: self._curve(self.singles[best].score(lists.signals))} if len(lists) else {},
            "buckets": {name: self._buckets(own, model) for name, own in counted.items() if (own >= 0).all()},
        }

    def _curve(self, scores: np.ndarray) -> dict[str, list[float]]:
        means = (np.average(values, 0, self.lists.weight).tolist() for values in self.metric.curve(self.lists, scores))
        return dict(zip(("precision", "recall"), means, strict=True))

    def _buckets(self, values: np.ndarray, model: np.ndarray | None) -> list[dict[str, Any]]:
        bucket_of, best = metrics.buckets(values) if len(values) else values, self.figures[self.best_signal]
        return [
            {
                "low": int(values[within].min()),
                "high": int(values[within].max()),
                "queries": int(within.sum()),
                "model": None if model is None else _mean(model, self.lists.weight * within),
                "best_signal": _mean(best, self.lists.weight * within),
            }
            for within in (bucket_of == bucket for bucket in np.unique(bucket_of))
        ]


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1e-30))
