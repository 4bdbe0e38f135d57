"""`cclp score`: a score and a probability for each given pair."""

from __future__ import annotations

import argparse

from cclp_spark.cli.arguments import add_run_flag
from cclp_spark.cli.starting import spark_for_pipeline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_flag(parser)
    parser.add_argument("--pairs", required=True, metavar="PATH", help="a table with the columns item and candidate")
    parser.add_argument(
        "--to", required=True, metavar="PATH", help="the Parquet folder to write: the pairs, with score and probability"
    )


def execute(args: argparse.Namespace) -> int:
    with spark_for_pipeline(None) as spark:
        from cclp_spark import pipeline

        pipeline.score(spark, args.run, args.pairs, args.to)
    return 0
