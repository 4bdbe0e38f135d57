"""Capping the share of page views on which one item is listed, by a price that is taken off its log score."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.selection import first_of_each
from cclp_spark.ranking.examples import Examples

CAPS = (0.25, 0.33, 0.5, 0.75)
MOST_COST, HYSTERESIS = 0.04, 0.02  # as shares of the hits
ROUNDS, RATE = 60, 0.3
AIM = 0.98  # times the cap, since tomorrow's views are not today's
OVER, UNDER = 1.01, 0.85  # times that: how near a priced item's exposure must come to it
Choose = Callable[[np.ndarray], np.ndarray]
"""The entries that are listed, given the price of each."""


def prices_for(
    cap: float, items: np.ndarray, views: np.ndarray, choose: Choose, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's price and exposure. An entry has its item, numbered as in `start`, and its page's share of views."""
    prices, aim = start.copy(), AIM * cap
    for turn in range(ROUNDS + 1):
        listed = choose(prices[items])
        excess = np.bincount(items[listed], views[listed], len(prices)) / aim
        if turn == ROUNDS or not ((excess > OVER) | (excess < UNDER) & (prices > 0)).any():
            break
        # Pages with the same scores all turn at one price, so the steps shrink or it would swing for ever.
        prices = np.maximum(prices + RATE * min(2 - 2 * turn / ROUNDS, 1) * np.log(np.maximum(excess, 0.5)), 0)
    return prices, excess * aim


class HeldOutPages(NamedTuple):
    """The long lists of held-out queries, by a model that never saw them."""

    offsets: np.ndarray
    items: np.ndarray
    scores: np.ndarray
    views: np.ndarray
    hits: np.ndarray

    @staticmethod
    def of(lists: Examples, scores: np.ndarray, length: int) -> HeldOutPages:
        rows, _ = first_of_each(lists.offsets, -scores, length)
        owner, items = lists.owner[rows], np.unique(lists.candidate[rows], return_inverse=True)[1]
        views, offsets = (lists.weight / lists.weight.sum())[owner], np.searchsorted(owner, np.arange(len(lists) + 1))
        return HeldOutPages(offsets, items, scores[rows], views, views * lists.gain[rows] / lists.relevant[owner])

    def cost(self, cap: float, top_k: int) -> float | None:
        """The share of the hits that the cap loses; None if the lists have too few items to meet it."""

        def choose(prices: np.ndarray) -> np.ndarray:
            return first_of_each(self.offsets, prices - self.scores, top_k)[0]

        prices, exposure = prices_for(cap, self.items, self.views, choose, np.zeros(self.items.max(initial=0) + 1))
        capped, free = (self.hits[choose(own[self.items])].sum() for own in (prices, 0 * prices))
        return None if exposure.max() > 1.15 * cap else float(1 - capped / free) if free else 0.0


def chosen_cap(costs: dict[float, float], before: float | None) -> float:
    """The tightest that is cheap enough. The published cap stays until its cost, or another's, is clearly across."""
    for cap in (cap for cap in CAPS if cap in costs):
        bonus = 0 if before is None else HYSTERESIS if cap >= before else -HYSTERESIS
        if costs[cap] <= MOST_COST + bonus:
            return cap
    return 1.0
