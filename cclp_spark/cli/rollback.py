"""`cclp rollback`: publish an earlier run again."""

from __future__ import annotations

import argparse

from cclp_spark.cli import runs
from cclp_spark.runs import publishing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_arguments(parser)
    parser.add_argument("--to", metavar="RUN", help="any finished run; by default the one before the published run")


def execute(args: argparse.Namespace) -> int:
    with runs.opened(args.folder) as out:
        publishing.roll_back(out, args.to)
    return 0
