"""`cclp evaluate`: how good the product and its rivals are on the given data."""

from __future__ import annotations

import argparse

from cclp_spark.cli.arguments import add_input_flags, add_method_flags, require_input_and_out, settings_from
from cclp_spark.cli.starting import spark_for
from cclp_spark.cli.terminal import printable, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser)
    add_method_flags(parser)


def execute(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    require_input_and_out(settings)
    with spark_for(settings) as spark:
        from cclp_spark.report import any_pair, comparison, served
        from cclp_spark.report.evaluation import evaluate
        from cclp_spark.spark.storage import Location

        out = Location.of(str(settings.out))
        results = evaluate(spark, settings, settings, settings.evaluation, out)
    compared = [own for test in results["served"] for own in served.tables(test, results["top_k"])]
    compared += [comparison.method_table(test, results["top_k"]) for test in comparison.main_tests(results)]
    for figures in [*compared, *any_pair.pairs_tables(results["pairs"]), *comparison.study_tables(results)]:
        print(f"{figures.caption}\n{table([figures.header, *figures.rows])}\n")
    verdict = comparison.verdict(results)
    for line in (*results["notes"], verdict.headline, verdict.detail, f"Report: {(out / 'report.html').shown}"):
        print(printable(line))
    return 0
