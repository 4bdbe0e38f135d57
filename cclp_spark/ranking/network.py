"""A listwise ranker: a linear term plus one hidden layer, trained on the softmax over each query's whole list."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from cclp_spark.kernels.scoring import moments, network_scores, quadratic_scores, standardised
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.svm import Svm

UNITS = 48
LISTS_PER_STEP = 32
PASSES, FEWEST_STEPS, MOST_STEPS = 5, 100, 500
RATE, DECAY = 0.006, 0.2
MOMENTUM, SMOOTHING = 0.9, 0.99
SAMPLED_ROWS = 100_000


@dataclass(frozen=True)
class Network:
    """Scores z·weights + max(z·hidden + bias, 0)·output, where z holds the standardised signals.

    Blended with an SVM, it adds z·products·z.
    """

    mean: np.ndarray
    scale: np.ndarray
    weights: np.ndarray
    hidden: np.ndarray
    bias: np.ndarray
    output: np.ndarray
    products: np.ndarray = field(default_factory=lambda: np.empty(0))

    def score(self, signals: np.ndarray) -> np.ndarray:
        z = self.standardised(signals)
        scores = network_scores(z, self.weights, self.hidden, self.bias, self.output)
        return scores + quadratic_scores(z, np.zeros(len(self.mean)), self.products) if self.products.size else scores

    def contributions(self, signals: np.ndarray) -> np.ndarray:
        """Each signal times its slope at this pair. They add up to the score, less the active units' biases."""
        z = self.standardised(signals)
        slopes = self.weights + ((z @ self.hidden + self.bias > 0) * self.output) @ self.hidden.T
        return z * (slopes + z @ self.products if self.products.size else slopes)

    def standardised(self, signals: np.ndarray) -> np.ndarray:
        return standardised(np.ascontiguousarray(signals, np.float32), self.mean, self.scale)

    def to_json(self) -> dict[str, Any]:
        return {"ranker": "blend" if self.products.size else "listwise"} | {
            name: values.tolist() for name, values in vars(self).items()
        }

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Network:
        weights, hidden, bias, output = (
            np.array(saved[name], np.float32) for name in ("weights", "hidden", "bias", "output")
        )
        mean, scale, products = (np.array(saved[name], np.float64) for name in ("mean", "scale", "products"))
        return Network(mean, scale, weights, hidden, bias, output, products)


def one_thread() -> AbstractContextManager[Any]:
    """For NumPy, in the whole process. The number of threads would change the order of sums."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Found once: searching while another thread loads a library can deadlock."""
    return ThreadpoolController()


def steps_for(lists: int) -> int:
    return min(max(PASSES * lists // LISTS_PER_STEP, FEWEST_STEPS), MOST_STEPS)


def fit_network(lists: Examples, steps: int, seed: int, start: Network | Svm | None = None) -> Network:
    """Adam on lists drawn by their weight. Returns the mean of the weights over the second half of the steps.

    It goes on from a network given as `start`, and takes the standardisation of an SVM.
    """
    random = np.random.default_rng(seed)
    network, offsets = start if isinstance(start, Network) else _untrained(lists, random, start), lists.offsets
    found = np.bincount(lists.owner, lists.gain, len(lists))
    odds = lists.weight * found / np.maximum(lists.relevant, 1e-30)
    drawn = random.choice(len(lists), (steps, LISTS_PER_STEP), p=odds / odds.sum())
    layers = [layer.copy() for layer in (network.weights, network.hidden, network.bias, network.output)]
    first, second, total = ([np.zeros_like(layer) for layer in layers] for _ in range(3))
    with one_thread():
        for step, chosen in enumerate(drawn, 1):
            starts, rows = entries_of(offsets, chosen)
            wanted = (lists.gain[rows] / np.repeat(found[chosen], np.diff(starts))).astype(np.float32)
            gradients = _gradients(layers, network.standardised(lists.signals[rows]), starts, wanted)
            for layer, gradient, mean, square, summed in zip(layers, gradients, first, second, total, strict=True):
                mean += (1 - MOMENTUM) * (gradient - mean)
                square += (1 - SMOOTHING) * (gradient * gradient - square)
                slope = mean / (1 - MOMENTUM**step) / (np.sqrt(square / (1 - SMOOTHING**step)) + 1e-6)
                layer -= RATE * (slope + DECAY * layer)
                summed += layer * (step > steps // 2)
    return Network(network.mean, network.scale, *(summed / (steps - steps // 2) for summed in total))


def blend(svm: Svm, network: Network, lists: Examples) -> Network:
    """The sum of two rankers with the same standardisation, each scaled to the same spread within lists."""
    spreads = []
    for ranker in (svm, network):
        scores = ranker.score(lists.signals)
        spreads.append(np.std(scores - (np.bincount(lists.owner, scores) / lists.length)[lists.owner]))
    own = float(spreads[0] / max(spreads[1], 1e-12))
    weights = ((svm.weights + own * network.weights) / 2).astype(np.float32)
    return replace(network, weights=weights, output=network.output * (own / 2), products=svm.products / 2)


def _untrained(lists: Examples, random: np.random.Generator, like: Svm | None) -> Network:
    sample = lists.signals[:: 1 + len(lists.signals) // SAMPLED_ROWS]
    mean, scale = (like.mean, like.scale) if like else moments(np.ascontiguousarray(sample, np.float32))
    hidden = random.normal(0, 0.5 / np.sqrt(len(mean)), (len(mean), UNITS))
    layers = np.zeros(len(mean)), hidden, np.zeros(UNITS), random.normal(0, 0.1, UNITS)
    return Network(mean, scale, *(layer.astype(np.float32) for layer in layers))


def _gradients(layers: list[np.ndarray], z: np.ndarray, starts: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
    """Of the mean cross-entropy between each list's softmax and its `wanted` shares."""
    weights, hidden, bias, output = layers
    units = z @ hidden
    units += bias
    np.maximum(units, 0, out=units)
    scores, lengths = z @ weights + units @ output, np.diff(starts)
    odds = np.exp(scores - np.repeat(np.maximum.reduceat(scores, starts[:-1]), lengths))
    errors = (odds / np.repeat(np.add.reduceat(odds, starts[:-1]), lengths) - wanted) / np.float32(len(lengths))
    passed = np.sign(units)
    return [errors @ z, (z * errors[:, None]).T @ passed * output, errors @ passed * output, errors @ units]
