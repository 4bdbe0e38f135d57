"""`cclp run`: the whole job, or with `until` its first part."""

from __future__ import annotations

import argparse

from cclp_spark import pipeline, session
from cclp_spark.cli.arguments import add_input_flags, add_method_flags, require_input_and_out, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser)
    add_method_flags(parser)
    parser.add_argument(
        "--force",
        action="store_const",
        dest="setting:gate.enabled",
        const="false",
        help="publish even if the quality gate would hold the run back [gate.enabled]",
    )
    parser.set_defaults(until=None)


def execute(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    require_input_and_out(settings)
    with session.start(settings) as spark:
        pipeline.run(spark, settings, until=args.until)
    return 0
