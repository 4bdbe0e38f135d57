"""The chapters on the probability of any pair: a night's calibration, and the test of `cclp evaluate`."""

from __future__ import annotations

from typing import Any

from cclp_spark.evaluation.names import METHODS
from cclp_spark.report.figures import Axis, Plot, TableFigure
from cclp_spark.report.page import Chapter, Verdict
from cclp_spark.runs.manifest import ProbabilityFigures

TITLE = "The probability of a link"
NAMES = METHODS | {"probability": "Probability", "score": "The score of links", "pagerank": "Personalised PageRank"}


def calibration_chapter(found: ProbabilityFigures | None) -> Chapter:
    if not found or not found.links:
        return Chapter(TITLE, "", [])
    points = list(zip(found.curve["predicted"], found.curve["observed"], strict=True))
    values = [value for point in points for value in point]
    x, y = Axis.from_zero("Predicted", values), Axis.from_zero("Share that were links", values)
    lead = (
        f"On held-out pairs, {found.links:,} of them links, the AUC is {found.auc:.3f}: so often is a link put above a "
        f"random other pair. The calibration error, the usual gap to the diagonal, is {found.calibration_error:.3f}."
    )
    return Chapter(
        TITLE, lead, [Plot("Calibration", x, y, {"This run": points, "Perfect": [(0, 0), (x.high, x.high)]})]
    )


def pairs_tables(test: dict[str, Any] | None) -> list[TableFigure]:
    if not test:
        return []
    rows = [
        [NAMES[name], f"{own['auc']:.3f}", f"{own['average_precision']:.3f}"] for name, own in test["methods"].items()
    ]
    caption = f"{test['true']:,} unseen links, among {test['false']:,} other pairs"
    return [TableFigure(caption, ["Method", "AUC", "Average precision"], rows)]


def pairs_chapter(test: dict[str, Any] | None) -> Chapter:
    return Chapter(
        "Any pair", "Pairs are compared across the whole graph, and not within one item's list.", [*pairs_tables(test)]
    )


def pairs_verdict(test: dict[str, Any]) -> Verdict:
    best = max(test["methods"], key=lambda name: test["methods"][name]["auc"])
    return Verdict("level", f"{NAMES[best]} leads.", f"Its AUC is {test['methods'][best]['auc']:.3f}.")
