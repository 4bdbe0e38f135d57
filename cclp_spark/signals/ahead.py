"""The stage that builds a large store's per-item arrays in shards, so that no executor derives them for itself."""

from __future__ import annotations

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.signals.content import usual_content
from cclp_spark.signals.content_walks import content_steps
from cclp_spark.signals.factors import factors
from cclp_spark.signals.learned import agreeing, learned_lengths
from cclp_spark.signals.searching import cluster_of
from cclp_spark.signals.smoothed import projected, smoothed, usual_smoothed
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.store.features import FeatureArrays
from cclp_spark.store.parts import GraphStore
from cclp_spark.store.shards import ShardedArray, with_shards, write_shards


def with_arrays(store: GraphStore, stages: Stages) -> GraphStore:
    """A small store is left as it is, since a stage would cost more than its arrays do."""
    rounds = rounds_for(store.dimensions) if store.dimensions.large else []

    def after(count: int, folder: Location) -> GraphStore:
        built = store
        for number, arrays in enumerate(rounds[:count]):
            built = with_shards(built, arrays, folder / str(number))
        return built

    def write(folder: Location) -> Statistics:
        for number, arrays in enumerate(rounds):
            write_shards(stages.spark, after(number, folder), arrays, folder / str(number))
        return {}

    return after(len(rounds), stages.run("arrays", write).folder) if rounds else store


def rounds_for(dimensions: Dimensions) -> list[list[ShardedArray]]:
    """Each round reads only the arrays of those before it. An array that is left out is built by each machine."""
    linking, serving = [0, *dimensions.link_snapshots], list(range(dimensions.snapshots)) * bool(dimensions.targets)
    first = [ShardedArray(factors, number) for number in serving]
    if not dimensions.has_features:
        return [first] * bool(first)
    either = sorted({*linking, *serving})
    searched = linking if dimensions.has_tokens else either  # without tokens, lookalikes are found by clusters
    return [
        [ShardedArray(FeatureArrays.profile_rows), *first],
        [
            ShardedArray(projected),
            ShardedArray(usual_content),
            *(ShardedArray(learned_lengths, number) for number in either),
            *(ShardedArray(content_steps, number) for number in linking),
        ],
        [
            *(ShardedArray(smoothed, number, (1,)) for number in searched),
            *(ShardedArray(agreeing, number) for number in either),
        ],
        [ShardedArray(smoothed, number, (2,)) for number in searched],
        [
            *(ShardedArray(smoothed, number, (3,)) for number in linking),
            *(ShardedArray(usual_smoothed, number) for number in linking),
            *(ShardedArray(cluster_of, number) for number in searched),
        ],
    ]
