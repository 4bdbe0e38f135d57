"""What each ranker and each group of signals add to a list, on a run's own held-out queries."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pyspark.sql import SparkSession

from cclp_spark.inputs.reading import read_inputs
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.spec import lists_for, needs_of, targets_of
from cclp_spark.lists.training import gather_examples
from cclp_spark.ranking import metrics
from cclp_spark.ranking.examples import TRAIN, Examples, role_of
from cclp_spark.ranking.selection import options, with_network, without_held_out
from cclp_spark.ranking.served import LATER_SNAPSHOT, fit_served
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.validation import HIT_RATE, precision_of
from cclp_spark.settings import Settings, load_settings
from cclp_spark.signals.registry import PAPER, all_groups
from cclp_spark.signals.settings import SignalSettings
from cclp_spark.spark import session
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder

Figures = Callable[[list[bool], RankingSettings], tuple[np.ndarray, np.ndarray]]
"""Each held-out query's figure and weight, with these signals and this ranker."""
OFF = SignalSettings().without


def replayed(spark: SparkSession, settings: Settings, name: str) -> tuple[Examples, tuple[str, ...]]:
    with tempfile.TemporaryDirectory() as scratch:
        inputs = read_inputs(spark, settings, Location.local(scratch) / "rejected")
        builder = Builder(inputs, settings, Stages(spark, Location.local(scratch)))
        store = builder.catalogue(targets_of(settings, inputs))
        (spec,) = (own for own in lists_for(settings, store.dimensions) if own.name == name)
        lists = gather_examples(spark, builder.build(store, needs_of([spec], store.dimensions)), spec)[0]
        return replace(lists, signals=lists.signals[:, : len(spec.signals.names)]), spec.signals.names


def of_links(lists: Examples, seed: int, kept: list[bool], ranking: RankingSettings) -> tuple[np.ndarray, np.ndarray]:
    lists = replace(lists, signals=np.ascontiguousarray(lists.signals[:, kept]))
    training, held_out = (
        without_held_out(lists, seed).for_fitting(seed),
        lists.take(role_of(lists.query, seed) != TRAIN),
    )
    ranker = next(iter(options(ranking, seed).values()))(training)
    ranker = with_network(ranker, training, seed)["blend"] if ranking.ranker == "auto" else ranker
    return precision_of(held_out, ranker.score(held_out.signals)), held_out.weight


def of_served(lists: Examples, seed: int, kept: list[bool], ranking: RankingSettings) -> tuple[np.ndarray, np.ndarray]:
    lists, later = (
        replace(lists, signals=np.ascontiguousarray(lists.signals[:, kept])),
        lists.snapshot == LATER_SNAPSHOT,
    )
    ranker = fit_served(lists, ~later & (np.bincount(lists.owner, lists.gain, len(lists)) > 0), ranking, seed)
    held_out = lists.take(later)
    return HIT_RATE.of(held_out, ranker.score(held_out.signals)), held_out.weight


def ablate(figures: Figures, names: tuple[str, ...], rankers: bool) -> dict[str, str]:
    """The default's figure, and each variant's difference from it; bold if its 95% interval leaves out 0."""
    groups = [group for group in all_groups() if not set(group.signals).isdisjoint(names)]
    usual, ranking = {name for own in groups if own.name not in OFF for name in own.signals}, RankingSettings()
    variants = {}
    if rankers:
        variants["the SVM alone"] = usual, RankingSettings(ranker="svm")
        variants["the network alone"] = usual, RankingSettings(ranker="listwise")
        variants["trees"] = usual, RankingSettings(ranker="trees")
        variants["the paper's four signals"] = set(PAPER), ranking
    for group in groups:
        variants[f"{'with' if group.name in OFF else 'without'} `{group.name}`"] = usual ^ set(group.signals), ranking
    if sum(group.name in OFF for group in groups) > 1:
        variants["with every group"] = set(names), ranking
    default, weights = figures([name in usual for name in names], ranking)
    column = {"held-out lists": f"{len(default):,}", "default": f"{np.average(default, weights=weights):.4f}"}
    for label, (kept, own) in variants.items():
        mean, low, high = metrics.mean_interval(figures([name in kept for name in names], own)[0] - default, weights)
        figure = f"**{mean:+.4f}**" if low * high > 0 else f"{mean:+.4f}"
        column[label] = f"{figure} ± {high - mean:.4f}"
    return column


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/ablation", description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path, metavar="CONFIG.toml")
    parser.add_argument("--list", default=LINKS, metavar="NAME", help="links (the default), related or another list")
    args, columns = parser.parse_args(), {}
    with session.start() as spark:
        for config in args.configs:
            settings = load_settings(config, {"structure.route": "kernel", "signals.without": []})
            lists, names = replayed(spark, settings, args.list)
            figures = partial(of_links if args.list == LINKS else of_served, lists, settings.seed)
            columns[config.stem] = ablate(figures, names, rankers=args.list == LINKS)
    print(f"| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for label in dict.fromkeys(label for column in columns.values() for label in column):
        print(f"| {label} | {' | '.join(column.get(label, '') for column in columns.values())} |")


if __name__ == "__main__":
    main()
