"""`cclp check`: how the files would be read, as settings to pin, and what is doubtful about that reading."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator

from cclp_spark.cli.arguments import add_input_flags, settings_from
from cclp_spark.cli.starting import spark_if_needed
from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.pinning import as_toml, toml_text
from cclp_spark.inputs.plan import ReadPlan, notable
from cclp_spark.inputs.reading import explained_faults, read_inputs
from cclp_spark.runs.destinations import delivery
from cclp_spark.spark.shipping import temporary_folder

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser)
    parser.add_argument("--all-rows", action="store_true", help="start Spark, and check every row and not a sample")


def execute(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    with spark_if_needed() as connect, explained_faults():
        if args.all_rows:
            connect()  # first, since it decides where a path with no scheme is
        plan = detect(connect, settings, frames={})
        print(as_toml(plan), "", *(f"# {toml_text(line)}" for line in _guesses_and_filters(plan)), sep="\n")
        if args.all_rows:
            with temporary_folder(connect()) as folder:
                delivery.require_storable(settings.publish, read_inputs(connect(), settings, folder).items)
        else:
            for warning in sample_warnings(plan):
                log.warning("%s", warning)
        delivery.require_reachable(settings.publish, settings.list_names, connect)
    return 0


def _guesses_and_filters(plan: ReadPlan) -> Iterator[str]:
    for role, part in plan.parts.items():
        guessed = [setting for setting in notable(part.settings) if plan.is_guessed(role, setting)]
        yield f"{role}: guessed: {', '.join(guessed) or 'nothing'}"
        for each in plan.filters(role):
            origin = "guessed" if plan.is_guessed(role, each.setting) else "set"
            yield f"{role}: a row is left out if {each.why} ({role}.{each.setting}, {origin})"
