import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cclp_spark.evaluation.measures import METRICS, QueryLists, measure
from cclp_spark.evaluation.summary import Outcome, estimate, summarise
from cclp_spark.report.comparison import verdict

BASE = np.linspace(0.1, 0.8, 60)


def outcome(method, values, split=0):
    nodes = np.arange(len(values))
    about = {"node": nodes, "degree": nodes + 1, "triangles": nodes // 30, "pairs": 9, "goods": 1}
    queries = pd.DataFrame(about | dict.fromkeys(METRICS, values))
    return Outcome("catalogue", 0.9, split, method, queries, 0.5, {"precision": [0.1], "recall": [0.2]}, {}, {})


def test_testing_the_same_queries_again_does_not_narrow_the_interval():
    once = stats.ttest_1samp(BASE, 0).confidence_interval()
    thrice = estimate(pd.Series(np.tile(BASE, 3)), pd.Series(np.tile(np.arange(60), 3)))
    assert thrice == pytest.approx({"mean": 0.45, "low": once.low, "high": once.high, "queries": 60})


@pytest.mark.parametrize(
    ("change", "tone", "words"),
    [
        (0.01, "better", "Full default beats the best simple method (Katz)."),
        (-0.01, "worse", "Full default does worse than the best simple method (Katz)."),
        (np.tile([0.1, -0.09], 30), "level", "is not clearly better or worse than the best simple method (Katz)."),
    ],
)
def test_the_verdict_pairs_the_model_with_the_best_simple_method(change, tone, words):
    methods = {"default": BASE + change, "popularity": BASE / 2, "katz": BASE, "supervised_walk": BASE + 0.1}
    found = verdict({"top_k": 10, "tests": summarise([outcome(*method) for method in methods.items()])})
    assert found.tone == tone
    assert words in found.headline
    assert "over 60 queries" in found.detail


def test_buckets_hold_a_sixth_of_the_queries_each():
    buckets = summarise([outcome("katz", BASE)])[0]["buckets"]
    assert [(b["low"], b["high"], b["queries"]) for b in buckets["degree"]] == [
        (n, n + 9, 10) for n in range(1, 60, 10)
    ]
    assert [b["methods"]["katz"] for b in buckets["triangles"]] == pytest.approx([BASE[:30].mean(), BASE[30:].mean()])


def test_a_method_missing_from_one_split_is_compared_where_it_ran():
    test = summarise([outcome("ccll", BASE + 0.1), outcome("katz", BASE), outcome("katz", BASE / 2, split=1)])[0]
    assert test["verdict"]["difference"]["mean"] == pytest.approx(0.1)


def test_coverage_and_curves_worked_out_on_paper():
    lists = QueryLists.of([(0, np.array([1]), np.array([2, 3])), (4, np.array([2]), np.array([1]))])
    _, totals = measure(lists, np.array([5, 5, 0, 7, 7]), top_k=1, size=5)
    assert totals.coverage() == pytest.approx(2 * 0.75 / 5)  # items 1 and 2 each have two even chances
    curve = totals.mean_curve(2)
    assert curve["precision"][:3] == pytest.approx([1 / 2, 1 / 2, 1 / 3], abs=1e-6)
    assert curve["recall"][:3] == [0.5, 1, 1]
