"""Item features as arrays, in the forms that signals read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from cclp_spark.graph.dimensions import FULL_EFFORT_ITEMS, Dimensions
from cclp_spark.kernels.arrays import Graph, SparseRows, lowest, offsets_of, uniform
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.store.parts import ArrayPart
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import Unpacker, in_node_order, mapped, sharded


class Numbers(NamedTuple):
    scaled: np.ndarray
    described: np.ndarray  # whether the item has any


@dataclass(frozen=True)
class FeatureArrays:
    """Tokens are numbered in the order of their text. In a joint matrix the numbers' columns follow theirs."""

    dimensions: Dimensions
    unpacker: Unpacker

    @property
    @mapped
    def token_counts(self) -> np.ndarray:
        """How many items have each token."""
        return np.bincount(self.tokens.indices)

    @property
    def rarity(self) -> np.ndarray:
        """Each token's inverse document frequency."""
        return 1 + np.log((1 + self.dimensions.items) / (1 + self.token_counts))

    @property
    def numbers(self) -> np.ndarray:
        """Scaled to [0, 1]. A missing value is the column's mean; an item with no numbers at all has zeros."""
        return self._numbers().scaled

    @property
    def width(self) -> int:
        return len(self.token_counts) + len(self.dimensions.number_names)

    @property
    @mapped
    def raw(self) -> SparseRows:
        """The paper's θ: 1 for each token, then the scaled numbers."""
        return self._joined(slice(0, self.dimensions.items), np.ones(len(self.token_counts)), self.numbers)

    @mapped
    def sample(self, count: int) -> np.ndarray:
        """Nodes to fit on, in rising order. A catalogue's unsold items must not crowd out the others."""
        dimensions = self.dimensions
        draws = uniform(dimensions.seed, np.arange(dimensions.items))
        if dimensions.effort is not None and dimensions.items > FULL_EFFORT_ITEMS:
            for batch in self.unpacker.items("node", "events"):
                draws[batch["node"].to_numpy()] += batch["events"].to_numpy() == 0
            count = min(count, 2 * dimensions.active)
        return lowest(draws, count)

    def profiles_of(self, nodes: np.ndarray | slice) -> sp.csr_array:
        indptr, indices, values = self.profiles
        offsets, entries = entries_of(indptr, np.r_[nodes])
        return sp.csr_array((values[entries], indices[entries], offsets), shape=(len(offsets) - 1, self.width))

    def matrix(self, rows: SparseRows) -> sp.csr_array:
        return sp.csr_array((rows.values, rows.indices, rows.indptr), shape=(self.dimensions.items, self.width))

    def vocabulary(self) -> pa.Array:
        seen = [pc.unique(batch["tokens"].flatten()) for batch in self.unpacker.items("tokens")]
        return pc.unique(pa.chunked_array(seen, pa.string())).sort()

    @property
    @mapped
    def tokens(self) -> Graph:
        vocabulary, pieces = self.vocabulary(), []
        for batch in self.unpacker.items("node", "tokens"):
            codes = pc.index_in(batch["tokens"].flatten(), vocabulary).to_numpy()
            offsets = offsets_of(batch["tokens"].value_lengths().to_numpy())
            pieces.append((batch["node"].to_numpy(), Graph(offsets, codes)))
        indptr, indices = in_node_order(pieces, self.dimensions.items)
        owners = np.repeat(np.arange(self.dimensions.items), np.diff(indptr))
        ordered = (np.sort(owners << 32 | indices) & 0xFFFFFFFF).astype(np.int32)
        return Graph(indptr, ordered)

    @property
    def profiles(self) -> SparseRows:
        """Unit vectors for cosines: tokens by inverse document frequency, then the numbers less their means."""
        return self.profile_rows()

    @sharded
    def profile_rows(self, nodes: slice) -> SparseRows:
        (numbers, described), (means, weight) = self._numbers(), np.split(self._centring(), [-1])
        centred = described[nodes] * (numbers[nodes] - means) * weight
        indptr, indices, values = self._joined(nodes, self.rarity, centred)
        owners = np.repeat(np.arange(len(centred)), np.diff(indptr))
        lengths = np.sqrt(np.bincount(owners, values.astype(np.float64) ** 2))
        indices = indices.astype(np.min_scalar_type(self.width)) if self.dimensions.compact else indices
        return SparseRows(indptr, indices, (values / np.maximum(lengths[owners], 1e-30)).astype(np.float32))

    @mapped
    def _centring(self) -> np.ndarray:
        """The numbers' means, and then their weight: as much as the usual item's tokens, or at most a token each."""
        (numbers, described), items = self._numbers(), self.dimensions.items
        means = numbers.sum(axis=0, dtype=np.float64) / max(described.sum(), 1)
        energy = sum(((described[own] * (numbers[own] - means)) ** 2).sum() for own in self.dimensions.shards)
        token_energy = (self.token_counts * self.rarity**2).sum() / items or 1.0
        share = min(numbers.shape[1] * items / max(self.token_counts.sum(), 1), 1.0)
        return np.append(means, np.sqrt(share * token_energy * described.sum() / max(energy, 1e-30)))

    def _numbers(self) -> Numbers:
        if StoreTable.NAMES in self.unpacker.files:
            return self.unpacker.consuming(StoreTable.ITEMS, self._read_numbers, Numbers)
        return self.unpacker.arrays("numbers", self._read_numbers, Numbers)

    def _read_numbers(self) -> Numbers:
        """In two passes, so that all of them are never held in double precision."""
        shape = self.dimensions.items, len(self.dimensions.number_names)
        low, high = np.full(shape[1], np.inf), np.full(shape[1], -np.inf)
        for _, values in self._number_batches():
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        scaled, span = np.full(shape, np.nan, np.float32), np.where(high > low, high - low, 1)
        for nodes, values in self._number_batches():
            scaled[nodes] = (values - low) / span
        described, sums, counts = np.zeros((shape[0], 1), bool), np.zeros(shape[1]), np.zeros(shape[1])
        for own in self.dimensions.shards:
            known = ~np.isnan(scaled[own])
            described[own] = known.any(axis=1, keepdims=True)
            sums, counts = sums + scaled[own].sum(axis=0, dtype=np.float64, where=known), counts + known.sum(axis=0)
        for own in self.dimensions.shards:
            np.copyto(scaled[own], described[own] * sums / np.maximum(counts, 1), where=np.isnan(scaled[own]))
        return Numbers(scaled, described)

    def _number_batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Nodes and their numbers, with NaN for any that is missing. They are halved, so that no range overflows."""
        width = len(self.dimensions.number_names)
        for batch in (
            self.unpacker.batches(StoreTable.ITEMS, "node", "numbers", rows=1 + (1 << 20) // width) if width else ()
        ):
            nodes = batch["node"].to_numpy()[batch["numbers"].value_lengths().to_numpy() > 0]
            values = batch["numbers"].flatten().to_numpy(zero_copy_only=False).reshape(len(nodes), width) / 2
            values[np.isinf(values)] = np.nan
            if len(nodes):
                yield nodes, values

    def _joined(self, nodes: slice, token_weights: np.ndarray, numbers: np.ndarray) -> SparseRows:
        indptr = self.tokens.indptr[nodes.start : nodes.stop + 1]
        indices, shape = self.tokens.indices[indptr[0] : indptr[-1]], (len(numbers), len(token_weights))
        tokens = sp.csr_array((token_weights[indices], indices, indptr - indptr[0]), shape=shape)
        joint = sp.hstack([tokens, sp.csr_array(numbers)], format="csr", dtype=np.float32)
        return SparseRows(joint.indptr.astype(np.int64), joint.indices.astype(np.int32), joint.data)


PROFILES = ArrayPart(
    "profiles", (), lambda dimensions: dimensions.has_features, function=FeatureArrays.profile_rows, of_features=True
)
