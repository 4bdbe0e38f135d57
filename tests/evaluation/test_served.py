"""The next-item protocol."""

import json

import numpy as np
import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.evaluation.served import judging
from cclp_spark.evaluation.served.events import Log
from cclp_spark.graph.dimensions import ANY_KIND, BASKET
from tests import making

# One user views 0 and 1, and then in the test period views 2, buys 3 and 0 together, and views 0 again.
ROWS = [(0, 1, 1, 0), (1, 1, 2, 1), (2, 1, 3, 2), (3, 0, 4, 2), (0, 0, 4, 2), (0, 1, 5, 2)]
LOG = Log(pd.DataFrame(ROWS, columns=["node", "kind", "basket", "period"]).assign(user=7), 4)


@pytest.mark.parametrize(
    ("target", "steps"),
    [(ANY_KIND, [(1, 2), (2, 3), (3, 0)]), (1, [(0, 3), (1, 3), (2, 3), (3, 0)]), (BASKET, [(0, 3), (3, 0)])],
)
def test_steps_worked_out_on_paper(target, steps):
    assert sorted(zip(*LOG.steps(target, judging.TEST).nonzero(), strict=True)) == steps


def test_figures_worked_out_on_paper():
    test = judging.Test.of(LOG.steps(ANY_KIND, judging.TEST), 10, 0)
    lists = {"default": np.array([[2, 0], [0, 3], [1, -1]]), "peer": np.array([[0, 3], [0, 1], [1, 0]])}
    found = judging.compared(test, lists, np.array([9, 1, 2, 3]), ["peer"])
    own = found["methods"]["default"]
    assert (own["hit_rate"]["mean"], own["ndcg"]["mean"]) == pytest.approx((2 / 3, (1 + 1 / np.log2(3)) / 3))
    assert own["popularity"]["mean"] == pytest.approx((0.75 + 0.875 + 0.25) / 3)
    assert (found["leads"]["peer"]["mean"], found["methods"]["peer"]["coverage"]) == pytest.approx((1 / 3, 0.75))


@pytest.mark.slow
def test_the_command_compares_each_list_with_its_peers(spark, tmp_path, capsys):
    ratings = making.taste_ratings(0, 900, 120)
    ratings["time"] += (ratings.groupby("user").cumcount() > 8) * 20_000  # so that users come back
    ratings.assign(time=1_700_000_000 + ratings.time // 100 * 100).to_csv(tmp_path / "ratings.csv", index=False)
    cheap = ["structure.route=kernel", "coclustering.groups=4", "coclustering.max_passes=0"]
    flags = [
        word
        for own in [*cheap, "evaluation.protocols=next_item", "lists.together.goal=basket", "lists.yours.goal=user"]
        for word in ("--set", own)
    ]
    assert main(["evaluate", "--ratings", str(tmp_path / "ratings.csv"), "--out", str(tmp_path / "out"), *flags]) == 0
    related, together, yours = json.loads((tmp_path / "out" / "evaluation.json").read_text())["served"]
    rates = {name: method["hit_rate"]["mean"] for name, method in related["methods"].items()}
    assert min(rates["default"], rates["covisitation"], rates["neighbours"], rates["als"]) > 1.5 * rates["trending"]
    assert set(together["methods"]) == {"default", "related", "trending", "common_baskets", "lift", "fp_growth"}
    assert together["methods"]["fp_growth"]["hit_rate"]["mean"] > together["methods"]["trending"]["hit_rate"]["mean"]
    rates = {name: method["hit_rate"]["mean"] for name, method in yours["methods"].items()}
    assert set(rates) == {"default", "trending", "covisitation", "own_items"} and rates["default"] > rates["trending"]
    assert "MLlib's ALS" in capsys.readouterr().out
