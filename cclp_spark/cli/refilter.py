"""`cclp refilter`: the published run's lists under new rules and a new catalogue."""

from __future__ import annotations

import argparse

from cclp_spark.cli.arguments import settings_from
from cclp_spark.cli.run import add_arguments
from cclp_spark.cli.starting import spark_for_pipeline
from cclp_spark.cli.summary import print_summary
from cclp_spark.common.errors import InputError

__all__ = ["add_arguments", "execute"]


def execute(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    if not settings.out:
        raise InputError("there is no run to refilter.", "Give --out DIR, as for `cclp run`.")
    with spark_for_pipeline(settings, builds_graph=False) as spark:
        from cclp_spark import pipeline

        run = pipeline.refilter(spark, settings, session_ends=True, amends=args.config is None)
    print_summary(run, args.log_format)
    return 0
