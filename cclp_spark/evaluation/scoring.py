"""Every method on every test list of a split, as one Spark job that returns figures and never pairs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

from cclp_spark.evaluation.measures import Lists, Tally, measure
from cclp_spark.evaluation.methods import METHODS, Trial
from cclp_spark.evaluation.scene import Scene, Setup, batches

Key = tuple[str, str]
"""A reading and a method."""
SAMPLES, SAMPLE_LENGTH = 4, 5


def score_split(spark: SparkSession, setup: Setup, learned: dict[Key, Any]) -> dict[Key, Tally]:
    """`learned` names what is to be scored, with each method's parameters."""
    work = batches(setup.split.queries, setup.whole.shape.items)
    pieces = spark.sparkContext.parallelize(work, min(len(work), spark.sparkContext.defaultParallelism))
    return pieces.mapPartitions(partial(_score_piece, setup, learned)).treeReduce(_merged)


def _score_piece(setup: Setup, learned: dict[Key, Any], work: Iterable[np.ndarray]) -> Iterator[dict[Key, Tally]]:
    scene = Scene(setup)
    tallies: dict[Key, Tally] = {}
    for queries in work:
        for reading in setup.split.readings:
            lists = setup.split.test_lists(reading, scene.truth, scene.graph, queries)
            keys = [key for key in learned if key[0] == reading and len(lists.queries)]
            tallies = _merged(tallies, dict(_score_lists(Trial(scene, reading, lists), keys, learned)))
    yield tallies


def _score_lists(trial: Trial, keys: Sequence[Key], learned: dict[Key, Any]) -> Iterator[tuple[Key, Tally]]:
    scene, lists = trial.scene, trial.lists
    for key in keys:
        scores = METHODS[key[1]].score(trial, learned[key])
        values, totals = measure(lists, scores, scene.settings.top_k, scene.size)
        yield key, Tally(pd.DataFrame(_about(scene, lists) | values), totals, _samples(scene, lists, scores))


def _about(scene: Scene, lists: Lists) -> dict[str, np.ndarray]:
    """Degree and triangles are those of the whole graph, so that a query is in the same bucket in every split."""
    return {
        "node": lists.queries,
        "degree": np.diff(scene.truth.indptr)[lists.queries],
        "triangles": scene.true_triangles[lists.queries],
        "pairs": np.diff(lists.offsets),
        "goods": lists.wanted,
    }


def _samples(scene: Scene, lists: Lists, scores: np.ndarray) -> dict[int, list[tuple[int, bool]]]:
    samples = {}
    for row in np.flatnonzero(np.isin(lists.queries, scene.split.queries[:SAMPLES])):
        start, stop = lists.offsets[row : row + 2]
        best = start + np.argsort(-scores[start:stop], kind="stable")[:SAMPLE_LENGTH]
        samples[int(lists.queries[row])] = list(zip(lists.items[best].tolist(), lists.good[best].tolist(), strict=True))
    return samples


def _merged(first: dict[Key, Tally], second: dict[Key, Tally]) -> dict[Key, Tally]:
    return first | second | {key: first[key] + second[key] for key in first.keys() & second.keys()}
