"""Co-clustering as iterative map-reduce.

A map step moves each row to its cheapest group under the broadcast densities, and a reduce step sums the new block
counts. The matrix is symmetric, so the columns' turn is the same step with the two groupings swapped. All snapshots
share each pass, since on a small graph a pass costs little more than its Spark job.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import SparkSession

from cclp_spark.graph.dimensions import ShippedGraph
from cclp_spark.graph.packing import write_vectors
from cclp_spark.graph.settings import CoclusteringSettings
from cclp_spark.kernels import coclusters, spectral
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import Shared, reduce_tasks, run_tasks, share, task_count

MOST_GROUPS = 256
ROWS_PER_TASK, FEWEST_ROWS = 1_000_000, 100_000
Moves = tuple[dict[int, np.ndarray], np.ndarray]  # each piece's new groups, and the block counts of their rows


@dataclass(frozen=True)
class Blocks:
    """The co-clusters of all snapshots; the first axis of each array is the snapshot."""

    row_group: np.ndarray
    column_group: np.ndarray
    links: np.ndarray  # [snapshot, row group, column group]

    @property
    def cells(self) -> np.ndarray:
        groups = self.links.shape[1]
        return np.array(
            [coclusters.block_cells(*pair, groups) for pair in zip(self.row_group, self.column_group, strict=True)]
        )

    @property
    def density(self) -> np.ndarray:
        return coclusters.densities(self.links, self.cells)

    @property
    def code_length(self) -> float:
        """Of snapshot 0, in bits."""
        return coclusters.code_length(self.links[0], self.cells[0])

    def transposed(self) -> Blocks:
        return Blocks(self.column_group, self.row_group, self.links.transpose(0, 2, 1))


def write_coclusters(
    spark: SparkSession, handle: ShippedGraph, settings: CoclusteringSettings, folder: Location
) -> Statistics:
    """Write the table `communities`."""
    groups = settings.groups or run_tasks(spark, _choose_groups, [handle])[0]
    starts = run_tasks(spark, partial(_start, handle, groups), range(handle.dimensions.snapshots))
    group, links = (np.array(arrays) for arrays in zip(*starts, strict=True))
    blocks = Blocks(group, group, links)
    code_lengths, idle = [blocks.code_length], 0
    for number in range(settings.max_passes):
        before = blocks.transposed() if number % 2 else blocks
        after = _move_rows(spark, handle, before)
        blocks = after.transposed() if number % 2 else after
        code_lengths.append(blocks.code_length)
        idle = idle + 1 if np.array_equal(before.row_group, after.row_group) else 0
        if idle == 2:  # only at a fixed point, so that no snapshot's result depends on when the others settle
            break
    write_vectors(
        folder / "communities", row_group=blocks.row_group, column_group=blocks.column_group, density=blocks.density
    )
    return {"coclustering": {"groups": groups, "code_lengths": code_lengths}}


def _choose_groups(handle: ShippedGraph) -> int:
    """One number serves all snapshots, so that their densities are alike. It is chosen on the last."""
    dimensions = handle.dimensions
    core, _ = spectral.core_of(handle.adjacency(dimensions.snapshots - 1))
    return spectral.choose_group_count(core, MOST_GROUPS, dimensions.bounds.spectral_dimensions, dimensions.seed)


def _start(handle: ShippedGraph, groups: int, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Only the graph's core is embedded. Nodes within two links of it follow their neighbours."""
    dimensions, graph = handle.dimensions, handle.adjacency(number)
    (core, nodes), group = spectral.core_of(graph), np.full(dimensions.items, -1, np.int32)
    embedding = spectral.embed(core, dimensions.bounds.spectral_dimensions, dimensions.seed)
    group[nodes] = spectral.start_groups(core, embedding, groups, dimensions.seed)
    if core is not graph:
        for _ in range(2):
            group = spectral.join_neighbours(graph, group, groups)
    group[group < 0] = groups - 1
    return group, coclusters.count_blocks(graph, np.arange(dimensions.items, dtype=np.int32), group, group, groups)


def _move_rows(spark: SparkSession, handle: ShippedGraph, blocks: Blocks) -> Blocks:
    pieces = task_count(spark, blocks.row_group.size, ROWS_PER_TASK, FEWEST_ROWS)
    shared = share(spark, (blocks.column_group, blocks.density))
    new_groups, links = reduce_tasks(spark, partial(_move_piece, handle, shared, pieces), range(pieces), _add_moves)
    shared.destroy()
    row_group = np.empty_like(blocks.row_group)
    for piece, group in new_groups.items():
        row_group[:, piece::pieces] = group
    return Blocks(row_group, blocks.column_group, links)


def _move_piece(handle: ShippedGraph, shared: Shared, pieces: int, piece: int) -> Moves:
    rows = np.arange(piece, handle.dimensions.items, pieces, dtype=np.int32)
    groups, links = [], []
    for number, (column_group, density) in enumerate(zip(*shared.value, strict=True)):
        graph = handle.adjacency(number)
        groups.append(coclusters.best_groups(graph, rows, column_group, *coclusters.move_costs(density, column_group)))
        links.append(coclusters.count_blocks(graph, rows, groups[-1], column_group, len(density)))
    return {piece: np.array(groups)}, np.array(links)


def _add_moves(first: Moves, second: Moves) -> Moves:
    return first[0] | second[0], first[1] + second[1]
