"""Why a candidate is on a served list, as a fact that a merchandiser can check."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.graph.sequence_counts import BASKETS
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Pairs, offsets_of, positions
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.signals import indirect, structure
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.store.sequences import query_sums, statistics
from cclp_spark.store.snapshot import OpenStore

# An entry of a list. Its `count` is its fact's number or item, or the rank of a pin.
ENTRY = np.dtype([("other", "i4"), ("score", "f8"), ("origin", "i1"), ("known", "?"), ("fact", "i1"), ("count", "i4")])
EXACT_BASKETS = 20  # a larger count may have lost the far end of a long basket


class Fact(Enum):
    """{n} is a count, {s} its plural, and {via} another item. A fact has at most one of {n} and {via}."""

    NEXT = "opened next by {n} user{s}"
    NEXT_AT_LEAST = "opened next by at least {n} user{s}"
    BOTH = "{n} user{s} opened both"
    BOTH_AT_LEAST = "at least {n} user{s} opened both"
    BASKET = "in the same basket {n} time{s}"
    BASKET_ABOUT = "in the same basket about {n} time{s}"
    LOOKALIKE = "this item is like {via}, whose users went here"
    TWO_STEPS = "users of this item opened {via}, whose users went here"
    LINKED = "linked, with {n} neighbour{s} in common"
    NEIGHBOURS = "{n} neighbour{s} in common"
    FEATURES = "{n} feature{s} in common"
    POPULAR = "number {n} by popularity"
    PINNED = "pinned"


NUMBER_OF = {fact: number for number, fact in enumerate(Fact)}
Evidence = tuple[Fact, np.ndarray, np.ndarray]  # a fact, the pairs for which it holds, and its count or item


def facts_of(batch: Batch, evidence: list[Evidence], by_popularity: np.ndarray) -> Columns:
    """The first fact that holds of each pair. Columns out: fact, count, known."""
    if batch.snapshot.dimensions.has_tokens:
        shared = _shared_tokens(batch)
        evidence = [*evidence, (Fact.FEATURES, shared > 0, shared)]
    places = batch.snapshot.unpacker.arrays("places", lambda: (1 + np.argsort(by_popularity)).astype(np.int32))
    facts, holds, values = zip(
        *evidence, (Fact.POPULAR, np.ones(len(batch.right), bool), places[batch.right]), strict=True
    )
    first = np.argmax(holds, axis=0)
    value = np.array(values, np.int32)[first, np.arange(len(first))]
    numbers = np.array([NUMBER_OF[fact] for fact in facts], np.int32)[first]
    known = positions(batch.snapshot.known, batch.pairs) >= 0
    return {"fact": numbers, "count": value, "known": known}


def in_words(entries: np.ndarray, store: OpenStore, sources: Sequence[str]) -> pa.Array:
    """The reason of each entry. One with no fact has that of the source that proposed it."""
    fact, names_item = entries["fact"].astype(np.int64), np.isin(entries["fact"], _naming("{via}"))
    count = np.where(fact < 0, entries["origin"], entries["count"] * np.isin(fact, _naming("{n}")))
    distinct, which = np.unique(fact << 32 | count, return_inverse=True)
    texts = [
        sources[n] if number < 0 else list(Fact)[number].value.format(n=f"{n:,}", s="s" * (n != 1), via="\0")
        for number, n in zip((distinct >> 32).tolist(), (distinct & 0xFFFFFFFF).tolist(), strict=True)
    ]
    before, after = (pa.array([text.partition("\0")[side] for text in texts], pa.string()) for side in (0, 2))
    titles = store.texts("title").take(pa.array(entries["count"], mask=~names_item)).cast(pa.string()).fill_null("")
    return pc.binary_join_element_wise(before.take(which), titles, after.take(which), "")


def sources_of(entries: np.ndarray) -> pa.Array:
    kind = np.where(entries["known"], 0, 1 + (entries["fact"] == NUMBER_OF[Fact.POPULAR]))
    return pa.array(["known", "predicted", "popular"]).take(kind)


def _naming(field: str) -> list[int]:
    return [number for fact, number in NUMBER_OF.items() if field in fact.value]


def from_events(batch: Batch, baskets: bool) -> list[Evidence]:
    snapshot, rows = batch.snapshot, query_sums(batch.snapshot, batch.queries)
    places, partial = batch.places_in(rows.indptr, rows.indices), statistics(snapshot)[sq.PARTIAL, batch.left]
    went, both = rows.users_next[places], np.maximum(rows.users_both[places], places >= 0)
    telling = (went > 0) & (4 * went.astype(np.int64) ** 2 >= both)  # or else the larger count says more
    evidence = [
        (Fact.NEXT, telling & (partial < sq.SAMPLED), went),
        (Fact.NEXT_AT_LEAST, telling, went),
        (Fact.BOTH, (both > 0) & (partial == 0), both),
        (Fact.BOTH_AT_LEAST, both > 0, both),
    ]
    if baskets:
        times = np.rint(rows.sums[places, BASKETS])
        exact = (times > 0) & (times < EXACT_BASKETS) & (partial < sq.SAMPLED)
        evidence = [(Fact.BASKET, exact, times), (Fact.BASKET_ABOUT, times > 0, times), *evidence]
    steps, via = _by_way_of(batch, indirect.two_steps(snapshot, batch.queries))
    if snapshot.dimensions.has_features:
        alike, lookalike = _by_way_of(batch, indirect.by_lookalikes(snapshot, batch.queries))
        evidence.append((Fact.LOOKALIKE, alike > steps, lookalike))
    return [*evidence, (Fact.TWO_STEPS, steps > 0, via)]


def _by_way_of(batch: Batch, found: indirect.IndirectSteps) -> tuple[np.ndarray, np.ndarray]:
    places = batch.places_in(found.rows.indptr, found.rows.indices)
    return np.append(found.rows.values, 0)[places], np.append(found.via, 0)[places]


def from_links(batch: Batch) -> list[Evidence]:
    columns = structure.PATHS.compute(batch)
    common = np.rint(np.expm1(columns["common_neighbours"]))
    return [
        (Fact.LINKED, positions(batch.snapshot.known, batch.pairs) >= 0, common),
        (Fact.NEIGHBOURS, common > 0, common),
    ]


def _shared_tokens(batch: Batch) -> np.ndarray:
    tokens = batch.snapshot.store.features.tokens
    offsets, entries = entries_of(tokens.indptr, batch.right)
    return np.diff(offsets_of(positions(tokens, Pairs(batch.left, offsets, tokens.indices[entries])) >= 0)[offsets])
