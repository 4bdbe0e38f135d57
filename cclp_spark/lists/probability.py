"""Any pair of items: the signals that its probability is read from, and the sample of all pairs that teaches it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.candidates.fusion import Retriever
from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, positions, uniform
from cclp_spark.kernels.sparse import rows_at
from cclp_spark.ranking.probability import PairModel, PairSample
from cclp_spark.signals.registry import SignalSet, group_of
from cclp_spark.store.parts import RUNNERS_UP
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

MOST_LINKS, QUERIES = 20_000, 2_000  # over all snapshots
NEAR, FAR = 2, 12


def probabilities(model: PairModel | None, snapshot: Snapshot, pairs: Pairs, partners: SparseRows | None) -> np.ndarray:
    """1 for a known link, 0 for an item with itself, and NaN without a model."""
    if model is None:
        return np.full(len(pairs.candidates), np.nan)
    found = model.probability(pair_signals(model.signals, snapshot, pairs, partners))
    found = np.where(positions(snapshot.known, pairs) >= 0, 1, found * (pairs.left != pairs.candidates))
    return found.astype(np.float32)  # as long lists keep it


def pair_signals(signals: SignalSet, snapshot: Snapshot, pairs: Pairs, partners: SparseRows | None) -> np.ndarray:
    """Unless the graph is directed, the end with fewer links asks, so that a pair is the same from both ends.

    A task has the co-view partners of the given queries alone. Those signals that are chosen are the same both ways.
    """
    turned = ~comes_first(snapshot, pairs)
    left, right = np.where(turned, pairs.candidates, pairs.left), np.where(turned, pairs.left, pairs.candidates)
    order, table = np.argsort(left, kind="stable"), np.empty((len(left), len(signals.names)), np.float32)
    as_given = np.array([RUNNERS_UP in group_of(name).needs for name in signals.names])  # type: ignore[union-attr]
    own, others = signals.only(as_given), signals.only(~as_given)
    table[:, as_given] = own.of_pairs(snapshot, pairs, partners)
    table[np.ix_(order, ~as_given)] = others.of_pairs(snapshot, Pairs.of(left[order], right[order]))
    return table


def comes_first(snapshot: Snapshot, pairs: Pairs) -> np.ndarray:
    left, right, degree = pairs.left, pairs.candidates, snapshot.degree
    return (degree[left] << 32 | left < degree[right] << 32 | right) | snapshot.dimensions.directed


@mapped
def new_links(snapshot: Snapshot) -> Graph:
    after = Pairs(np.arange(snapshot.dimensions.items, dtype=np.int32), *snapshot.later.known)
    return after.where(positions(snapshot.known, after) < 0).rows


class Chances(NamedTuple):
    """For each item, that of being drawn; or 0 if it was not."""

    links: np.ndarray  # for its new links
    others: np.ndarray  # for pairs that stayed unlinked


@mapped
def drawn(snapshot: Snapshot) -> Chances:
    dimensions, nodes = snapshot.dimensions, np.arange(snapshot.dimensions.items)
    gained, root, share = (
        np.diff(new_links(snapshot).indptr),
        np.sqrt(snapshot.popularity + 1),
        1 / len(dimensions.training_snapshots),
    )
    links = (gained > 0) * share * MOST_LINKS * (1 if dimensions.directed else 2) / max(gained.sum(), 1)
    chances = np.minimum([links, share * QUERIES * root / root.sum()], 1)
    return Chances(
        *(own * (uniform(dimensions.seed, -8, kind, snapshot.number, nodes) < own) for kind, own in enumerate(chances))
    )


def drawn_items(snapshot: Snapshot) -> np.ndarray:
    return np.flatnonzero(sum(drawn(snapshot)))


def sample_pairs(signals: SignalSet, retriever: Retriever, snapshot: Snapshot, queries: Queries) -> PairSample:
    """New links, and pairs that stayed unlinked. A weight is the number of ordered pairs that one stands for."""
    chances, seed = drawn(snapshot), snapshot.dimensions.seed
    asked = queries.only(chances.links[queries.ids] > 0).ids
    links = Pairs(asked, *rows_at(new_links(snapshot), asked))
    links = links.where(comes_first(snapshot, links))
    found = [(links, (1 if snapshot.dimensions.directed else 2) / chances.links[links.left])]
    if len(asking := queries.only(chances.others[queries.ids] > 0)):
        found += [(own, weight / chances.others[own.left]) for own, weight in _unlinked(retriever, snapshot, asking)]
    left, right, weight = map(
        np.concatenate, zip(*((own.left, own.candidates, weight) for own, weight in found), strict=True)
    )
    order = np.argsort(left, kind="stable")
    table = pair_signals(signals, snapshot, Pairs.of(left[order], right[order]), queries.partners)
    draw = uniform(seed, -9, np.minimum(left, right), np.maximum(left, right))
    key = uniform(seed, -9, snapshot.number, left, right)
    gain = np.full(len(order), len(new_links(snapshot).indices) / max(len(snapshot.known.indices), 1))
    return PairSample(table, order < len(links.candidates), weight[order], draw[order], key[order], gain)


def _unlinked(retriever: Retriever, snapshot: Snapshot, queries: Queries) -> list[tuple[Pairs, np.ndarray]]:
    """Some of the candidates, the first of them most often, and some of all other items; each with its weight."""
    seed, number, items = snapshot.dimensions.seed, snapshot.number, snapshot.dimensions.items
    near = retriever.retrieve(snapshot, queries.excluding(snapshot.known)).pairs
    chance = np.minimum(NEAR / (1 + np.arange(len(near.candidates)) - near.offsets[near.lists]), 1)
    kept = uniform(seed, -10, number, near.left, near.candidates) < chance
    far = queries.pairs((uniform(seed, -11, number, queries.ids[:, None], np.arange(FAR)) * items).astype(np.int32))
    is_near = np.isin(far.lists << 32 | far.candidates, near.lists << 32 | near.candidates)
    far = far.where(~is_near & (far.left != far.candidates) & (positions(snapshot.known, far) < 0))
    found = [(near.where(kept), 1 / chance[kept]), (far, np.full(len(far.candidates), items / FAR))]
    stayed = [positions(new_links(snapshot), own) < 0 for own, _ in found]
    return [(own.where(kept), weight[kept]) for (own, weight), kept in zip(found, stayed, strict=True)]
