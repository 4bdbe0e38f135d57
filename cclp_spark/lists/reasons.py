"""Why a candidate is on a served list, as a fact that a merchandiser can check."""

from __future__ import annotations

import re
from collections import Counter
from enum import Enum

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F

from cclp_spark.graph.sequence_rows import BASKETS
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Pairs, offsets_of, positions
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.signals import borrowed, paths
from cclp_spark.signals.block import Batch
from cclp_spark.signals.settings import LocalLearningSettings
from cclp_spark.store.sequences import query_sums, statistics, trending
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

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


def facts_of(snapshot: Snapshot, pairs: Pairs, baskets: bool) -> dict[str, np.ndarray]:
    """The strongest fact about each pair. Columns out: fact, count, via."""
    batch = Batch(snapshot, pairs, LocalLearningSettings(), Counter())
    has_events = bool(snapshot.dimensions.targets)
    evidence = _from_events(batch, baskets) if has_events else _from_links(batch)
    if snapshot.dimensions.has_tokens:
        shared = _shared_tokens(batch)
        evidence.append((Fact.FEATURES, shared > 0, shared))
    evidence.append((Fact.POPULAR, np.ones(len(batch.right), bool), _places(snapshot, has_events)[batch.right]))
    facts, holds, values = zip(*evidence, strict=True)
    first = np.argmax(holds, axis=0)
    value = np.array(values, np.int32)[first, np.arange(len(first))]
    numbers = np.array([NUMBER_OF[fact] for fact in facts], np.int32)[first]
    return {"fact": numbers, "count": value, "via": np.where(np.isin(numbers, _naming("{via}")), value, batch.left)}


def in_words() -> Column:
    """Columns in: fact, count, and via as the item's name."""
    # Looking the words up keeps Spark's generated code short. The JVM would leave a long method uncompiled.
    fact, count = F.col("fact").cast("int"), F.col("count")
    before, after = zip(*((*re.split(r"{n}|{via}", own.value), "")[:2] for own in Fact), strict=True)
    singular, plural = (F.array(*(F.lit(words.format(s=s)) for words in after))[fact] for s in ("", "s"))
    number = F.when(count < 1000, count.cast("string")).otherwise(F.format_number(count, 0))  # which is slow
    value = F.when(fact.isin(_naming("{n}")), number).when(fact.isin(_naming("{via}")), F.col("via")).otherwise("")
    return F.concat(F.array(*map(F.lit, before))[fact], value, F.when(count == 1, singular).otherwise(plural))


def _naming(field: str) -> list[int]:
    return [number for fact, number in NUMBER_OF.items() if field in fact.value]


def _from_events(batch: Batch, baskets: bool) -> list[Evidence]:
    snapshot, rows = batch.snapshot, query_sums(batch.snapshot)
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
    steps, via = _lent(batch, borrowed.two_steps(snapshot))
    if snapshot.dimensions.has_features:
        alike, lookalike = _lent(batch, borrowed.by_lookalikes(snapshot))
        evidence.append((Fact.LOOKALIKE, alike > steps, lookalike))
    return [*evidence, (Fact.TWO_STEPS, steps > 0, via)]


def _lent(batch: Batch, found: borrowed.Borrowed) -> tuple[np.ndarray, np.ndarray]:
    places = batch.places_in(found.rows.indptr, found.rows.indices)
    return np.append(found.rows.values, 0)[places], np.append(found.via, 0)[places]


def _from_links(batch: Batch) -> list[Evidence]:
    columns = paths.compute(batch)
    common = np.rint(np.expm1(columns["common_neighbours"]))
    return [
        (Fact.LINKED, positions(batch.snapshot.known, batch.pairs) >= 0, common),
        (Fact.NEIGHBOURS, common > 0, common),
    ]


def _shared_tokens(batch: Batch) -> np.ndarray:
    tokens = batch.snapshot.store.features.tokens
    offsets, entries = entries_of(tokens.indptr, batch.right)
    return np.diff(offsets_of(positions(tokens, Pairs(batch.left, offsets, tokens.indices[entries])) >= 0)[offsets])


@mapped
def _places(snapshot: Snapshot, has_events: bool) -> np.ndarray:
    return (1 + np.argsort(trending(snapshot) if has_events else snapshot.by_popularity)).astype(np.int32)
