"""The paper's CC: how surprising a link, or its absence, would be in the pair's co-cluster."""

from __future__ import annotations

import numpy as np

from cclp_spark.signals.block import Batch, Block, Columns


def compute(batch: Batch) -> Columns:
    rows, columns, density = batch.snapshot.row_group, batch.snapshot.column_group, batch.snapshot.density
    there, back = density[rows[batch.left], columns[batch.right]], density[rows[batch.right], columns[batch.left]]
    return {"link_surprise": surprise(there, back), "gap_surprise": surprise(1 - there, 1 - back)}


def surprise(there: np.ndarray, back: np.ndarray) -> np.ndarray:
    """In bits, averaged over both directions."""
    return -(np.log2(there) + np.log2(back)) / 2


BLOCK = Block("communities", ("link_surprise", "gap_surprise"), compute)
