"""Short walks that follow the direction and the weight of links."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, offsets_of, positions, uniform
from cclp_spark.kernels.rows import next_step
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import rows_at
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends
from cclp_spark.store.parts import GRAPH
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

LONGEST_ROW = 300
FLOOR = 1e-4
# A walk is a word: `o` follows a link out, and `i` follows one back to where it comes from.
DIRECTED_WALKS = ("i", "oo", "oi", "io", "ii", "ooo", "oio", "ioo", "ioi")
WEIGHTED_WALKS = ("oo", "ooo")


def walks_for(dimensions: Dimensions) -> Sequence[str]:
    return DIRECTED_WALKS if dimensions.directed else WEIGHTED_WALKS


@per_batch
def walked(snapshot: Snapshot, queries: Queries, walk: str) -> SparseRows:
    """For each query, the chance of ending at each item."""
    steps, width = _steps(snapshot, walk[-1]), 2 * snapshot.bounds(queries.tier).per_source
    return next_step(walked(snapshot, queries, walk[:-1]), width, steps)[0] if walk[1:] else rows_at(steps, queries.ids)


@mapped
def _steps(snapshot: Snapshot, way: str) -> SparseRows:
    """The chance of taking each link. A hub keeps its heaviest links, or a fixed sample, with their true chances."""
    indptr, indices, weights = snapshot.outgoing if way == "o" else snapshot.incoming
    owners = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    chances = (weights / np.bincount(owners, weights, len(indptr))[owners]).astype(np.float32)
    kept, _ = first_of_each(
        indptr, -chances * (1 + 1e-6 * uniform(snapshot.dimensions.seed, owners, indices)), LONGEST_ROW
    )
    return SparseRows(offsets_of(np.minimum(np.diff(indptr), LONGEST_ROW)), indices[kept], chances[kept])


@mapped
def _totals(snapshot: Snapshot) -> np.ndarray:
    """[links out, links in, and the share of links in that are returned; item]. Links count by their weight."""
    out, into, size = snapshot.outgoing, snapshot.incoming, snapshot.dimensions.items
    unit = np.median(out.values) if len(out.values) else 1
    owners = [np.repeat(np.arange(size), np.diff(rows.indptr)) for rows in (out, into)]
    sums = [np.log1p(np.bincount(own, rows.values / unit, size)) for own, rows in zip(owners, (out, into), strict=True)]
    returned = positions(Graph(out.indptr, out.indices), Pairs(np.arange(size, dtype=np.int32), *into[:2])) >= 0
    return np.array([*sums, np.bincount(owners[1], returned, size) / (1 + np.diff(into.indptr))], np.float32)


def _chances(batch: Batch, names: dict[str, str]) -> Columns:
    columns = {}
    for walk, name in names.items():
        rows = walked(batch.snapshot, batch.queries, walk)
        chance = batch.values_in(rows)
        columns[name] = np.log1p(chance / FLOOR)
        columns[f"{name}_of_best"] = np.sqrt(chance / np.maximum(batch.best_in(rows), 1e-30))
    return columns


def compute_directed(batch: Batch) -> Columns:
    out, into, returned = _totals(batch.snapshot)
    per_item = batch.at_ends("links_out", out) | batch.at_ends("links_in", into) | batch.at_ends("returning", returned)
    return _chances(batch, _DIRECTED) | per_item


def compute_weighted(batch: Batch) -> Columns:
    return _chances(batch, _WEIGHTED) | batch.at_ends("weight", _totals(batch.snapshot)[0])


_DIRECTED = {walk: "_".join("out" if way == "o" else "in" for way in walk) for walk in DIRECTED_WALKS}
_WEIGHTED = {"oo": "weighted_neighbours", "ooo": "weighted_walk"}
DIRECTED = SignalGroup(
    "directed",
    (
        *_DIRECTED.values(),
        *(f"{_DIRECTED[walk]}_of_best" for walk in ("oo", "io", "oio")),
        *ends("links_out"),
        *ends("links_in"),
        *ends("returning"),
    ),
    compute_directed,
    (GRAPH,),
    lambda dimensions: dimensions.directed,
)
WEIGHTED = SignalGroup(
    "weighted",
    (*_WEIGHTED.values(), *(f"{name}_of_best" for name in _WEIGHTED.values()), *ends("weight")),
    compute_weighted,
    (GRAPH,),
    lambda dimensions: dimensions.weighted and not dimensions.directed,
)
