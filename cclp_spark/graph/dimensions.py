"""The sizes and kind of a graph and its snapshots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

from cclp_spark.graph.bounds import LARGE_ITEMS, LAST_TIER, LEAST_PROGRAM_LEVEL, TIER_LEVELS, WIDE_FEATURE_ITEMS, Bounds

if TYPE_CHECKING:
    from cclp_spark.kernels.arrays import Graph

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
    directed: bool = False
    weighted: bool = False
    active: int = 0
    """The items that have events or links."""
    effort: float | None = None
    """None in a run of format version 1, where every item had the same bounds, by the size of the catalogue."""
    large: bool = False
    """Whether arrays are compact and built in shards, and co-view partners reach a task as its input."""

    @property
    def link_snapshots(self) -> list[int]:
        """Those that `links` trains on. With many rated items, one has more examples than are drawn."""
        numbers = [number for number, _ in self.training_splits]
        return numbers[:1] if self.large and self.has_ratings and self.active > LARGE_ITEMS else numbers

    @property
    def shards(self) -> list[slice]:
        """The nodes of each. They do not follow the cores, or the rounding of sums would."""
        size = min(-(-self.items // FEWEST_SHARDS), SHARD_ITEMS) if self.large else SHARD_ITEMS
        return [slice(start, min(start + size, self.items)) for start in range(0, self.items, size)]

    @property
    def snapshots(self) -> int:
        return 1 + max((snapshot for snapshot, _ in self.training_splits), default=0)

    @property
    def has_features(self) -> bool:
        return self.has_tokens or bool(self.number_names)

    @property
    def has_ratings(self) -> bool:
        return self.strength is not None

    @property
    def has_baskets(self) -> bool:
        return BASKET in self.targets

    @property
    def has_earlier_onward(self) -> bool:
        """Whether the training snapshots' next steps are a part of their own, which ranking need not fetch."""
        return self.large and bool(self.targets) and self.snapshots > 1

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
