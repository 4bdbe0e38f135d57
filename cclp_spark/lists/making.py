"""Making the lists of a batch of queries, in three steps: `rank` long lists, `adjust` them, and `cut` them.

Each goal is ranked once, with no rules, and a few times `top_k` entries are kept. Only where a list's rules leave too
few of those is the query ranked again, among candidates that are all allowed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cclp_spark.candidates.fusion import Candidates
from cclp_spark.kernels.arrays import Graph, Pairs, offsets_of
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.lists.eligibility import LAST, Eligibility
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.link_goals import KNOWN
from cclp_spark.lists.probability import probabilities
from cclp_spark.lists.reasons import ENTRY, NUMBER_OF, Fact
from cclp_spark.ranking.model import Model
from cclp_spark.signals.group import Batch
from cclp_spark.signals.local import LOCAL
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot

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
        return self.rows["count"] * np.isin(self.rows["fact"], [NUMBER_OF[Fact.PINNED], NUMBER_OF[Fact.NEW]])

    def taken(self, offsets: np.ndarray, rows: np.ndarray) -> Entries:
        return self._replace(offsets=offsets, rows=self.rows[rows])

    def with_field(self, name: str, values: np.ndarray) -> Entries:
        rows = self.rows.copy()
        rows[name] = values
        return self._replace(rows=rows)

    def where(self, kept: np.ndarray) -> Entries:
        return self._replace(offsets=offsets_of(kept)[self.offsets], rows=self.rows[kept])

    def with_lists(self, which: np.ndarray, others: Entries) -> Entries:
        """With other lists for the queries marked in `which`."""
        offsets, place = np.r_[self.offsets, self.offsets[-1] + others.offsets[1:]], np.arange(len(which))
        place[which] = len(which) + np.arange(which.sum())
        offsets, rows = entries_of(offsets, place)
        return self._replace(offsets=offsets, rows=np.concatenate([self.rows, others.rows])[rows])


@dataclass(frozen=True)
class Pages:
    """What a list's adjustments need to know of all its pages."""

    stickiness: float = 0
    prices: dict[int, float] = field(default_factory=dict)
    """By node."""
    new_items: dict[int, int] = field(default_factory=dict)
    """For the node of a page, the new item that takes its last place."""


@dataclass(frozen=True)
class Listing:
    """One list, for a batch of queries."""

    snapshot: Snapshot
    queries: Queries
    spec: ListSpec
    model: Model | None
    pages: Pages = field(default_factory=Pages)

    @cached_property
    def rules(self) -> Eligibility:
        return Eligibility(self.snapshot, self.spec.rules)

    @property
    def trained(self) -> Model:
        assert self.model is not None, "only a popular list has no model, and it is not ranked"
        return self.model

    def scores(self, pairs: Pairs, signals: np.ndarray) -> np.ndarray:
        return self.spec.goal.scores(self.trained, self.batch(pairs), signals)

    def batch(self, pairs: Pairs) -> Batch:
        return Batch(self.snapshot, self.queries, pairs)

    def allows(self, pairs: Pairs) -> np.ndarray:
        return self.rules.allows(pairs) & ~self.spec.goal.barred(self.batch(pairs)) & ~self.among("blocked", pairs)

    def among(self, column: str, pairs: Pairs) -> np.ndarray:
        """The pairs whose candidate is in their query's column of nodes, if it has one."""
        if self.queries.rows is None or column not in self.queries.rows.schema.names:
            return np.zeros(len(pairs.candidates), bool)
        cells = self.queries.column(column)
        offsets = offsets_of(cells.value_lengths().fill_null(0).to_numpy())
        return self.batch(pairs).places_in(offsets, np.array(cells.flatten(), np.int32)) >= 0


def long_length(spec: ListSpec) -> int:
    """A cap on exposure reaches far down."""
    return spec.rules.top_k * 3 + min(spec.rules.top_k * 3, 30) * spec.goal.has_pages


def rank(listings: Sequence[Listing], counts: Counter[str] | None = None) -> list[Entries]:
    """The long lists of the same queries, for lists with different goals whose models read the same signals."""
    candidates, found = [own.spec.candidates(own.snapshot, own.queries) for own in listings], []
    longest = max(long_length(own.spec) for own in listings)
    for listing, own, scores in zip(listings, candidates, _scores(listings, candidates, counts, longest), strict=True):
        rows, _ = first_of_each(own.pairs.offsets, -scores, long_length(listing.spec))
        entries = _described(listing, own, rows, *listing.spec.goal.scaled(own.pairs, scores))
        found.append(with_probabilities(listing, entries, entries.places < listing.spec.rules.top_k))
    return found


def with_probabilities(listing: Listing, entries: Entries, wanted: np.ndarray | bool = True) -> Entries:
    """They are costly, so an entry below the first `top_k` gets one only if rules bring it into the list."""
    if "probability" in listing.spec.columns and (lacking := wanted & (entries.rows["probability"] == 0)).any():
        model, pairs = listing.trained.probability, entries.pairs.where(lacking)
        entries.rows["probability"][lacking] = probabilities(model, listing.snapshot, pairs, listing.queries.partners)
    return entries


def adjust(listing: Listing, entries: Entries) -> Entries:
    for adjustment in ADJUSTMENTS:
        entries = adjustment(listing, entries)
    return entries


def cut(listing: Listing, entries: Entries) -> Entries:
    """Bonuses decide which entries are listed, and their scores in which order. Pins take their places."""
    entries = entries.taken(*chosen(listing, entries))
    entries = entries.taken(*listing.rules.cut(entries.pairs, entries.rows["score"], entries.pins))
    entries.rows["score"] = listing.spec.goal.shown(entries.rows["score"], entries.places)
    return entries


def chosen(listing: Listing, entries: Entries, prices: np.ndarray | float = 0) -> Graph:
    """The rows of the best `top_k` that the caps allow."""
    priority = listing.spec.goal.log_odds(entries.rows["score"]) + entries.rows["bonus"] - prices
    return listing.rules.cut(entries.pairs, priority, entries.pins)


def obey_rules(listing: Listing, entries: Entries) -> Entries:
    if not listing.spec.rules.scopes or listing.model is None:
        return entries
    entries, pins = entries.where(listing.allows(entries.pairs)), listing.rules.pins(entries.queries)[0]
    again = (np.diff(chosen(listing, entries).indptr) < listing.spec.rules.top_k) | (np.diff(pins.offsets) > 0)
    if not again.any():
        return entries
    some = replace(listing, queries=listing.queries.only(again))
    return entries.with_lists(again, _among_allowed(some, entries.scale[again]))


def boost(listing: Listing, entries: Entries) -> Entries:
    return entries.with_field(
        "score", listing.spec.goal.boosted(entries.rows["score"], listing.rules.boosts(entries.rows["other"]))
    )


def keep_steady(listing: Listing, entries: Entries) -> Entries:
    published = listing.among("published", entries.pairs)
    return entries.with_field("bonus", entries.rows["bonus"] + listing.pages.stickiness * published)


def cap_exposure(listing: Listing, entries: Entries) -> Entries:
    return entries.with_field("bonus", entries.rows["bonus"] - _looked_up(listing.pages.prices, entries.rows["other"]))


def show_new_items(listing: Listing, entries: Entries) -> Entries:
    """Each is pinned to the last place, unless it has earned a place by itself."""
    new = np.array([listing.pages.new_items.get(page, -1) for page in entries.queries.tolist()])
    if (new < 0).all():
        return entries
    listed = entries.taken(*chosen(listing, entries)).pairs
    new[listed.lists[listed.candidates == new[listed.lists]]] = -1
    entries, pages = entries.where(entries.rows["other"] != new[entries.pairs.lists]), np.flatnonzero(new >= 0)
    rows, least = np.zeros(len(pages), ENTRY), np.ones(len(new))
    np.minimum.at(least, entries.pairs.lists, entries.rows["score"])
    rows["other"], rows["score"], rows["fact"] = new[pages], least[pages], NUMBER_OF[Fact.NEW]
    rows["count"] = LAST
    return entries._replace(
        offsets=entries.offsets + offsets_of(new >= 0), rows=np.insert(entries.rows, entries.offsets[pages], rows)
    )


ADJUSTMENTS: list[Callable[[Listing, Entries], Entries]] = [
    obey_rules,
    boost,
    keep_steady,
    cap_exposure,
    show_new_items,
]


def _looked_up(values: dict[int, float], nodes: np.ndarray) -> np.ndarray:
    return np.append(list(values.values()), 0)[pd.Index(list(values), np.int64).get_indexer(nodes)]


def _among_allowed(listing: Listing, scale: np.ndarray) -> Entries:
    """Sources search more widely, the fewer items are eligible. Pins and popular items join what they find."""
    rules, spec, ids = listing.rules, listing.spec, listing.queries.ids
    widening = int(np.clip(2 / max(rules.eligible.mean(), 1e-9), 3, MOST_WIDENING))
    found = spec.candidates(listing.snapshot, listing.queries, widening, listing.allows)
    (pins, ranks), popular = rules.pins(ids), len(spec.retriever.sources) - 1
    candidates = found.joined(pins, popular).joined(rules.fill(ids, 2 * spec.rules.top_k, listing.allows), popular)
    pairs, scores = candidates.pairs, _scores([listing], [candidates])[0]
    pinned = np.append(ranks, 0)[listing.batch(pairs).places_in(*pins.rows)]
    rows, places = first_of_each(pairs.offsets, -scores, len(scores))
    is_listed = np.isin(rows, rules.cut(pairs, scores, pinned).indices)  # caps and pins may reach far down
    rows = rows[is_listed | (places < long_length(spec))]
    entries = _described(listing, candidates, rows, *spec.goal.scaled(pairs, scores, scale))
    is_pin = pinned[rows] > 0
    entries.rows["fact"][is_pin], entries.rows["count"][is_pin] = NUMBER_OF[Fact.PINNED], pinned[rows][is_pin]
    return entries


def _scores(
    listings: Sequence[Listing], candidates: Sequence[Candidates], counts: Counter[str] | None = None, kept: int = 0
) -> list[np.ndarray]:
    """A known link is not scored, and comes first. If only the best are `kept`, others may get minus infinity."""
    scored = [found.origins != KNOWN for found in candidates]
    asked = [found.pairs.where(own) for found, own in zip(candidates, scored, strict=True)]
    scores = [np.full(len(own), np.inf) for own in scored]
    if all(all(map(np.array_equal, pairs, asked[0])) for pairs in asked[1:]):
        table, shortlist = _shortlisted_signals(listings[0], asked[0], kept, counts)
        tables, asked = [table] * len(asked), [asked[0].where(shortlist)] * len(asked)
        for own, is_scored in zip(scores, scored, strict=True):
            own[is_scored] = -np.inf
            is_scored[is_scored.nonzero()] = shortlist
    else:
        tables = _shared_signals(listings[0], asked, counts)
    for i, listing in enumerate(listings):
        scores[i][scored[i]] = listing.scores(asked[i], tables[i])
    return scores


def _shortlisted_signals(
    listing: Listing, pairs: Pairs, kept: int, counts: Counter[str] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The signals of the pairs that may be among the best `kept`, and which pairs those are.

    In a large catalogue the linear programs would be half of all work, so they are solved only for the pairs that
    rank best without them.
    """
    snapshot, queries, signals = listing.snapshot, listing.queries, listing.trained.signals
    costly = np.isin(signals.names, LOCAL.signals)
    is_worth_it = kept and snapshot.dimensions.compact and LOCAL.affordable(listing.batch(pairs))
    if not is_worth_it or costly.sum() < len(LOCAL.signals) or costly.all() or listing.trained.is_fallback:
        return signals.compute(snapshot, queries, pairs, counts), np.ones(len(pairs.candidates), bool)
    table = np.full((len(pairs.candidates), len(costly)), np.nan, np.float32)
    table[:, ~costly] = signals.only(~costly).compute(snapshot, queries, pairs)
    shortlist = np.zeros(len(table), bool)
    shortlist[first_of_each(pairs.offsets, -listing.scores(pairs, table), kept)[0]] = True
    table = table[shortlist]
    table[:, costly] = signals.only(costly).compute(snapshot, queries, pairs.where(shortlist), counts)
    return table, shortlist


def _shared_signals(listing: Listing, asked: list[Pairs], counts: Counter[str] | None) -> list[np.ndarray]:
    """The signals of several lists' pairs. A pair that is in more than one is computed once."""
    keys = [pairs.left.astype(np.int64) << 32 | pairs.candidates for pairs in asked]
    distinct, rows = np.unique(np.concatenate(keys), return_inverse=True)
    pairs = Pairs.of(distinct >> 32, distinct & 0xFFFFFFFF)
    table = listing.trained.signals.compute(listing.snapshot, listing.queries, pairs, counts)
    return [table[own] for own in np.split(rows, np.cumsum(list(map(len, keys)))[:-1])]


def _described(listing: Listing, found: Candidates, rows: np.ndarray, scores: np.ndarray, scale: np.ndarray) -> Entries:
    """These rows of the candidates, which come list by list."""
    offsets = offsets_of(np.bincount(found.pairs.lists[rows], minlength=len(listing.queries)))
    top, entries = Pairs(listing.queries.ids, offsets, found.pairs.candidates[rows]), np.zeros(len(rows), ENTRY)
    columns = {"other": top.candidates, "score": scores[rows], "origin": found.origins[rows], "fact": np.array(-1)}
    for name, column in (columns | listing.spec.goal.facts(listing.batch(top))).items():
        entries[name] = column
    return Entries(top.queries, offsets, entries, scale)
