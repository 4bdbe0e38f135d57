"""The paper's LL: the pair's distance beside its neighbours', under weights fitted to this pair alone."""

from __future__ import annotations

import numpy as np

from cclp_spark.graph.snapshot import Snapshot
from cclp_spark.kernels import local_learning as ll
from cclp_spark.signals.block import Batch, Block, Columns


def neighbourhoods(snapshot: Snapshot) -> ll.Neighbourhoods:
    features, sample = snapshot.store.features, snapshot.shape.bounds.neighbour_sample
    return ll.Neighbourhoods(snapshot.graph, features.tokens, features.numbers, len(features.holders), sample)


def compute(batch: Batch) -> Columns:
    parameters = ll.Parameters(**{name: float(value) for name, value in batch.local_learning})
    results, fallbacks = ll.learn_locally(neighbourhoods(batch.snapshot), parameters, batch.pairs)
    missing = np.isnan(results[:, ll.DIRECT])
    batch.counts.update(programs=int((~missing).sum()), fallbacks=fallbacks)
    return {
        "local_learning": results[:, ll.TRIANGULATED] - results[:, ll.DIRECT],
        "local_distance": results[:, ll.DIRECT],
        "local_triangulated": results[:, ll.TRIANGULATED],
        "local_slack": results[:, ll.SLACK],
        "local_item_to_own": results[:, ll.U_TO_OWN],
        "local_candidate_to_own": results[:, ll.V_TO_OWN],
        "local_item_to_other": results[:, ll.U_TO_OTHER],
        "local_candidate_to_other": results[:, ll.V_TO_OTHER],
        "no_features": missing,
    }


BLOCK = Block(
    "local",
    (
        "local_learning",
        "local_distance",
        "local_triangulated",
        "local_slack",
        "local_item_to_own",
        "local_candidate_to_own",
        "local_item_to_other",
        "local_candidate_to_other",
        "no_features",
    ),
    compute,
    applies=lambda shape: shape.has_features,
)
