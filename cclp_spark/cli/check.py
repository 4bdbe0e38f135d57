"""`cclp check`: how the files would be read, as settings to pin, and what is doubtful about that reading."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from cclp_spark.cli.arguments import add_input_flags, settings_from
from cclp_spark.cli.starting import spark_if_needed
from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.pinning import as_toml, toml_text
from cclp_spark.inputs.plan import ReadPlan, notable
from cclp_spark.inputs.reading import explained_faults, read_inputs
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser)
    parser.add_argument("--all-rows", action="store_true", help="start Spark, and check every row and not a sample")


def execute(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    with TemporaryDirectory() as scratch, spark_if_needed() as connect, explained_faults():
        plan = detect(connect, settings, frames={})
        print(as_toml(plan), "", *(f"# {toml_text(line)}" for line in _guesses_and_filters(plan)), sep="\n")
        if args.all_rows:
            spark = connect()
            with _rejected_to(spark, scratch) as folder:
                read_inputs(spark, settings, folder)
        else:
            for warning in sample_warnings(plan):
                log.warning("%s", warning)
    return 0


def _guesses_and_filters(plan: ReadPlan) -> Iterator[str]:
    for role, part in plan.parts.items():
        guessed = [setting for setting in notable(part.settings) if plan.is_guessed(role, setting)]
        yield f"{role}: guessed: {', '.join(guessed) or 'nothing'}"
        for each in plan.filters(role):
            origin = "guessed" if plan.is_guessed(role, each.setting) else "set"
            yield f"{role}: a row is left out if {each.why} ({role}.{each.setting}, {origin})"


@contextmanager
def _rejected_to(spark: SparkSession, scratch: str) -> Iterator[Location]:
    """A cluster's executors cannot write to this disk, so there it is the same path on the default file system."""
    from cclp_spark.spark.tasks import is_local

    folder = Location.local(scratch) if is_local(spark) else Location.of(scratch)
    try:
        yield folder
    finally:
        if folder.local_path is None:
            folder.delete()
