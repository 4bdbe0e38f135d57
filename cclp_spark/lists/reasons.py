"""Why a candidate is on a served list, as a fact that a merchandiser can check."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.graph.sequence_counts import BASKETS
from cclp_spark.kernels.arrays import positions
from cclp_spark.kernels.counts import UNKNOWN
from cclp_spark.signals import indirect, structure
from cclp_spark.signals.factors import AUDIENCES
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.signals.searching import likeness_kinds
from cclp_spark.store.sequences import query_sums, trending
from cclp_spark.store.snapshot import OpenStore

# An entry of a list. Its `count` is its fact's number or item, or the rank of a pin. Adjustments add to its `bonus`.
# Its `probability` is 0 until it is asked for.
ENTRY = np.dtype(
    [
        ("other", "i4"),
        ("score", "f8"),
        ("origin", "i1"),
        ("fact", "i1"),
        ("count", "i4"),
        ("bonus", "f4"),
        ("probability", "f4"),
    ]
)
DAYS_SHIFT = 16  # where a fact has days too, they are above its count
ALIKE, FAINTLY_ALIKE = 0.3, 0.1  # the least cosines that are called similar, and somewhat so
WELL_KNOWN = 20  # the places by popularity that explain a pair better than one user does


class Fact(Enum):
    """{n} is an exact count, {s} its plural, and {via} another item. A fact has at most one of {n} and {via}.

    Long lists store a fact by its place here, so a new one goes last.
    """

    NEXT = "{verb} next by {n} user{s}"
    BOTH = "{n} user{s} {verb} both"
    SAME_USERS = "{verb} by the same users"
    BASKET = "in the same basket {n} time{s}"
    SAME_BASKETS = "{verb} in the same baskets"
    LOOKALIKE = "goes with {via}, a similar item"
    TWO_STEPS = "goes with other items that this item's users {verb}"
    LINKED = "linked, with {n} neighbour{s} in common"
    NEIGHBOURS = "{n} neighbour{s} in common"
    FEATURES = "similar features"
    POPULAR = "popular"
    PINNED = "pinned"
    NEW = "new, and similar to this item"
    HAD = "{verb} {n} time{s}"
    HAD_LATELY = "{verb} {n} time{s}, last within a day"
    HAD_A_DAY_AGO = "{verb} {n} time{s}, last 1 day ago"
    HAD_DAYS_AGO = "{verb} {n} time{s}, last {days} days ago"
    BECAUSE = "because they {verb} {via}"
    LIKE_THEIRS = "similar to {via}, which they {verb}"
    FOLLOWS_THEIRS = "goes with what they {verb}"
    FAINT_FEATURES = "somewhat similar features"
    AUDIENCE = "has a similar audience"


NUMBER_OF = {fact: number for number, fact in enumerate(Fact)}
Evidence = tuple[Fact, np.ndarray, np.ndarray]  # a fact, the pairs for which it holds, and its count or item


def facts_of(batch: Batch, evidence: list[Evidence]) -> Columns:
    """The first fact that holds of each pair. Columns out: fact, count."""
    facts, holds, values = zip(*evidence, (Fact.POPULAR, np.ones(len(batch.right), bool), batch.right), strict=True)
    first = np.argmax(holds, axis=0)
    numbers = np.array([NUMBER_OF[fact] for fact in facts])
    return {"fact": numbers[first], "count": np.array(values, np.int32)[first, np.arange(len(first))]}


def in_words(entries: np.ndarray, store: OpenStore, sources: Sequence[str]) -> pa.Array:
    """The reason of each entry. One with no fact has that of the source that proposed it."""
    fact, names_item = entries["fact"].astype(np.int64), np.isin(entries["fact"], _naming("{via}"))
    count = np.where(fact < 0, entries["origin"], entries["count"] * np.isin(fact, _naming("{n}")))
    verb = store.dimensions.verb or "opened"
    distinct, which = np.unique(fact << 32 | count, return_inverse=True)
    texts = [
        sources[n] if number < 0 else _worded(list(Fact)[number], n, verb)
        for number, n in zip((distinct >> 32).tolist(), (distinct & 0xFFFFFFFF).tolist(), strict=True)
    ]
    before, after = (pa.array([text.partition("\0")[side] for text in texts], pa.string()) for side in (0, 2))
    titles = store.texts("title").take(pa.array(entries["count"], mask=~names_item)).cast(pa.string()).fill_null("")
    return pc.binary_join_element_wise(before.take(which), titles, after.take(which), "")


def _worded(fact: Fact, count: int, verb: str) -> str:
    days, count = divmod(count, 1 << DAYS_SHIFT) if fact is Fact.HAD_DAYS_AGO else (0, count)
    return fact.value.format(n=f"{count:,}", s="s" * (count != 1), days=f"{days:,}", via="\0", verb=verb)


def sources_of(entries: np.ndarray, known: np.ndarray) -> pa.Array:
    kind = np.where(known, 0, 1 + (entries["fact"] == NUMBER_OF[Fact.POPULAR]))
    return pa.array(["known", "predicted", "popular"]).take(kind)


def _naming(field: str) -> list[int]:
    return [number for fact, number in NUMBER_OF.items() if field in fact.value]


def from_events(batch: Batch, baskets: bool) -> list[Evidence]:
    """What several users did comes first. What one did is said only if nothing else explains the pair."""
    snapshot, rows = batch.snapshot, query_sums(batch.snapshot, batch.queries)
    places = batch.places_in(rows.indptr, rows.indices)
    counts = rows.counts[places].astype(np.int64)
    is_unknown, (both, went, together) = counts == UNKNOWN, (counts * (counts != UNKNOWN)).T
    went = went * (4 * went**2 >= both)  # or else the larger count says more
    counted = [(Fact.BASKET, together)] * baskets + [(Fact.NEXT, went), (Fact.BOTH, both)]
    uncounted = [(Fact.SAME_BASKETS, is_unknown[:, 2] & (rows.sums[places, BASKETS] > 0), both)] if baskets else []
    uncounted.append((Fact.SAME_USERS, is_unknown[:, 0] & (places >= 0), both))
    evidence = [*((fact, count > 1, count) for fact, count in counted), *uncounted]
    steps, _ = _by_way_of(batch, indirect.two_steps(snapshot, batch.queries))
    likeness = _likeness(batch)
    evidence += [(Fact.FEATURES, own >= ALIKE, both) for own in likeness]
    for kind in likeness_kinds(snapshot.dimensions):
        alike, lookalike = _by_way_of(batch, indirect.by_lookalikes(snapshot, batch.queries, kind))
        evidence.append((Fact.LOOKALIKE, alike > steps, lookalike))
    evidence.append((Fact.POPULAR, np.isin(batch.right, trending(snapshot)[:WELL_KNOWN]), both))
    evidence += [*((fact, count > 0, count) for fact, count in counted), (Fact.TWO_STEPS, steps > 0, both)]
    is_audience = AUDIENCES.compute(batch)["factors_cosine"] >= ALIKE
    faint = [(Fact.FAINT_FEATURES, own >= FAINTLY_ALIKE, both) for own in likeness]
    return [*evidence, *faint, (Fact.AUDIENCE, is_audience, both)]


def _by_way_of(batch: Batch, found: indirect.IndirectSteps) -> tuple[np.ndarray, np.ndarray]:
    places = batch.places_in(found.rows.indptr, found.rows.indices)
    return np.append(found.rows.values, 0)[places], np.append(found.via, 0)[places]


def from_links(batch: Batch) -> list[Evidence]:
    columns = structure.PATHS.compute(batch)
    common = np.rint(np.expm1(columns["common_neighbours"]))
    return [
        (Fact.LINKED, positions(batch.snapshot.known, batch.pairs) >= 0, common),
        (Fact.NEIGHBOURS, common > 0, common),
        *((Fact.FEATURES, own >= ALIKE, common) for own in _likeness(batch)),
    ]


def _likeness(batch: Batch) -> list[np.ndarray]:
    return [indirect.cosines(batch.snapshot, batch.pairs, kind) for kind in likeness_kinds(batch.snapshot.dimensions)]
