"""`cclp score`: one score for each given pair."""

from __future__ import annotations

import argparse

from cclp_spark import pipeline, session


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run", required=True, metavar="DIR", help="the --out of a run, or one of its runs/<id>")
    parser.add_argument("--pairs", required=True, metavar="PATH", help="a table with the columns item and candidate")
    parser.add_argument(
        "--to", required=True, metavar="PATH", help="the Parquet folder to write: item, candidate, score"
    )


def execute(args: argparse.Namespace) -> int:
    with session.start(None) as spark:
        pipeline.score(spark, args.run, args.pairs, args.to)
    return 0
