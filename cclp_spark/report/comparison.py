"""The tables and the page of `cclp evaluate`, drawn from its JSON results."""

from __future__ import annotations

from typing import Any

from cclp_spark.evaluation.measures import METRICS
from cclp_spark.evaluation.names import ABLATIONS, METHODS, READINGS, SIMPLE
from cclp_spark.report import served
from cclp_spark.report.any_pair import pairs_chapter, pairs_verdict
from cclp_spark.report.figures import Bar, Bars, Figure, TableFigure, bucket_plot, curves
from cclp_spark.report.page import Chapter, Page, Remark, Verdict, compare
from cclp_spark.report.portrait import Portrait, graph_chapter, times_chapter, weights_chapter

Json = dict[str, Any]

_CANDIDATES = (
    f"As at night, {METHODS['default']}, CCLL and {METHODS['local_learning']} rank their candidates "
    "and leave the rest last, which lowers AUC."
)
_LEADS = {
    "future": f"Methods see the earlier rows, and search the catalogue for the links that came later. {_CANDIDATES}",
    "catalogue": f"Random links are hidden, and methods search the catalogue for them. {_CANDIDATES}",
    "hard": "The same hidden links are ranked among the 250 non-links that simple methods find likeliest.",
    "all_pairs": "Each query's held-out neighbours are ranked among its held-out non-neighbours.",
    "two_hop": "The same lists, cut to the pairs with a common neighbour. They are short, so even chance scores high.",
}


def comparison_report(results: Json, portrait: Portrait, samples: Chapter, verb: str) -> str:
    data, tests = results["data"], main_tests(results)
    counts = {name.capitalize(): Remark(f"{data[name]:,}") for name in ("items", "links", "features")}
    counts |= {"Mean degree": Remark(f"{data['mean_degree']:.2f}"), "Clustering": Remark(f"{data['clustering']:.3f}")}
    studies = "Each change from CCLL is paired by query, with its 95% interval."
    parts = [
        *(served.chapter(test, results["top_k"], verb) for test in results["served"]),
        *(_test_chapter(test, results["top_k"], results["settings"]["evaluation"]["methods"]) for test in tests),
        pairs_chapter(results.get("pairs")),
        Chapter("The paper's studies", studies, study_tables(results)),
        *(chapter for test in tests[:1] for chapter in _weights(test, verb)),
        graph_chapter(portrait),
        samples,
        times_chapter(results["timings"]),
    ]
    subtitle = "How well each method finds links that it never saw"
    return Page("Link prediction: evaluation", subtitle, verdict(results), counts, parts, _notes(results)).html()


def main_tests(results: Json) -> list[Json]:
    """All but those of the sampling study."""
    return [test for test in results["tests"] if test["sigma"] == results["tests"][0]["sigma"]]


def verdict(results: Json) -> Verdict:
    if results.get("served"):
        return served.verdict(results["served"], results["top_k"])
    if not results["tests"]:
        return pairs_verdict(results["pairs"])
    test = results["tests"][0]
    metric, found = METRICS[test["metric"]].format(k=results["top_k"]), test["verdict"]
    means = {name: method[test["metric"]]["mean"] for name, method in test["methods"].items()}
    opening = f"{READINGS[test['reading']]}, over {test['queries']:,} queries: {metric} is"
    if found is None:
        best = next(iter(means))
        return Verdict("level", f"Of the methods asked for, {METHODS[best]} leads.", f"{opening} {means[best]:.3f}.")
    model, rival, lead = found["model"], found["rival"], found["difference"]
    figures = (
        f"{opening} {means[model]:.3f} against {means[rival]:.3f}, a difference of {_change(lead, '95% interval ')}."
    )
    simple = f"the best simple method ({METHODS[rival]})"
    return compare(METHODS[model], simple, (lead["low"], lead["high"]), lead["queries"], figures)


def method_table(test: Json, top_k: int) -> TableFigure:
    others = [metric for metric in METRICS if metric != test["metric"]]
    header = ["Method", METRICS[test["metric"]], "95% interval", *(METRICS[m] for m in others), "Coverage", "Queries"]
    rows = [
        [
            METHODS[name],
            _mean(lead := method[test["metric"]]),
            f"{max(lead['low'], 0):.3f} to {min(lead['high'], 1):.3f}",
            *(_mean(method[metric]) for metric in others),
            f"{method['coverage']:.1%}",
            f"{lead['queries']:,}",
        ]
        for name, method in _compared(test).items()
    ]
    caption = f"{READINGS[test['reading']]}: {test['mean_pairs']:,.0f} items a list"
    caption += f", {test['lists']:,} lists from {test['splits']} splits" if test["splits"] > 1 else ""
    return TableFigure(caption, [name.format(k=top_k) for name in header], rows)


def study_tables(results: Json) -> list[TableFigure]:
    if not results["tests"]:
        return []
    return [table for table in (_sampling(results), _ablation(results)) if table.rows]


def _notes(results: Json) -> list[str]:
    """A test of served lists has its own peers, so methods that were chosen run only if a test of links does."""
    asked = dict.fromkeys(results["settings"]["evaluation"]["methods"])
    if results["tests"] or asked.keys() == METHODS.keys() - ABLATIONS.keys():
        return results["notes"]
    absent = ", ".join(METHODS[name] for name in asked)
    return [*results["notes"], f"Asked for, but not run, since no test of links was: {absent}."]


def _test_chapter(test: Json, top_k: int, asked: list[str]) -> Chapter:
    metric, methods = METRICS[test["metric"]].format(k=top_k), _compared(test)
    leads = {name: method[test["metric"]] for name, method in methods.items()}
    bars = [
        Bar(METHODS[name], lead["mean"], _mean(lead), (max(lead["low"], 0), lead["high"]), name in ("default", "ccll"))
        for name, lead in leads.items()
    ]
    drawn = _drawn(methods)
    figures: list[Figure] = [
        curves("Precision against recall, as a list grows", {METHODS[name]: methods[name]["curve"] for name in drawn}),
        Bars(f"{metric}, with 95% intervals over {test['queries']:,} queries", bars),
    ]
    for by, buckets in test["buckets"].items():
        complete = [name for name in drawn if all(name in bucket["methods"] for bucket in buckets)]
        lines = {METHODS[name]: [bucket["methods"][name] for bucket in buckets] for name in complete}
        figures.append(bucket_plot(by, metric, buckets, lines))
    absent = ", ".join(METHODS[name] for name in dict.fromkeys(asked) if name not in methods)
    lead = _LEADS[test["reading"]] + (f" Asked for, but not run in this test: {absent}." if absent else "")
    return Chapter(READINGS[test["reading"]], lead, [*figures, method_table(test, top_k)])


def _drawn(best_first: Json) -> list[str]:
    """As many lines as a plot can bear: the product, the best simple method, and the paper's main rivals."""
    simple = [name for name in best_first if name in SIMPLE][:1]
    chosen = ["default", "ccll", *simple, "supervised_walk", "adamic_adar", "local_learning", *best_first]
    return [name for name in dict.fromkeys(chosen) if name in best_first][:6]


def _sampling(results: Json) -> TableFigure:
    by_key = {(test["reading"], test["sigma"]): test for test in results["tests"]}
    more, less = results["tests"][0]["sigma"], results["tests"][-1]["sigma"]
    rows = [
        [f"{METHODS[name]}, {_short(reading)}", *_with_queries(by_key[reading, more], name), *_with_queries(test, name)]
        for (reading, sigma), test in by_key.items()
        for name in test["methods"]
        if sigma < more and name in by_key.get((reading, more), {"methods": ()})["methods"]
    ]
    return TableFigure(
        "MAP with less to train on", ["Method", f"σ = {more:g}", "Queries", f"σ = {less:g}", "Queries"], rows
    )


def _ablation(results: Json) -> TableFigure:
    rows = [
        [f"{METHODS[name]}, {_short(test['reading'])}", *_with_queries(test, name), _change(change)]
        for test in main_tests(results)
        for name, change in test["ablation"].items()
    ]
    caption = f"CCLL with a part taken out (over the whole catalogue, MAP is MAP@{results['top_k']})"
    return TableFigure(caption, ["Method", "MAP", "Queries", "Change from CCLL (95% interval)"], rows)


def _weights(test: Json, verb: str) -> list[Chapter]:
    learned = [entry for name in ("default", "ccll") for entry in test["methods"].get(name, {}).get("learned", [])]
    return [weights_chapter(learned[0]["weights"], verb)] if learned else []


def _compared(test: Json) -> Json:
    return {name: method for name, method in test["methods"].items() if name not in ABLATIONS}


def _short(reading: str) -> str:
    return READINGS[reading].partition(", ")[2]


def _with_queries(test: Json, name: str) -> list[str]:
    figure = test["methods"][name][test["metric"]]
    return [_mean(figure), f"{figure['queries']:,}"]


def _mean(figure: Json | None) -> str:
    return "-" if figure is None else f"{figure['mean']:.3f}"


def _change(figure: Json, label: str = "") -> str:
    return f"{figure['mean']:+.3f} ({label}{figure['low']:+.3f} to {figure['high']:+.3f})"
