"""Small inputs and stores for the method's tests."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cclp_spark.inputs.tables import Inputs
from cclp_spark.kernels.arrays import Graph, Pairs
from cclp_spark.lists.prediction import Published, finish, rank
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import lists_for, needs_of, targets_of
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder
from cclp_spark.store.parts import GRAPH, with_ingredients
from cclp_spark.store.state import open_state, state_writes


def name(node):
    return f"i{node:04d}"


def settings(**values):
    return ListsSettings(**{"structure": {"route": "kernel"}} | values)


def graph_of(matrix):
    rows = sp.csr_array(matrix)
    rows.sort_indices()
    return Graph(rows.indptr.astype(np.int64), rows.indices.astype(np.int32))


def dense(graph):
    size = len(graph.indptr) - 1
    return sp.csr_array((np.ones(len(graph.indices)), graph.indices, graph.indptr), shape=(size, size)).toarray()


def random_matrix(seed, size, density):
    upper = np.triu(np.random.default_rng(seed).random((size, size)) < density, 1)
    return (upper | upper.T).astype(float)


def planted(seed, groups, members, inside, outside):
    group = np.repeat(np.arange(groups), members)
    return random_matrix(seed, len(group), np.where(group[:, None] == group, inside, outside)), group


def all_pairs(size):
    return Pairs.of(*np.nonzero(~np.eye(size, dtype=bool)))


def items_frame(spark, size, events, tokens=None, numbers=None):
    counts = np.bincount(events, minlength=size).tolist()
    rows = [(name(i), None, tokens[i] if tokens else [], numbers[i] if numbers else [], counts[i]) for i in range(size)]
    return spark.createDataFrame(
        rows, "item string, title string, tokens array<string>, numbers array<double>, events long"
    )


def edge_inputs(spark, size, links, tokens=None, numbers=None, times=None):
    rows = [(name(a), name(b), None if times is None else int(times[i])) for i, (a, b) in enumerate(links)]
    names = tuple(f"x{j}" for j in range(max(map(len, numbers or [[]]))))
    edges = spark.createDataFrame(rows, "src string, dst string, time long")
    items = items_frame(spark, size, np.ravel(links), tokens, numbers)
    return Inputs(items, edges=edges, timed=times is not None, number_names=names)


def rating_inputs(spark, size, ratings, tokens=None):
    rows = [(str(user), name(item), time) for user, item, time in ratings[["user", "item", "time"]].values.tolist()]
    frame = spark.createDataFrame(rows, "user string, item string, time long")
    return Inputs(items_frame(spark, size, ratings["item"], tokens), ratings=frame, timed=True)


def taste_ratings(seed, users, items, tastes=6):
    """Users mostly rate within one taste, and often go on to the item with the next number."""
    rng, rows = np.random.default_rng(seed), []
    for user in range(users):
        taste, time, item = rng.integers(tastes), int(rng.integers(100_000)), 0
        for step in range(rng.integers(3, 20)):
            fresh = (
                (taste + tastes * int(items / tastes * rng.random() ** 2))
                if rng.random() < 0.9
                else rng.integers(items)
            )
            item = (item + tastes if step and rng.random() < 0.4 else fresh) % items
            rows.append((user, item, time + 60 * step))
    return pd.DataFrame(rows, columns=["user", "item", "time"])


def links_of(matrix):
    return np.argwhere(np.triu(matrix))


def stages_in(spark, folder):
    return Stages(spark, Location.of(folder / "stages"))


def build_graph(inputs, chosen, stages):
    """The links and runners-up of every snapshot."""
    builder = Builder(inputs, chosen, stages)
    store = builder.catalogue()
    return builder.build(store, with_ingredients([GRAPH], store.dimensions))


def build_for_lists(inputs, chosen, stages):
    builder = Builder(inputs, chosen, stages)
    store = builder.catalogue(targets_of(chosen, inputs))
    lists = lists_for(chosen, store.dimensions)
    return builder.build(store, needs_of(lists, store.dimensions)), lists


def make_lists(lists, models, store, stages):
    return finish(rank(lists, models, store, stages), lists, models, store, stages, Published())


def saved(spark, store, folder):
    for write in state_writes(spark, store, Location.of(folder)):
        write()
    return open_state(Location.of(folder))
