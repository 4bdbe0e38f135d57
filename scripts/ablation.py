"""What each ranker and each group of signals add, on a run's own held-out queries."""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyspark.sql import SparkSession

from cclp_spark.evaluation.study import link_store
from cclp_spark.inputs.reading import read_inputs
from cclp_spark.lists.spec import lists_for
from cclp_spark.lists.training import gather_examples
from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import TRAIN, Examples, role_of
from cclp_spark.ranking.selection import options, with_network, without_held_out
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.validation import precision_of
from cclp_spark.settings import Settings, load_settings
from cclp_spark.signals.registry import LINK_SIGNALS, PAPER
from cclp_spark.spark import session
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location


def replayed(spark: SparkSession, settings: Settings) -> tuple[Examples, tuple[str, ...]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Location.local(scratch)
        store = link_store(read_inputs(spark, settings, folder / "rejected"), settings, Stages(spark, folder))
        links = lists_for(settings, store.dimensions)[0]
        return gather_examples(spark, store, links)[0], links.signals.names


def ablate(lists: Examples, names: tuple[str, ...], seed: int) -> dict[str, str]:
    """The default's MAP@10, and each variant's difference from it; bold if its 95% interval leaves out 0."""
    training = without_held_out(lists, seed).for_fitting(seed)
    held_out = lists.take(role_of(lists.query, seed) != TRAIN)

    def precision(kept: list[bool], ranking: RankingSettings) -> np.ndarray:
        own = replace(training, signals=training.signals[:, kept])
        ranker = next(iter(options(ranking, seed).values()))(own)
        if ranking.ranker == "auto":
            ranker = with_network(ranker, own, seed)["blend"]
        return precision_of(held_out, ranker.score(held_out.signals[:, kept]))

    every, usual = [True] * len(names), RankingSettings()
    variants = {
        "the SVM alone": (every, RankingSettings(ranker="svm")),
        "the network alone": (every, RankingSettings(ranker="listwise")),
        "trees": (every, RankingSettings(ranker="trees")),
        "the paper's four signals": ([name in PAPER for name in names], usual),
    }
    for group in LINK_SIGNALS:
        if not all(kept := [name not in group.signals for name in names]):
            variants[f"without `{group.name}`"] = (kept, usual)
    default = precision(every, usual)
    column = {"held-out lists": f"{len(held_out):,}", "default": f"{default.mean():.3f}"}
    for label, variant in variants.items():
        mean, low, high = metrics.mean_interval(precision(*variant) - default)
        figure = f"**{mean:+.3f}**" if low * high > 0 else f"{mean:+.3f}"
        column[label] = f"{figure} ± {high - mean:.3f}"
    return column


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/ablation", description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path, metavar="CONFIG.toml")
    columns = {}
    with session.start() as spark:
        for config in parser.parse_args().configs:
            settings = load_settings(config, {"structure.route": "kernel"})
            columns[config.stem] = ablate(*replayed(spark, settings), settings.seed)
    print(f"| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for label in dict.fromkeys(label for column in columns.values() for label in column):
        print(f"| {label} | {' | '.join(column.get(label, '') for column in columns.values())} |")


if __name__ == "__main__":
    main()
