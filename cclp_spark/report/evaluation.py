"""The results of `cclp evaluate`: a study of the input, written as JSON, Parquet and HTML."""

from __future__ import annotations

import io
import uuid
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.evaluation import names
from cclp_spark.evaluation.measures import METRICS
from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.evaluation.study import Study
from cclp_spark.evaluation.summary import Outcome, summarise
from cclp_spark.inputs.reading import read_inputs
from cclp_spark.inputs.settings import InputSettings
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.report.comparison import comparison_report
from cclp_spark.report.figures import Ranking
from cclp_spark.report.page import Chapter
from cclp_spark.report.portrait import named_items, portrait_of
from cclp_spark.spark.storage import Location

FORMAT_VERSION = 1


def evaluate(
    spark: SparkSession, source: InputSettings, settings: ListsSettings, plan: EvaluationSettings, out: Location
) -> dict[str, Any]:
    """Write evaluation.json, summary.parquet, queries.parquet and report.html into `out`, and return the first."""
    work = out / f"_evaluating-{uuid.uuid4().hex[:8]}"
    try:
        study = Study(spark, read_inputs(spark, source, out / "rejected", work), settings, plan, work)
        served, pairs, outcomes = study.served(), study.pairs(), study.run()
        if not (served or pairs or outcomes):
            raise InputError(
                f"Nothing could be tested. {' '.join(study.notes)}",
                "Give a graph with more links, or choose other evaluation.protocols or evaluation.methods.",
            )
        results = _results(study, outcomes) | {"served": served, "pairs": pairs}
        portrait, samples = portrait_of(spark, study.whole), _samples(study, outcomes, results)
        report = comparison_report(results, portrait, samples, study.whole.dimensions.verb)
        _write_parquet(_by_query(study, outcomes), out / "queries.parquet")
    finally:
        work.delete()
    _write_parquet(_by_metric(results), out / "summary.parquet")
    (out / "report.html").write_bytes(report.encode())
    (out / "evaluation.json").write_json(results)
    return results


def _results(study: Study, outcomes: list[Outcome]) -> dict[str, Any]:
    catalogue, structure = study.statistics["catalogue"], study.statistics["structure"]
    settings = study.settings.model_dump(mode="json", include=set(ListsSettings.model_fields))
    return {
        "format_version": FORMAT_VERSION,
        "settings": settings | {"evaluation": study.plan.model_dump(mode="json")},
        "data": {
            "items": catalogue["items"],
            "links": study.statistics["graph"]["links"],
            "features": catalogue["features"],
            "mean_degree": structure["mean_degree"],
            "clustering": structure["clustering"],
        },
        "top_k": study.settings.top_k,
        "tests": summarise(outcomes),
        "notes": study.notes,
        "timings": {step: round(seconds, 2) for step, seconds in study.seconds.items()},
    }


def _samples(study: Study, outcomes: list[Outcome], results: dict[str, Any]) -> Chapter:
    if not outcomes:
        return Chapter("Sample lists", "", [])
    test = results["tests"][0]
    shown = test["verdict"]["model"] if test["verdict"] else next(iter(test["methods"]))
    lists = next(
        o.samples for o in outcomes if (o.reading, o.sigma, o.method) == (test["reading"], test["sigma"], shown)
    )
    nodes = {*lists, *(node for entries in lists.values() for node, _ in entries)}
    title = named_items(study.spark, study.whole, "node", nodes)["title"]
    figures = [
        Ranking(title[query], [(title[node], "a held-out link" if positive else "") for node, positive in entries])
        for query, entries in sorted(lists.items())
    ]
    return Chapter("Sample lists", f"{names.METHODS[shown]}, for queries drawn at random.", figures)


def _by_query(study: Study, outcomes: list[Outcome]) -> pd.DataFrame:
    if not outcomes:
        return pd.DataFrame(columns=["reading", "sigma", "split", "method", "item"])
    rows = pd.concat([outcome.rows() for outcome in outcomes], ignore_index=True)
    ids = named_items(study.spark, study.whole, "node", rows["node"].unique().tolist())["item"]
    return rows.assign(node=rows["node"].map(ids)).rename(columns={"node": "item"})


def _by_metric(results: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for test in results["served"]:
        for name, method in test["methods"].items():
            key = {
                "reading": f"next_item:{test['list']}",
                "sigma": results["settings"]["evaluation"]["sigma"],
                "method": name,
            }
            figures = {metric: method[metric] for metric in ("hit_rate", "ndcg", "popularity")}
            figures["coverage"] = {"mean": method["coverage"], "queries": test["queries"]}
            rows += [key | {"metric": metric} | figure for metric, figure in figures.items()]
    for name, method in (results["pairs"] or {"methods": {}})["methods"].items():
        key = {"reading": "pairs", "sigma": results["settings"]["evaluation"]["sigma"], "method": name}
        rows += [key | {"metric": metric, "mean": figure} for metric, figure in method.items()]
    for test in results["tests"]:
        for name, method in test["methods"].items():
            key = {"reading": test["reading"], "sigma": test["sigma"], "method": name}
            coverage = {"mean": method["coverage"], "queries": method[test["metric"]]["queries"]}
            figures = {metric: method[metric] for metric in METRICS if method[metric]} | {"coverage": coverage}
            rows += [key | {"metric": metric} | figure for metric, figure in figures.items()]
    return pd.DataFrame(rows)


def _write_parquet(table: pd.DataFrame, file: Location) -> None:
    buffer = io.BytesIO()
    table.to_parquet(buffer, index=False)
    file.write_bytes(buffer.getvalue())
