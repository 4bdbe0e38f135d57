"""The directed protocol: a tenth of the links are hidden, and each item's list must find its hidden links out."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from pyspark.sql import functions as F

from cclp_spark.evaluation.served.judging import Json, Test, as_matrix, best_of, compared
from cclp_spark.evaluation.served.protocol import QUERY_FACTOR, night_on, numbered, read_shipped, shipped
from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.evaluation.splitting import NothingToTest, recounted_items
from cclp_spark.graph.edge_lists import distinct_links
from cclp_spark.graph.timeline import cuts_at
from cclp_spark.inputs.tables import Inputs
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.spark.stages import Stages
from cclp_spark.store.tables import GraphStore

MOST_LINKS = 50_000_000  # that one task holds
DAMPING, STEPS = 0.85, 4


def directed_test(
    inputs: Inputs, whole: GraphStore, settings: ListsSettings, plan: EvaluationSettings, stages: Stages
) -> Json:
    """The latest links are hidden, or with no times random ones."""
    assert inputs.edges is not None
    if inputs.statistics["rows"] > MOST_LINKS:
        raise NothingToTest(f"it takes at most {MOST_LINKS:,} links")
    links = distinct_links(inputs.edges, settings.seed + 1, directed=True).withColumnsRenamed(
        {"first": "src", "second": "dst"}
    )
    time, draw = cuts_at(links, [plan.sigma], inputs.timed)[0][0].tolist()
    links = links.withColumn("hidden", (links.time > time) | ((links.time == time) & (links.draw > draw)))
    edges = inputs.edges.join(links.where("not hidden").select("src", "dst"), ["src", "dst"], "left_semi")
    known = replace(inputs, edges=edges, items=recounted_items(whole, edges, "src", "dst"))
    files = {}
    for name, given in {"default": known, "undirected": replace(known, directed=False)}.items():
        table = night_on(given, settings, Stages(stages.spark, stages.root / name), {LINKS: NEW_LINKS})[1][LINKS]
        files[name] = shipped(numbered(table, whole), stages.root / f"{name}-lists")
    ends = whole.items.with_nodes(links, node="src", other="dst").select("node", "other", F.col("hidden"))
    task = partial(_judge, files, whole.dimensions.items, settings.top_k, QUERY_FACTOR * plan.queries, settings.seed)
    for row in ends.repartition(1).mapInArrow(task, "test string").collect():
        return {"list": LINKS, "goal": "their hidden links out"} | json.loads(row.test)
    raise NothingToTest("no link was held out")


def _judge(
    files: dict[str, list[str]], size: int, top_k: int, limit: int, seed: int, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    rows = pa.Table.from_batches(list(batches)).to_pandas()
    known, hidden = (
        sp.csr_array((np.ones(len(own)), (own["node"], own["other"])), (size, size))
        for own in (rows[~rows["hidden"]], rows[rows["hidden"]])
    )
    if len((test := Test.of(hidden, limit, seed)).queries):
        lists = {name: as_matrix(read_shipped(paths), test.queries, top_k) for name, paths in files.items()}
        peers = {"pagerank": partial(_pagerank, known), "adamic_adar": partial(_adamic_adar, known)}
        lists |= {name: best_of(peer, test.queries, size, top_k, known) for name, peer in peers.items()}
        yield pa.record_batch({"test": [json.dumps(compared(test, lists, known.sum(axis=0), peers))]})


def _pagerank(known: sp.csr_array, queries: np.ndarray) -> sp.csr_array:
    step = (known * (1 / np.maximum(known.sum(axis=1), 1))[:, None]).tocsr()
    total = walk = step[queries]
    for _ in range(STEPS - 1):
        walk = DAMPING * walk @ step
        total = total + walk
    return total


def _adamic_adar(known: sp.csr_array, queries: np.ndarray) -> sp.csr_array:
    """Over the items that the query links to, and that link to the candidate."""
    return (known[queries] * (1 / np.log(np.maximum(known.sum(axis=0) + known.sum(axis=1), 2)))).tocsr() @ known
