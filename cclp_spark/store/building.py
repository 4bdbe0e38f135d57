"""The stages that build a graph store, from the catalogue to the co-clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.graph import bounds
from cclp_spark.graph.catalogue import write_catalogue
from cclp_spark.graph.coclustering import write_coclusters
from cclp_spark.graph.coviewing import Ratings, write_coviews
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.graph.edge_lists import hidden_folds, write_links
from cclp_spark.graph.settings import StoreSettings
from cclp_spark.graph.structure import allowed_route, write_structure
from cclp_spark.graph.timeline import REPLAY
from cclp_spark.inputs.tables import Inputs
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks, write_table
from cclp_spark.store.capacity import check_room, room_needed
from cclp_spark.store.parts import GraphStore, Part, StoreHandle


def build_store(
    inputs: Inputs, settings: StoreSettings, stages: Stages, training: bool = True, targets: Sequence[Target] = ()
) -> GraphStore:
    """Everything that signals read. Without `training` there is only the present, and no snapshot.

    Served lists need sequence counts, which are made if there are ratings and `targets`.
    """
    spark = stages.spark
    route = allowed_route(spark, settings.structure)
    store = build_graph(inputs, settings, stages, training, targets)
    paths = stages.statistics["graph"]["paths"]
    if route == "auto":
        route = "graphframes" if paths <= settings.structure.path_budget else "kernel"
    links, handle = store.table(spark, Part.LINKS), store.ship(spark)
    structure = stages.run("structure", partial(write_structure, links, handle, route, paths))
    store = store.with_parts(structure.folder, Part.STRUCTURE)
    if structure.statistics["structure"]["route"] == "graphframes":
        store = store.with_parts(structure.folder, Part.TWO_HOP)
    coclusters = stages.run("coclustering", partial(write_coclusters, spark, handle, settings.coclustering))
    return store.with_parts(coclusters.folder, Part.COMMUNITIES)


def build_graph(
    inputs: Inputs, settings: StoreSettings, stages: Stages, training: bool = True, targets: Sequence[Target] = ()
) -> GraphStore:
    """The first two stages: a store of items, links and, with ratings, co-view partners."""
    catalogue = stages.run("catalogue", partial(write_catalogue, inputs))
    counts = catalogue.statistics["catalogue"]
    dimensions = Dimensions(counts["items"], counts["tokens"] > 0, inputs.number_names, settings.seed)
    dimensions = replace(dimensions, large=counts["items"] > bounds.LARGE_ITEMS)
    dimensions = replace(
        dimensions, directed=inputs.directed, weighted=inputs.weighted, active=counts["active"], effort=settings.effort
    )
    if inputs.ratings is not None:
        dimensions = replace(dimensions, strength=settings.graph.strength, min_coviews=settings.graph.min_coviews)
        kinds = inputs.kinds if targets else ()
        dimensions = replace(dimensions, kinds=tuple(kinds))
        dimensions = replace(
            dimensions, targets=tuple(dict.fromkeys(target.code(dimensions.kinds) for target in targets))
        )
    store = GraphStore(dimensions, {Part.ITEMS: catalogue.folder})

    def write_graph(folder: Location) -> Statistics:
        statistics = _write_links(inputs, store, settings, counts, training, folder)["graph"]
        if _has_names(dimensions):
            write_table(stages.spark.read.parquet(str(catalogue.folder)).drop("numbers"), folder / Part.NAMES)
        linked = _with_graph(store, folder, statistics)
        needed = room_needed(
            linked.dimensions, counts["tokens"], statistics.pop("stored_links"), statistics.get("near_links", 0)
        )
        check_room(stages.spark, needed)  # before any of it is shipped
        statistics |= _census(stages.spark, linked) | {"snapshots": linked.dimensions.snapshots}
        _require_links(statistics, settings)
        return {"graph": statistics, "catalogue": counts | {"features": statistics.pop("features")}}

    graph = stages.run("graph", write_graph)
    return _with_graph(store, graph.folder, graph.statistics["graph"])


def _write_links(
    inputs: Inputs, store: GraphStore, settings: StoreSettings, counts: Statistics, training: bool, folder: Location
) -> Statistics:
    if inputs.ratings is not None:
        expected = replace(store.dimensions, training_splits=REPLAY if training else ())
        check_room(inputs.ratings.sparkSession, room_needed(expected, counts["tokens"]))
        ratings = Ratings(inputs.ratings, counts["events"], inputs.timed, inputs.kinds)
        return write_coviews(ratings, store.items, expected, settings.graph, folder)
    assert inputs.edges is not None
    folds = settings.graph.snapshots or hidden_folds(counts["events"] // 2)
    return write_links(inputs.edges, inputs.timed, store.items, store.dimensions, folds if training else 0, folder)


def _with_graph(store: GraphStore, folder: Location, statistics: Statistics) -> GraphStore:
    training_splits = tuple((snapshot, later) for snapshot, later in statistics["lessons"])
    dimensions = replace(store.dimensions, training_splits=training_splits, in_time_order=statistics["in_time_order"])
    parts = [Part.LINKS, *[Part.PARTNERS, Part.VIEWERS] * dimensions.has_ratings]
    parts += [Part.CUTOFFS] * (dimensions.large and dimensions.has_ratings) + [Part.NAMES] * _has_names(dimensions)
    parts += [Part.SEQUENCES, Part.ONWARD] * bool(dimensions.targets)
    parts += [Part.EARLIER_ONWARD] * dimensions.has_earlier_onward
    parts += [Part.ARCS] * (dimensions.directed or dimensions.weighted)
    return replace(store, dimensions=dimensions).with_parts(folder, *parts)


def _has_names(dimensions: Dimensions) -> bool:
    """With a copy of the items that lacks their numbers, an executor can delete the whole table once it has those."""
    return dimensions.large and bool(dimensions.number_names)


def _census(spark: SparkSession, store: GraphStore) -> dict[str, int]:
    """The links, linked items and features now, and the two-step paths over all snapshots."""
    counts = run_tasks(spark, partial(_count_snapshot, store.ship(spark)), range(store.dimensions.snapshots))
    return counts[0] | {"paths": sum(snapshot["paths"] for snapshot in counts)}


def _count_snapshot(handle: StoreHandle, number: int) -> dict[str, int]:
    store = handle.open()
    degree = np.diff(store.snapshot(number).graph.indptr)
    links = len(store.snapshot(number).known.indices) // (1 if store.dimensions.directed else 2)
    counts = {"links": links, "linked_items": int(np.count_nonzero(degree)), "paths": int(degree @ degree)}
    return counts | {"features": 0 if number else store.features.width}


def _require_links(statistics: Statistics, settings: StoreSettings) -> None:
    if statistics["links"]:
        return
    least = settings.graph.min_coviews
    raise InputError(
        f"No two items have {least} or more users in common, so the graph has no links.",
        "Lower --min-coviews, or give more ratings." if least > 1 else "Check that the user column holds user ids.",
    )
