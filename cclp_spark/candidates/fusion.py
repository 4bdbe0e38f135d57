"""Each query's candidates, merged from the sources by reciprocal-rank fusion: the same in training as in prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cclp_spark.graph.dimensions import Bounds, Dimensions
from cclp_spark.kernels.arrays import Pairs, SparseRows, offsets_of
from cclp_spark.kernels.selection import best_listed, fuse
from cclp_spark.store.parts import Part
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.snapshot import Snapshot

RANK_OFFSET = 5  # a source's r-th choice scores 1 / (r + this)
FEWEST_CANDIDATES = 30
Allows = Callable[[Pairs], np.ndarray]


@dataclass(frozen=True)
class CandidateSource:
    reason: str
    """What a list says of the candidates that this source is the first to propose."""
    propose: Callable[[Snapshot, Queries, int], list[np.ndarray]]
    """Given a width: one or more rankings, each a row of nodes for every query, the best first, padded with -1."""
    needs: tuple[Part, ...] = ()
    applies: Callable[[Dimensions], bool] = lambda _: True
    weight: float = 1.0


def best_of_rows(snapshot: Snapshot, queries: Queries, rows: SparseRows, width: int) -> np.ndarray:
    """A ranking from a row of scores for each query."""
    return best_listed(queries.excluded, snapshot.dimensions.items, rows, width)


class Candidates(NamedTuple):
    pairs: Pairs
    origins: np.ndarray  # for each pair, the position of the first source that proposed it

    def joined(self, others: Pairs, origins: np.ndarray | int) -> Candidates:
        """With more pairs of the same queries at the end of each list, unless they are in it."""
        lists, nodes = (
            np.concatenate([getattr(own, name) for own in (self.pairs, others)]) for name in ("lists", "candidates")
        )
        first = np.sort(np.unique(lists << 32 | nodes, return_index=True)[1])
        order = first[np.argsort(lists[first], kind="stable")]
        pairs = Pairs(
            others.queries, offsets_of(np.bincount(lists[order], minlength=len(others.queries))), nodes[order]
        )
        return Candidates(pairs, np.r_[self.origins, np.broadcast_to(origins, len(others.candidates))][order])


@dataclass(frozen=True)
class Retriever:
    sources: tuple[CandidateSource, ...]
    stated: int | None  # the most candidates that the settings allow
    share: float  # of the bounds' candidates, otherwise
    top_k: int
    dimensions: Dimensions

    @property
    def limit(self) -> int:
        """The most candidates of any query."""
        return self.widths(self.dimensions.tiers[0])[0]

    def widths(self, bounds: Bounds) -> tuple[int, int]:
        """A query's candidates in all, and from each source."""
        limit = max(self.stated or max(round(self.share * bounds.candidates), FEWEST_CANDIDATES), self.top_k)
        most = max(self.dimensions.items, bounds.candidates)  # beyond the catalogue, a row is only padding
        return min(limit, most), min(max(bounds.per_source, limit // 6, self.top_k), most)

    def retrieve(
        self, snapshot: Snapshot, queries: Queries, widening: int = 1, allows: Allows | None = None
    ) -> Candidates:
        """What the sources propose for each query, in the order of their fused scores.

        That order is all that the cheap signals decide: it cuts the list before the costly ones run, and settles ties.
        Under rules, sources propose `widening` times as many, and each keeps its first that are allowed.
        """
        return _retrieved(snapshot, queries, self, widening, allows)


@per_batch  # lists share their candidates
def _retrieved(
    snapshot: Snapshot, queries: Queries, own: Retriever, widening: int, allows: Allows | None
) -> Candidates:
    (limit, per_source), rankings = own.widths(snapshot.bounds(queries.tier)), []
    for origin, source in enumerate(own.sources):
        for best in source.propose(snapshot, queries, widening * per_source):
            if allows:
                kept = best >= 0
                kept[kept] = allows(queries.pairs(best))
                best = np.take_along_axis(np.where(kept, best, -1), np.argsort(~kept, axis=1, kind="stable"), axis=1)
            best = best[:, :per_source]
            rankings.append((origin, source.weight / (RANK_OFFSET + np.arange(best.shape[1])), best))
    origins, weights, proposed = zip(*rankings, strict=True)
    merged, columns = fuse(np.hstack(proposed), np.concatenate(weights), snapshot.dimensions.items, limit)
    return Candidates(queries.pairs(merged), np.repeat(origins, list(map(len, weights)))[columns[merged >= 0]])
