"""How well linked, and how clustered, each end is."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.neighbours import clustering
from cclp_spark.signals.block import Batch, Block, Columns, ends


def compute(batch: Batch) -> Columns:
    snapshot = batch.snapshot
    degree, triangles = snapshot.degree, snapshot.triangles
    logs, clustered = snapshot.derived("degrees", lambda: [np.log1p(degree), clustering(degree, triangles)])
    ends_alone = {"item_isolated": degree[batch.left] == 0, "candidate_isolated": degree[batch.right] == 0}
    return batch.at_ends("degree", logs) | batch.at_ends("clustering", clustered) | ends_alone


BLOCK = Block("degrees", (*ends("degree"), *ends("clustering"), *ends("isolated")), compute)
