"""A list's rules, applied to pairs in a task."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cclp_spark.candidates.fusion import Allows
from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, offsets_of, positions
from cclp_spark.kernels.rules import MISSING, cut_lists, fill_lists
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.lists.pair_rule import pair_rule
from cclp_spark.lists.settings import Rules, stored_name
from cclp_spark.store.snapshot import OpenStore, Snapshot
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import mapped

MOST_TRIED = 2_000
UNRANKED = 2**30  # the rank of a pin that states none
LAST = UNRANKED + 1  # that of one which gives way to all other pins, and takes the last place


class Fillers(NamedTuple):
    """Items are in one group if they have the same values in the columns of `same`."""

    group_of: np.ndarray
    offsets: np.ndarray
    members: np.ndarray  # the eligible ones, the most popular first


@dataclass(frozen=True)
class Eligibility:
    snapshot: Snapshot
    rules: Rules

    def objections(self, pairs: Pairs) -> Iterator[tuple[str, np.ndarray]]:
        """Each rule that a single pair can break, in words, and the pairs that do."""
        store, left, right = self.snapshot.store, pairs.left, pairs.candidates
        of_items = self.rules.own.asker == "item"
        yield "it is the item itself", (left == right) & of_items
        if not self.rules.known_links:
            yield "it is already linked", positions(self.snapshot.known, pairs) >= 0
        for scope, own in self.rules.scopes.items():
            if own.pair:
                yield f"the pair does not meet {scope}.pair ({own.pair})", ~self._meet(own.pair, f"{scope}.pair", pairs)
            if own.blocks and of_items:
                yield (
                    f"{scope}.blocks names the pair",
                    positions(Graph(*_pairs(store, f"{scope}.blocks")[:2]), pairs) >= 0,
                )
            if own.needs_a_row:
                rule = f"{scope}.only ({own.only})" if own.only else f"{scope}.in_catalogue"
                yield f"it does not meet {rule}", ~_meets(store, stored_name("only", scope))[right]
            for kind in ("same", "different"):
                for column in getattr(own, kind):
                    codes = _codes(store, stored_name("value", column))
                    equal = (codes[left] == codes[right]) & (codes[left] != MISSING)
                    yield (
                        f"{scope}.{kind} asks for {'the same' if kind == 'same' else 'another'} {column}",
                        equal != (kind == "same"),
                    )

    def allows(self, pairs: Pairs) -> np.ndarray:
        return ~np.logical_or.reduce([broken for _, broken in self.objections(pairs)])

    def pins(self, queries: np.ndarray) -> tuple[Pairs, np.ndarray]:
        """The pins of these queries that break no rule, and their ranks."""
        pairs, ranks = self._all_pins(queries)
        kept = self.allows(pairs) & ~self._beyond(ranks)
        return pairs.where(kept), ranks[kept]

    def skipped_pins(self) -> list[tuple[str, int, int, int]]:
        """For each cause: the pins that it stops, and the two ends of one."""
        pairs, ranks = self._all_pins(np.arange(self.snapshot.dimensions.items, dtype=np.int32))
        causes, stopped = [*self.objections(pairs), ("its rank is beyond top_k", self._beyond(ranks))], []
        left = ~np.logical_or.reduce([broken for _, broken in causes])
        over = left.copy()
        over[np.flatnonzero(left)[self.cut(pairs.where(left), np.zeros(left.sum()), ranks[left]).indices]] = False
        for why, broken in [*causes, ("at_most or top_k leaves no room", over)]:
            stopped += [
                (why, int(broken.sum()), int(pairs.left[at]), int(pairs.candidates[at]))
                for at in np.flatnonzero(broken)[:1]
            ]
        return stopped

    def cut(self, pairs: Pairs, scores: np.ndarray, pinned: np.ndarray) -> Graph:
        """The rows of each list, in order. `pinned` is each pair's rank as a pin, or 0. Ties keep their order."""
        if not pinned.any() and not len(self._caps):
            rows, _ = first_of_each(pairs.offsets, -scores, self.rules.top_k)
            return Graph(offsets_of(np.minimum(np.diff(pairs.offsets), self.rules.top_k)), rows)
        order = np.lexsort((-scores, np.where(pinned > 0, pinned, LAST + 1), pairs.lists))
        wished = (pinned * (pinned != UNRANKED))[order].astype(np.int32)
        ordered = pairs._replace(candidates=pairs.candidates[order])
        offsets, rows = cut_lists(ordered, wished, self._columns("at_most"), self._caps, self.rules.top_k)
        return Graph(offsets, order[rows])

    def fill(self, queries: np.ndarray, width: int, allows: Allows) -> Pairs:
        """Popular items that make a full list, if the catalogue holds one."""
        snapshot = self.snapshot
        if self.rules.own.asker != "item" or any(own.pair for own in self.rules.scopes.values()):
            tried = snapshot.by_popularity[self.eligible[snapshot.by_popularity]][:MOST_TRIED]  # no index can help
            pairs = Pairs(queries, np.arange(len(queries) + 1) * len(tried), np.tile(tried, len(queries)))
            pairs = pairs.where(allows(pairs))
            return pairs.where(np.arange(len(pairs.candidates)) - pairs.offsets[pairs.lists] < 4 * width)
        fillers = snapshot.unpacker.arrays(f"fillers-{self.rules.key}-{self._known_name}", self._fillers, Fillers)
        given = Graph(*fillers[1:]), self._known, self._blocked, self._columns("different"), self._columns("at_most")
        best = fill_lists(queries, fillers.group_of[queries], *given, self._caps, width)
        return Pairs(queries, offsets_of((best >= 0).sum(axis=1)), best[best >= 0])

    def cap_reached(self, candidate: int, listed: np.ndarray) -> str | None:
        for column, codes, cap in zip(self.rules.columns("at_most"), self._columns("at_most"), self._caps, strict=True):
            if codes[candidate] != MISSING and np.count_nonzero(codes[listed] == codes[candidate]) >= cap:
                return f"at_most allows {cap} with its {column}, and the list has them"
        return None

    def boosts(self, nodes: np.ndarray) -> np.ndarray:
        """The logarithm of each item's factor."""
        met = (
            np.log(factor) * _meets(self.snapshot.store, stored_name("boost", own))[nodes]
            for own, factor in self.rules.boosts
        )
        return sum(met, np.zeros(len(nodes)))

    def _meet(self, condition: str, setting: str, pairs: Pairs) -> np.ndarray:
        def operand(end: str, column: str) -> pa.Array:
            values = values_of(self.snapshot.store, stored_name("operand", column))
            return values.take(pairs.left if end == "item" else pairs.candidates)

        return pair_rule(condition, setting).holds(operand).to_numpy(zero_copy_only=False)

    @cached_property
    def eligible(self) -> np.ndarray:
        names = [stored_name("only", scope) for scope, own in self.rules.scopes.items() if own.needs_a_row]
        met = [_meets(self.snapshot.store, name) for name in names]
        return np.logical_and.reduce([np.ones(self.snapshot.dimensions.items, bool), *met])

    @property
    def _known(self) -> Graph:
        return self.snapshot.no_links if self.rules.known_links else self.snapshot.known

    @property
    def _known_name(self) -> str:
        return "any" if self.rules.known_links else "new"

    @property
    def _caps(self) -> np.ndarray:
        return np.array(self.rules.caps, np.int32)

    @property
    def _blocked(self) -> Graph:
        return Graph(*self._named("blocks")[:2])

    def _named(self, kind: str) -> SparseRows:
        return _pairs(self.snapshot.store, *(f"{scope}.{kind}" for scope in self.rules.scopes))

    def _columns(self, kind: str) -> np.ndarray:
        """[column, item]"""
        return _code_table(self.snapshot.store, *(stored_name("value", name) for name in self.rules.columns(kind)))

    def _beyond(self, ranks: np.ndarray) -> np.ndarray:
        return (ranks > self.rules.top_k) & (ranks < UNRANKED)

    def _all_pins(self, queries: np.ndarray) -> tuple[Pairs, np.ndarray]:
        pins = self._named("pins")
        if not len(pins.indices):  # and the queries may be no items
            return Pairs(queries, np.zeros(len(queries) + 1, np.int64), pins.indices), pins.values
        offsets, entries = entries_of(pins.indptr, queries)
        return Pairs(queries, offsets, pins.indices[entries]), pins.values[entries]

    def _fillers(self) -> Fillers:
        """Of the items that rules cannot tell apart only the first few are kept, so no query reads a long way."""
        same, order = self._columns("same"), self.snapshot.by_popularity
        group_of = np.where((same == MISSING).any(axis=0), -1, _combined(same))
        order = order[self.eligible[order] & (group_of[order] >= 0)]
        alike = _combined(np.vstack([group_of, self._columns("different"), self._columns("at_most")]))[order]
        by_kind = np.argsort(alike, kind="stable")
        place = np.arange(len(order)) - np.searchsorted(alike[by_kind], alike[by_kind])
        barred = sum(int(np.diff(rows.indptr).max()) for rows in (self._known, self._blocked))
        order = order[np.sort(by_kind[place <= 4 * self.rules.top_k + barred])]
        sizes = np.bincount(group_of[order], minlength=group_of.max() + 1)
        return Fillers(group_of, offsets_of(sizes), order[np.argsort(group_of[order], kind="stable")])


def _combined(codes: np.ndarray) -> np.ndarray:
    """One code for each distinct column of the table."""
    combined = np.zeros(codes.shape[1], np.int64)
    for row in codes:
        combined = np.unique(combined * (len(row) + 1) + row + 1, return_inverse=True)[1]
    return combined


def values_of(store: OpenStore, name: str) -> pa.Array:
    """A column of the table `rules` by node, with null for an item that is not in it."""
    return _column(tuple(store.unpacker.files[StoreTable.RULES]), name, store.dimensions.items)


@lru_cache(maxsize=16)
def _column(files: tuple[Path, ...], name: str, items: int) -> pa.Array:
    table, rows = pa.concat_tables(pq.ParquetFile(file).read(["node", name]) for file in files), np.full(items, -1)
    rows[table["node"].to_numpy()] = np.arange(len(table))
    return table[name].combine_chunks().take(pa.array(rows, mask=rows < 0))


@mapped
def _meets(store: OpenStore, name: str) -> np.ndarray:
    met = np.zeros(store.dimensions.items, bool)
    for batch in store.unpacker.batches(StoreTable.RULES, "node", name):
        met[batch["node"].to_numpy()] = batch[name].to_numpy(zero_copy_only=False)
    return met


@mapped
def _codes(store: OpenStore, name: str) -> np.ndarray:
    hashes, given = np.zeros(store.dimensions.items, np.int64), np.zeros(store.dimensions.items, bool)
    for batch in store.unpacker.batches(StoreTable.RULES, "node", name):
        nodes, values = (column.to_numpy() for column in batch.drop_null().columns)
        hashes[nodes], given[nodes] = values, True
    return np.where(given, np.unique(hashes, return_inverse=True)[1], MISSING).astype(np.int32)


@mapped
def _code_table(store: OpenStore, *names: str) -> np.ndarray:
    return np.array([_codes(store, name) for name in names], np.int32).reshape(len(names), store.dimensions.items)


@mapped
def _pairs(store: OpenStore, *sources: str) -> SparseRows:
    """Sorted rows with each pair once, and its best rank."""
    found = [np.empty((3, 0), np.int32)]
    for batch in store.unpacker.batches(StoreTable.PAIRS, "source", "node", "other", "rank"):
        own = np.isin(batch["source"].to_numpy(zero_copy_only=False), sources)
        found.append(np.array([batch["node"], batch["other"], batch["rank"].fill_null(UNRANKED)], np.int32)[:, own])
    rows = np.hstack(found)
    rows = rows[:, np.lexsort(rows[::-1])]
    node, other, rank = rows[:, np.diff(rows[:2], prepend=-1).any(axis=0)]
    return SparseRows(offsets_of(np.bincount(node, minlength=store.dimensions.items)), other, rank)
