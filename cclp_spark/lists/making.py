"""Making the lists of a batch of queries, in three steps: `rank` long lists, `adjust` them, and `cut` them.

Each goal is ranked once, with no rules, and a few times `top_k` entries are kept. Only where a list's rules leave too
few of those is the query ranked again, among candidates that are all allowed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cclp_spark.candidates.fusion import Candidates
from cclp_spark.kernels.arrays import Pairs, offsets_of
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.lists.eligibility import Eligibility
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.link_goals import KNOWN
from cclp_spark.lists.reasons import ENTRY, NUMBER_OF, Fact
from cclp_spark.ranking.model import Model
from cclp_spark.signals.group import Batch
from cclp_spark.signals.registry import SignalSet
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot

LONG_LISTS = 3  # times `top_k`
MOST_WIDENING = 8


class Entries(NamedTuple):
    """Query i has rows[offsets[i]:offsets[i + 1]] of `ENTRY`, the best first."""

    queries: np.ndarray
    offsets: np.ndarray
    rows: np.ndarray
    scale: np.ndarray  # of each query's scores: see `Goal.scaled`

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.queries, self.offsets, self.rows["other"].copy())

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.rows)) - np.repeat(self.offsets[:-1], np.diff(self.offsets))

    @property
    def pins(self) -> np.ndarray:
        """Each entry's rank as a pin, or 0."""
        return self.rows["count"] * (self.rows["fact"] == NUMBER_OF[Fact.PINNED])

    def where(self, kept: np.ndarray) -> Entries:
        return self._replace(offsets=offsets_of(kept)[self.offsets], rows=self.rows[kept])

    def with_lists(self, which: np.ndarray, others: Entries) -> Entries:
        """With other lists for the queries marked in `which`."""
        offsets, place = np.r_[self.offsets, self.offsets[-1] + others.offsets[1:]], np.arange(len(which))
        place[which] = len(which) + np.arange(which.sum())
        offsets, rows = entries_of(offsets, place)
        return self._replace(offsets=offsets, rows=np.concatenate([self.rows, others.rows])[rows])


@dataclass(frozen=True)
class Listing:
    """One list, for a batch of queries."""

    snapshot: Snapshot
    queries: Queries
    spec: ListSpec
    model: Model

    @cached_property
    def rules(self) -> Eligibility:
        return Eligibility(self.snapshot, self.spec.rules)

    def batch(self, pairs: Pairs) -> Batch:
        return Batch(self.snapshot, self.queries, pairs)


def long_length(top_k: int) -> int:
    return LONG_LISTS * top_k


def rank(listings: Sequence[Listing], counts: Counter[str] | None = None) -> list[Entries]:
    """The long lists of the same queries, for lists with different goals."""
    candidates, found = [own.spec.candidates(own.snapshot, own.queries) for own in listings], []
    for listing, own, scores in zip(listings, candidates, _scores(listings, candidates, counts), strict=True):
        rows, _ = first_of_each(own.pairs.offsets, -scores, long_length(listing.spec.rules.top_k))
        found.append(_described(listing, own, rows, *listing.spec.goal.scaled(own.pairs, scores)))
    return found


def adjust(listing: Listing, entries: Entries) -> Entries:
    for adjustment in ADJUSTMENTS:
        entries = adjustment(listing, entries)
    return entries


def cut(listing: Listing, entries: Entries) -> Entries:
    """The first `top_k` that the caps allow, with pins in their places."""
    offsets, rows = listing.rules.cut(entries.pairs, np.zeros(len(entries.rows)), entries.pins)
    entries = entries._replace(offsets=offsets, rows=entries.rows[rows])
    entries.rows["score"] = listing.spec.goal.shown(entries.rows["score"], entries.places)
    return entries


def obey_rules(listing: Listing, entries: Entries) -> Entries:
    if not listing.spec.rules.scopes:
        return entries
    entries, pins = entries.where(listing.rules.allows(entries.pairs)), listing.rules.pins(entries.queries)[0]
    again = (np.diff(cut(listing, entries).offsets) < listing.spec.rules.top_k) | (np.diff(pins.offsets) > 0)
    if not again.any():
        return entries
    some = replace(listing, queries=listing.queries.only(again))
    return entries.with_lists(again, _among_allowed(some, entries.scale[again]))


ADJUSTMENTS: list[Callable[[Listing, Entries], Entries]] = [obey_rules]


def _among_allowed(listing: Listing, scale: np.ndarray) -> Entries:
    """Sources search more widely, the fewer items are eligible. Pins and popular items join what they find."""
    rules, spec, ids = listing.rules, listing.spec, listing.queries.ids
    widening = int(np.clip(2 / max(rules.eligible.mean(), 1e-9), 3, MOST_WIDENING))
    found = spec.candidates(listing.snapshot, listing.queries, widening, rules.allows)
    (pins, ranks), popular = rules.pins(ids), len(spec.retriever.sources) - 1
    candidates = found.joined(pins, popular).joined(rules.fill(ids, 2 * spec.rules.top_k), popular)
    pairs, scores = candidates.pairs, _scores([listing], [candidates])[0]
    pinned = np.append(ranks, 0)[listing.batch(pairs).places_in(*pins.rows)]
    rows, places = first_of_each(pairs.offsets, -scores, len(scores))
    is_listed = np.isin(rows, rules.cut(pairs, scores, pinned).indices)  # caps and pins may reach far down
    rows = rows[is_listed | (places < long_length(spec.rules.top_k))]
    entries = _described(listing, candidates, rows, *spec.goal.scaled(pairs, scores, scale))
    is_pin = pinned[rows] > 0
    entries.rows["fact"][is_pin], entries.rows["count"][is_pin] = NUMBER_OF[Fact.PINNED], pinned[rows][is_pin]
    return entries


def _scores(
    listings: Sequence[Listing], candidates: Sequence[Candidates], counts: Counter[str] | None = None
) -> list[np.ndarray]:
    """A known link is not scored, and comes first."""
    scored = [found.origins != KNOWN for found in candidates]
    scores = [np.full(len(kept), np.inf) for kept in scored]
    for signals in {own.model.signals for own in listings}:
        asked = {
            i: candidates[i].pairs.where(scored[i]) for i, own in enumerate(listings) if own.model.signals == signals
        }
        tables = _shared_signals(listings[0], signals, list(asked.values()), counts)
        for (i, pairs), table in zip(asked.items(), tables, strict=True):
            scores[i][scored[i]] = listings[i].spec.goal.scores(listings[i].model, listings[i].batch(pairs), table)
    return scores


def _shared_signals(
    listing: Listing, signals: SignalSet, asked: list[Pairs], counts: Counter[str] | None
) -> list[np.ndarray]:
    """The signals of several lists' pairs. A pair that is in more than one is computed once."""
    if all(all(map(np.array_equal, pairs, asked[0])) for pairs in asked[1:]):
        return [signals.compute(listing.snapshot, listing.queries, asked[0], counts)] * len(asked)
    keys = [pairs.left.astype(np.int64) << 32 | pairs.candidates for pairs in asked]
    distinct, rows = np.unique(np.concatenate(keys), return_inverse=True)
    table = signals.compute(listing.snapshot, listing.queries, Pairs.of(distinct >> 32, distinct & 0xFFFFFFFF), counts)
    return [table[own] for own in np.split(rows, np.cumsum(list(map(len, keys)))[:-1])]


def _described(listing: Listing, found: Candidates, rows: np.ndarray, scores: np.ndarray, scale: np.ndarray) -> Entries:
    """These rows of the candidates, which come list by list."""
    offsets = offsets_of(np.bincount(found.pairs.lists[rows], minlength=len(listing.queries)))
    top, entries = Pairs(listing.queries.ids, offsets, found.pairs.candidates[rows]), np.zeros(len(rows), ENTRY)
    columns = {"other": top.candidates, "score": scores[rows], "origin": found.origins[rows], "fact": np.array(-1)}
    for name, column in (columns | listing.spec.goal.facts(listing.batch(top))).items():
        entries[name] = column
    return Entries(top.queries, offsets, entries, scale)
