"""How much work one item may cost. It follows the item's place by traffic, so items that nobody opens cost no one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FULL_EFFORT_ITEMS = 12_000
TIER_ENDS = (FULL_EFFORT_ITEMS, 30_000, 80_000)  # places by traffic
TIER_LEVELS = (1.0, 0.5, 0.25, 0.14)
LAST_TIER = len(TIER_ENDS)
LEAST_LEVEL, MOST_LEVEL = 0.1, 2.0
LEAST_SHARED_LEVEL = 0.2
LEAST_PROGRAM_LEVEL = 0.25  # in the last tier
WIDE_FEATURE_ITEMS = 100_000
LARGE_ITEMS = 40_000


@dataclass(frozen=True)
class Bounds:
    runners_up: int  # kept for each item by each of three measures
    per_source: int  # candidates
    onward: int  # next steps that other items may borrow
    candidates: int  # in a list, once the sources are merged
    walk_budget: int  # links followed in one step of a walk
    hub_sample: int  # neighbours followed when searching for candidates
    neighbour_sample: int  # neighbours whose features are read
    postings: int  # entries of the token index read for one query
    cluster_size: int  # items compared with a query by smoothed features
    feature_dimensions: int  # of smoothed features
    spectral_dimensions: int

    @staticmethod
    def at(level: float) -> Bounds:
        level = min(max(level, LEAST_LEVEL), MOST_LEVEL)
        return Bounds(
            runners_up=round(80 * level),
            per_source=round(40 * level**0.5),
            onward=round(32 * level**0.5),
            candidates=round(250 * level),
            walk_budget=round(8_000 * level**1.5),
            hub_sample=round(1_000 * level**1.5),
            neighbour_sample=round(48 * level),
            postings=round(20_000 * level**2),
            cluster_size=round(4_096 * level**1.5),
            feature_dimensions=8 * round(16 * level),
            spectral_dimensions=8 * round(8 * level**0.5),
        )

    @staticmethod
    def shared(items: int, effort: float = 1, full_up_to: int = FULL_EFFORT_ITEMS) -> Bounds:
        """For what is built once for all of `items`, and so cannot follow each one's traffic."""
        return Bounds.at(min(effort * min(max(full_up_to / max(items, 1), LEAST_SHARED_LEVEL), 1), 1))


def tiers_by(traffic: np.ndarray) -> np.ndarray:
    """Each item's position in `TIER_LEVELS`. Ties go to the smaller node."""
    tiers = np.empty(len(traffic), np.int8)
    tiers[np.argsort(-traffic, kind="stable")] = np.searchsorted(TIER_ENDS, np.arange(len(traffic)), side="right")
    return tiers
