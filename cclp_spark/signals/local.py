"""The paper's LL: the pair's distance beside its neighbours', under weights fitted to this pair alone."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels import local_learning as ll
from cclp_spark.signals.group import Batch, Columns, SignalGroup, with_features
from cclp_spark.store.parts import GRAPH
from cclp_spark.store.snapshot import Snapshot


def neighbourhoods(snapshot: Snapshot, tier: int = 0) -> ll.Neighbourhoods:
    features, sample = snapshot.store.features, snapshot.bounds(tier).neighbour_sample
    return ll.Neighbourhoods(snapshot.graph, features.tokens, features.numbers, len(features.token_counts), sample)


def compute(batch: Batch) -> Columns:
    parameters = ll.Parameters(**{name: float(value) for name, value in batch.local_learning})
    results, fallbacks = ll.learn_locally(neighbourhoods(batch.snapshot, batch.queries.tier), parameters, batch.pairs)
    batch.counts.update(programs=int((~np.isnan(results[:, ll.DIRECT])).sum()), fallbacks=fallbacks)
    return {
        "local_learning": results[:, ll.TRIANGULATED] - results[:, ll.DIRECT],
        "local_distance": results[:, ll.DIRECT],
        "local_slack": results[:, ll.SLACK],
        "local_to_own_neighbours": results[:, ll.U_TO_OWN] + results[:, ll.V_TO_OWN],
        "local_to_other_neighbours": results[:, ll.U_TO_OTHER] + results[:, ll.V_TO_OTHER],
    }


LOCAL = SignalGroup(
    "local",
    ("local_learning", "local_distance", "local_slack", "local_to_own_neighbours", "local_to_other_neighbours"),
    compute,
    (GRAPH,),
    with_features,
    lambda batch: batch.snapshot.dimensions.solves_programs(batch.queries.tier),
)
