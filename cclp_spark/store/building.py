"""The stages that build the store: first the catalogue, and then each part that is needed."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pyspark.sql import SparkSession

from cclp_spark.graph import dimensions as sizes
from cclp_spark.graph import robots
from cclp_spark.graph.catalogue import write_catalogue
from cclp_spark.graph.coclustering import write_coclusters
from cclp_spark.graph.coviews import write_coviews
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.graph.edge_lists import hidden_folds, write_links
from cclp_spark.graph.histories import Histories, write_histories
from cclp_spark.graph.sequences import few_return, write_sequences
from cclp_spark.graph.settings import StoreSettings
from cclp_spark.graph.structure import allowed_route, write_structure
from cclp_spark.graph.timeline import replay_for
from cclp_spark.inputs.tables import Inputs
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks
from cclp_spark.store.capacity import check_room, room_needed
from cclp_spark.store.parts import (
    COCLUSTERS,
    GRAPH,
    HIDDEN_VISITS,
    HISTORIES,
    ITEM_ROWS,
    SEQUENCES,
    STRUCTURE,
    Needs,
    Part,
)
from cclp_spark.store.shards import with_arrays
from cclp_spark.store.snapshot import OpenStore
from cclp_spark.store.tables import HIDDEN, GraphStore, StoreHandle, StoreTable
from cclp_spark.store.unpacking import mapped
from cclp_spark.store.vectors import EMBEDDINGS, write_embeddings

log = logging.getLogger(__name__)

VERBS = {"bought": "purchas|order|invoice|transaction|receipt|quantity|qty|buy|basket", "played": "play|listen"}


@dataclass(frozen=True)
class Builder:
    inputs: Inputs
    settings: StoreSettings
    stages: Stages
    embedded: Location | None = None
    """The published run's embeddings."""

    def catalogue(self, targets: Sequence[Target] = ()) -> GraphStore:
        """A store of the items alone. Its dimensions say which signals apply; `targets` are the labels to count."""
        inputs, settings = self.inputs, self.settings
        stage = self.stages.run("catalogue", partial(write_catalogue, inputs))
        counts = stage.statistics["catalogue"]
        dimensions = Dimensions(
            counts["items"],
            counts["tokens"] > 0,
            inputs.number_names,
            settings.seed,
            replay_for(counts["events"], counts["active"]),  # an edge list gets its own
            directed=inputs.directed,
            weighted=inputs.weighted,
            active=counts["active"],
            effort=settings.effort,
            vectors=_vector_ranges(inputs.number_names),
            embedded=settings.text.model is not None,
            compact=counts["items"] > sizes.LARGE_ITEMS,
        )
        if inputs.ratings is not None:
            kinds = tuple(inputs.kinds) if targets else ()
            dimensions = replace(
                dimensions,
                strength=settings.graph.strength,
                min_coviews=settings.graph.min_coviews,
                targets=tuple(dict.fromkeys(target.code(kinds) for target in targets)),
                kinds=kinds,
                verb=settings.verb or _verb_for(inputs),
                named_baskets=any(target.basket for target in targets) and "basket" in inputs.ratings.columns,
            )
        tables = StoreTable.ITEMS, *[StoreTable.NAMES] * bool(inputs.number_names)
        return GraphStore(dimensions, {}).with_tables(stage.folder, *tables)

    def build(self, store: GraphStore, needs: Needs, training: bool = True) -> GraphStore:
        """Without `training` there is only the present, and no earlier snapshot."""
        if not training:
            store = replace(store, dimensions=replace(store.dimensions, training_splits=()))
        if STRUCTURE in needs:
            log.debug("The route of the structure is %s", self._route)  # so that a missing jar is told at once
        check_room(self.stages.spark, room_needed(store.dimensions, self._counts["tokens"]))
        for part, stage in STAGES.items():
            store = stage(self, store, needs) if part in needs else store
        return with_arrays(store, needs, self.stages)

    @cached_property
    def _route(self) -> str:
        return allowed_route(self.stages.spark, self.settings.structure)

    @property
    def _counts(self) -> Statistics:
        return self.stages.statistics["catalogue"]

    def _embeddings(self, store: GraphStore, _: Needs) -> GraphStore:
        texts = store.items.table(self.stages.spark).select("node", "item", "title")
        texts = (
            texts.join(self.inputs.catalogue.prose(), "item", "left")
            if self.inputs.catalogue
            else texts.selectExpr("*", "'' as text")
        )
        texts = texts.selectExpr("node", "concat_ws('. ', title, nullif(text, '')) as text")
        write = partial(write_embeddings, texts, store.dimensions.items, str(self.settings.text.model), self.embedded)
        return store.with_tables(self.stages.run("embeddings", write).folder, StoreTable.EMBEDDINGS)

    def _histories(self, store: GraphStore, _: Needs) -> GraphStore:
        given = self._counts["events"], store.items, partial(_popularity, store.ship(self.stages.spark))
        stage = self.stages.run(
            "histories", partial(write_histories, self.inputs, *given, store.dimensions, self.settings)
        )
        self.stages.statistics["graph"] = stage.statistics["histories"]  # where the manifest has always had the users
        dimensions = replace(
            store.dimensions,
            in_time_order=stage.statistics["histories"]["in_time_order"],
            last_event=stage.statistics["last_event"] or 0,
        )
        return replace(store, dimensions=dimensions).with_tables(stage.folder, StoreTable.HISTORIES, StoreTable.VIEWERS)

    def _graph(self, store: GraphStore, _: Needs) -> GraphStore:
        spark, tables = self.stages.spark, [StoreTable.LINKS]
        tables += [StoreTable.PARTNERS, StoreTable.CUTOFFS] * store.dimensions.has_ratings
        tables += [StoreTable.ARCS] * (store.dimensions.directed or store.dimensions.weighted)

        def linked(folder: Location, found: Statistics) -> GraphStore:
            splits = tuple((snapshot, later) for snapshot, later in found["lessons"])
            dimensions = replace(store.dimensions, training_splits=splits, in_time_order=found["in_time_order"])
            return replace(store, dimensions=dimensions).with_tables(folder, *tables)

        def write(folder: Location) -> Statistics:
            found = self._links(store, folder)
            own = linked(folder, found)
            check_room(spark, room_needed(own.dimensions, self._counts["tokens"], found.pop("stored_links")))
            counts = run_tasks(spark, partial(_census, own.ship(spark)), range(own.dimensions.snapshots))
            found |= counts[0] | {"paths": sum(each["paths"] for each in counts), "snapshots": len(counts)}
            return {"graph": found}

        stage = self.stages.run("graph", write)
        if not stage.statistics["graph"]["links"]:
            log.warning("The graph has no links, so the lists rest mostly on features and popularity")
        return linked(stage.folder, stage.statistics["graph"])

    def _links(self, store: GraphStore, folder: Location) -> Statistics:
        dimensions, settings = store.dimensions, self.settings.graph
        if self.inputs.edges is not None:
            folds = (settings.snapshots or hidden_folds(self._counts["events"] // 2)) * bool(dimensions.training_splits)
            return write_links(self.inputs.edges, self.inputs.timed, store.items, dimensions, folds, folder)
        found = write_coviews(histories_of(self.stages.spark, store), dimensions, settings, folder)
        return found | self.stages.statistics["histories"] | {"lessons": dimensions.training_splits}

    def _sequences(self, store: GraphStore, needs: Needs) -> GraphStore:
        tables = [StoreTable.SEQUENCES, StoreTable.NEXT_STEPS, *[StoreTable.ITEM_ROWS] * (ITEM_ROWS in needs)]
        tables += [StoreTable.EARLIER_NEXT_STEPS] * bool(store.dimensions.training_splits)

        def write(folder: Location) -> Statistics:
            histories, limit = histories_of(self.stages.spark, store), self.settings.graph.max_items_per_user
            return write_sequences(histories, store.dimensions, self.inputs.kinds, limit, ITEM_ROWS in needs, folder)

        return store.with_tables(self.stages.run("sequences", write).folder, *tables)

    def _hidden_visits(self, store: GraphStore, _: Needs) -> GraphStore:
        """Where few users come back after a cut in time, users' lists learn from some users' last visits."""

        def write(folder: Location) -> Statistics:
            histories, limit = histories_of(self.stages.spark, store), self.settings.graph.max_items_per_user
            if hides := few_return(histories, store.dimensions):
                present = replace(store.dimensions, training_splits=())
                write_sequences(histories, present, self.inputs.kinds, limit, True, folder / "hidden", hidden=True)
            return {"visits": {"hidden": hides}}

        stage = self.stages.run("visits", write) if store.dimensions.training_splits else None
        return store.with_tables(stage.folder, *HIDDEN) if stage and stage.statistics["visits"]["hidden"] else store

    def _structure(self, store: GraphStore, _: Needs) -> GraphStore:
        spark, settings, paths = self.stages.spark, self.settings.structure, self.stages.statistics["graph"]["paths"]
        if (route := self._route) == "auto":
            route = "graphframes" if 0 < paths <= settings.path_budget else "kernel"
        links = store.table(spark, StoreTable.LINKS)
        stage = self.stages.run("structure", partial(write_structure, links, store.ship(spark), route, paths))
        two_hop = [StoreTable.TWO_HOP] * (stage.statistics["structure"]["route"] == "graphframes")
        return store.with_tables(stage.folder, StoreTable.STRUCTURE, *two_hop)

    def _coclusters(self, store: GraphStore, _: Needs) -> GraphStore:
        spark = self.stages.spark
        write = partial(write_coclusters, spark, store.ship(spark), self.settings.coclustering)
        return store.with_tables(self.stages.run("coclustering", write).folder, StoreTable.COMMUNITIES)


STAGES: dict[Part, Callable[[Builder, GraphStore, Needs], GraphStore]] = {
    EMBEDDINGS: Builder._embeddings,
    HISTORIES: Builder._histories,
    GRAPH: Builder._graph,
    SEQUENCES: Builder._sequences,
    HIDDEN_VISITS: Builder._hidden_visits,
    STRUCTURE: Builder._structure,
    COCLUSTERS: Builder._coclusters,
}


def histories_of(spark: SparkSession, store: GraphStore) -> Histories:
    return Histories.read(spark, store.tables[StoreTable.HISTORIES], store.tables[StoreTable.VIEWERS])


def _vector_ranges(names: Sequence[str]) -> tuple[tuple[int, int], ...]:
    """The entries of a column of vectors are called `name[0]`, `name[1]` and so on."""
    columns = [match[1] if (match := re.fullmatch(r"(.*)\[\d+\]", name)) else None for name in names]
    return tuple(
        (columns.index(own), columns.index(own) + columns.count(own)) for own in dict.fromkeys(filter(None, columns))
    )


def _verb_for(inputs: Inputs) -> str:
    """Kinds of event decide if there are any, and otherwise the names of the columns that were read."""
    if inputs.kinds:
        alike = (verb for verb, words in VERBS.items() if all(re.search(words, kind) for kind in inputs.kinds))
        return next(alike, "opened")
    read_as = inputs.statistics.get("tables", {}).get("ratings", {}).get("read_as", {})
    names = " ".join(str(read_as.get(role, "")) for role in ("user", "item", "rating", "timestamp", "basket")).lower()
    return next(
        (verb for verb, words in VERBS.items() if re.search(words, names)),
        "rated" if read_as.get("rating") else "opened",
    )


def _popularity(handle: StoreHandle) -> robots.Popularity:
    return _item_events(handle.open())


@mapped
def _item_events(store: OpenStore) -> robots.Popularity:
    events = np.zeros(store.dimensions.items, np.int64)
    for batch in store.unpacker.items("node", "events"):
        events[batch["node"].to_numpy()] = batch["events"].to_numpy()
    return robots.popularity_of(events)


def _census(handle: StoreHandle, number: int) -> dict[str, int]:
    """A snapshot's links, linked items and two-step paths."""
    snapshot = handle.open().snapshot(number)
    degree, links = snapshot.degree, len(snapshot.known.indices) // (1 if snapshot.dimensions.directed else 2)
    return {"links": links, "linked_items": int(np.count_nonzero(degree)), "paths": int(degree @ degree)}
