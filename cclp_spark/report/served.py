"""The next-item tests of `cclp evaluate`, as tables, chapters and a verdict."""

from __future__ import annotations

from typing import Any

from cclp_spark.evaluation.names import SERVED_METHODS
from cclp_spark.lists.names import title_of
from cclp_spark.report.figures import Bar, Bars, TableFigure
from cclp_spark.report.page import Chapter, Verdict, compare, together, with_verb

Json = dict[str, Any]


def chapter(test: Json, top_k: int, verb: str) -> Chapter:
    rates = {name: method["hit_rate"] for name, method in test["methods"].items()}
    bars = [
        Bar(
            _name(test, name),
            rate["mean"],
            f"{rate['mean']:.3f}",
            (max(rate["low"], 0), rate["high"]),
            name == "default",
        )
        for name, rate in rates.items()
    ]
    goal = with_verb(test["goal"], verb)
    lead = f"Queries must find {goal}, which no method saw. Peers that have settings are tuned on an earlier cut."
    return Chapter(
        title_of(test["list"]), lead, [Bars(f"Hit rate@{top_k}, with 95% intervals", bars), *tables(test, top_k)]
    )


def tables(test: Json, top_k: int) -> list[TableFigure]:
    title, methods = title_of(test["list"]), test["methods"]
    header = [
        "Method",
        f"Hit rate@{top_k}",
        f"nDCG@{top_k}",
        "Coverage",
        "Most listed item",
        "Popularity bias",
        f"Lead of {title}",
    ]
    rows = [
        [
            _name(test, name),
            *(_interval(method[metric]) for metric in ("hit_rate", "ndcg")),
            f"{method['coverage']:.1%}",
            f"{method['exposure']:.0%}",
            _interval(method["popularity"]),
            _interval(test["leads"][name]) if name in test["leads"] else "-",
        ]
        for name, method in methods.items()
    ]
    lows = list(methods["default"]["by_users"])
    by_users = [[_name(test, name), *map(_interval, own["by_users"].values())] for name, own in methods.items()]
    return [
        TableFigure(
            f"{title}: {test['steps']:,} steps from {test['queries']:,} queries; ± gives 95% intervals", header, rows
        ),
        TableFigure(
            f"{title}: hit rate by the query's past users, items or links in; ± gives 95% intervals",
            ["Method", *(f"From {low}" for low in lows)],
            by_users,
        ),
    ]


def verdict(tests: list[Json], top_k: int) -> Verdict:
    return together([_verdict(test, top_k) for test in tests])


def _name(test: Json, method: str) -> str:
    return title_of(test["list"]) if method == "default" else SERVED_METHODS[method]


def _verdict(test: Json, top_k: int) -> Verdict:
    peer, lead = test["best_peer"], test["leads"][test["best_peer"]]
    own, other = (test["methods"][name]["hit_rate"]["mean"] for name in ("default", peer))
    figures = f"Over {test['steps']:,} held-out steps, hit rate@{top_k} is {own:.3f} against {other:.3f}."
    rival = f"the best tuned peer ({SERVED_METHODS[peer]})"
    return compare(_name(test, "default"), rival, (lead["low"], lead["high"]), test["queries"], figures)


def _interval(figure: Json) -> str:
    return f"{figure['mean']:.3f} ± {(figure['high'] - figure['low']) / 2:.3f}"
