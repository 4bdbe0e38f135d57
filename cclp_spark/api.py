"""The job for notebooks: DataFrames in, DataFrames out, in the caller's own session."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark import pipeline, runs
from cclp_spark.common.errors import InputError
from cclp_spark.inputs.variants import with_parents
from cclp_spark.lists.baskets import recommend
from cclp_spark.lists.names import LINKS, RELATED
from cclp_spark.lists.scoring import rank_histories, score_pairs
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import lists_for
from cclp_spark.settings import load_settings
from cclp_spark.spark import session
from cclp_spark.spark.properties import SQL_SEMANTICS
from cclp_spark.spark.tasks import sql_settings

log = logging.getLogger(__name__)


def predict_links(
    spark: SparkSession,
    out: str | Path,
    *,
    ratings: DataFrame | None = None,
    edges: DataFrame | None = None,
    items: DataFrame | None = None,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """Do what `cclp run` does, and publish the result under `out`.

    Give `ratings` or `edges`, and optionally `items`; or none of them, to read the files that the settings name.
    `settings` has dotted keys, as in `{"graph.min_coviews": 5}`, and takes precedence over the TOML file `config`.
    Raises `InputError` for bad input or settings, `GateError` if the quality gate holds the run back, and
    `PublishError` if a catalog table or database in the `publish` settings could not be given it.
    """
    session.make_ready(spark)  # Spark 3.5's Connect frames are no DataFrames, and would be refused as such
    given = {"ratings": ratings, "edges": edges, "items": items}
    frames = {name: _checked(name, frame) for name, frame in given.items() if frame is not None}
    chosen = load_settings(config, {**(settings or {}), "out": str(out)})
    with sql_settings(spark, SQL_SEMANTICS):
        return Run(spark, pipeline.run(spark, chosen, frames))


def open_run(spark: SparkSession, path: str | Path) -> Run:
    """The run that is published under `path`, or the run in `path` itself."""
    return Run(spark, runs.open_run(str(path)))


class Run:
    """A finished run, as `predict_links` and `open_run` return it."""

    def __init__(self, spark: SparkSession, stored: runs.StoredRun) -> None:
        self._spark = spark
        self._stored = stored

    def __repr__(self) -> str:
        return f"<Run {self.folder}>"

    @property
    def folder(self) -> str:
        """Where its tables and `report.html` are."""
        return self._stored.folder.shown

    @property
    def manifest(self) -> dict[str, Any]:
        """Settings, counts, timings and validation."""
        return self._stored.manifest.to_json()

    @property
    def links(self) -> DataFrame:
        """item, candidate, rank, score, reason, probability: links not yet in the graph."""
        return self._list(LINKS)

    @property
    def related(self) -> DataFrame:
        """item, candidate, rank, source, score, reason: the one list to serve."""
        return self._list(RELATED)

    @property
    def lists(self) -> dict[str, DataFrame]:
        """Every list by its name, `links` and `related` too."""
        return {name: self._list(name) for name in self._stored.lists}

    @property
    def graph(self) -> DataFrame:
        """src, dst, once for each known link; with coviews and strength where there are ratings."""
        if self._stored.manifest.graph.links is None:
            raise InputError("The run was made without `links`, so it has no graph.", "Set lists.links.enabled=true.")
        return self._spark.read.parquet(str(self._stored.folder / "graph"))

    def score(self, pairs: DataFrame) -> DataFrame:
        """Columns in: item, candidate. Columns out: those, as text, score and probability."""
        ends = ("item", "candidate")
        _checked("pairs", pairs, *ends)
        session.make_ready(self._spark)
        with sql_settings(self._spark, SQL_SEMANTICS):
            as_text = pairs.select(*(F.col(end).cast("string") for end in ends))
            return score_pairs(self._stored.store, self._stored.models, as_text, self._stored.variants(self._spark))

    def recommend(self, baskets: DataFrame, name: str = RELATED) -> DataFrame:
        """Merge the lists of each basket's items, which are themselves left out. Unknown items add nothing.

        With the `name` of a list for users, each basket is a history, and that list's model ranks it. A basket with no
        known item gets the run's popular list, if it has one.

        Columns in: basket, item, and optionally time, by which later items count for more.
        Columns out: basket, candidate, rank, score.
        """
        run, spark = self._stored, self._spark
        run.require_served(name)
        session.make_ready(spark)
        held = _checked("baskets", baskets, "basket", "item").withColumn("item", F.col("item").cast("string"))
        held = run.store.items.with_nodes(with_parents(held, run.variants(spark), "item"), _node="item")
        for row in held.where("_node is null").select("item").take(1):
            log.warning("Items that the run does not know, such as %r, are skipped", row.item)
        if (asker := run.manifest.asker_of(name)) == "user":
            (spec,) = (
                own
                for own in lists_for(ListsSettings.of_run(run.manifest.settings), run.store.dimensions)
                if own.name == name
            )
            found = rank_histories(held.where("_node is not null"), spec, run.models[name], run.store)
        elif asker == "item":
            lists = self._list(name)
            lists = lists if "score" in lists.columns else lists.withColumn("score", 1 / F.col("rank"))
            found = recommend(lists, held, run.manifest.settings["top_k"])
        else:
            raise InputError(f"{name} is the same for every basket.", "Read it from Run.lists, or name another list.")
        if run.fallback is None:
            return found
        unknown = held.groupBy("basket").agg(F.count("_node").alias("known")).where("known = 0").select("basket")
        return found.union(unknown.crossJoin(self._list(run.fallback).select("candidate", "rank", "score")))

    def _list(self, name: str) -> DataFrame:
        return self._spark.read.parquet(str(self._stored.list_folder(name)))


def _checked(name: str, frame: object, *columns: str) -> DataFrame:
    if not isinstance(frame, DataFrame):
        kind = f"{type(frame).__module__}.{type(frame).__name__}"
        raise InputError(
            f"{name} is a {kind}, not a Spark DataFrame.", "Make one with spark.createDataFrame or spark.read."
        )
    if not set(columns) <= set(frame.columns):
        raise InputError(f"{name} has the columns {', '.join(frame.columns)}.", f"It needs {' and '.join(columns)}.")
    return frame
