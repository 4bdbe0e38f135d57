"""The sizes and kind of a graph, and how much work each of its items may cost.

An item's budget follows its place by traffic, so items that nobody opens cost the others nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

FULL_EFFORT_ITEMS = 12_000
TIER_ENDS = (FULL_EFFORT_ITEMS, 30_000, 80_000)  # places by traffic
TIER_LEVELS = (1.0, 0.5, 0.25, 0.14)
LAST_TIER = len(TIER_ENDS)
LEAST_LEVEL, MOST_LEVEL = 0.1, 2.0
LEAST_SHARED_LEVEL = 0.2
LEAST_PROGRAM_LEVEL = 0.25  # in the last tier
WIDE_FEATURE_ITEMS = 100_000
LARGE_ITEMS, MOST_PARTNERS = 40_000, 10_000


@dataclass(frozen=True)
class Bounds:
    runners_up: int  # kept for each item by each of three measures
    per_source: int  # candidates
    next_steps: int  # of other items, followed from a query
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
            next_steps=round(32 * level**0.5),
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


if TYPE_CHECKING:
    from cclp_spark.kernels.arrays import Graph

BINS_PER_PERIOD = 4  # as in `kernels.histories`, which is slow to import
BASKET, ANY_KIND = 0, 255
KIND_COLUMNS = 4
SHARD_ITEMS, FEWEST_SHARDS = 65_536, 64


@dataclass(frozen=True)
class Target:
    """What a served list predicts: the rest of the basket, or the next event, perhaps of some kinds only."""

    basket: bool = False
    kinds: tuple[str, ...] = ()

    def code(self, kinds: tuple[str, ...]) -> int:
        """A bit for each wanted kind, by its place in `kinds`."""
        return BASKET if self.basket else sum(1 << kinds.index(kind) for kind in set(self.kinds)) or ANY_KIND


@dataclass(frozen=True)
class Dimensions:
    items: int
    has_tokens: bool
    number_names: tuple[str, ...]
    seed: int
    training_splits: tuple[tuple[int, int], ...] = ()
    """(snapshot, the later one whose new links it learns). Snapshot 0 is the whole input."""
    strength: str | None = None
    """How co-views are weighed; None for an edge list."""
    min_coviews: int = 1
    in_time_order: bool = False
    """Whether snapshots are cuts in time rather than random."""
    targets: tuple[int, ...] = ()
    """What the labels of the sequence counts are, as `Target.code` gives it. With none there are no such counts."""
    kinds: tuple[str, ...] = ()
    """Of event, the weightiest first."""
    verb: str = ""
    """What users did, in reasons. Empty before format version 3, whose counts of users were not exact."""
    last_event: int = 0
    """Its time, in microseconds since 1970."""
    vectors: tuple[tuple[int, int], ...] = ()
    """The ranges of `number_names` that are a column of vectors."""
    embedded: bool = False
    """Whether the items' text is embedded."""
    named_baskets: bool = False
    """Whether a column names the baskets that a list predicts. Otherwise a basket is the events of one time."""
    directed: bool = False
    weighted: bool = False
    active: int = 0
    """The items that have events or links."""
    effort: float | None = None
    """None in a run of format version 1, where every item had the same bounds, by the size of the catalogue."""
    compact: bool = False
    """Whether the catalogue is so large that vectors take a byte a number, and rows of partners are capped."""
    rough: bool = False
    """True of a compact store of ratings in format version 2, whose model of links read co-views more roughly."""

    @property
    def training_snapshots(self) -> list[int]:
        return [number for number, _ in self.training_splits]

    @property
    def shards(self) -> list[slice]:
        """The nodes of each. They do not follow the cores, or the rounding of sums would."""
        size = min(-(-self.items // FEWEST_SHARDS), SHARD_ITEMS) if self.compact else SHARD_ITEMS
        return [slice(start, min(start + size, self.items)) for start in range(0, self.items, size)]

    @property
    def most_partners(self) -> int:
        """In one item's row. Most of a catalogue may keep the same bestseller."""
        return MOST_PARTNERS if self.compact else self.items

    @property
    def snapshots(self) -> int:
        return 1 + max((snapshot for snapshot, _ in self.training_splits), default=0)

    @property
    def has_features(self) -> bool:
        return self.has_tokens or bool(self.number_names)

    @property
    def has_vectors(self) -> bool:
        return bool(self.vectors) or self.embedded

    @property
    def has_other_features(self) -> bool:
        """Than vectors."""
        return self.has_tokens or len(self.number_names) > sum(stop - start for start, stop in self.vectors)

    @property
    def has_ratings(self) -> bool:
        return self.strength is not None

    @property
    def has_baskets(self) -> bool:
        return BASKET in self.targets

    @property
    def kind_columns(self) -> int:
        """Kinds beyond the last of these are counted with it."""
        return min(len(self.kinds), KIND_COLUMNS) if len(self.kinds) > 1 else 0

    @property
    def bounds(self) -> Bounds:
        """Of what all items share."""
        if self.effort is None:
            return Bounds.shared(self.items)
        wide = Bounds.shared(self.items, self.effort, WIDE_FEATURE_ITEMS).feature_dimensions
        return replace(Bounds.shared(self.active, self.effort), feature_dimensions=wide)

    @property
    def tiers(self) -> list[Bounds]:
        """Of a query, by its tier."""
        return [self.bounds if self.effort is None else Bounds.at(self.effort * level) for level in TIER_LEVELS]

    def solves_programs(self, tier: int) -> bool:
        """Whether a query's budget covers a linear program for each pair."""
        return tier < LAST_TIER or self.effort is None or self.effort * TIER_LEVELS[tier] >= LEAST_PROGRAM_LEVEL


class ShippedGraph(Protocol):
    """What a task carries to read the links of any snapshot."""

    @property
    def dimensions(self) -> Dimensions: ...

    def adjacency(self, snapshot: int) -> Graph: ...


def recent_users(by_bin: np.ndarray) -> np.ndarray:
    """[item, span]: its users in the latest 2, 5 and 10% of the ratings, and in all, from the time bins so far."""
    return np.column_stack([by_bin[:, ::-1][:, :BINS_PER_PERIOD].cumsum(axis=1)[:, 1:], by_bin.sum(axis=1)])


def popularity(users: np.ndarray, in_time_order: bool) -> np.ndarray:
    """From `recent_users`, the later ones counting for more."""
    return users @ np.array([20, 4, 2, 1] if in_time_order else [0, 0, 0, 1])
