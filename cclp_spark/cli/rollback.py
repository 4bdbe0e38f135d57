"""`cclp rollback`: publish an earlier run again, in the folder and in its destinations."""

from __future__ import annotations

import argparse
import logging
from contextlib import ExitStack
from typing import TYPE_CHECKING

from cclp_spark.cli import runs
from cclp_spark.cli.terminal import command
from cclp_spark.runs import StoredRun, publishing
from cclp_spark.runs.destinations import delivery
from cclp_spark.runs.export import stale_entries

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_arguments(parser)
    parser.add_argument("--to", metavar="RUN", help="any finished run; by default the one before the published run")


def execute(args: argparse.Namespace) -> int:
    with runs.opened(args.folder) as out, ExitStack() as stack:

        def spark() -> SparkSession:
            from cclp_spark.spark import session

            return stack.enter_context(session.start())

        # A Spark with another catalog than the night's would make a new table, and leave the real one as it is.
        destinations = delivery.destinations_of(delivery.remembered(out), spark, may_create=False)
        withdrawn, run = out.published(), publishing.roll_back(out, args.to)
        if (
            withdrawn
            and withdrawn.order > run.order
            and withdrawn.manifest.rules.eligible
            and not withdrawn.damaged_files()
        ):
            _warn_of_older_stock(run, withdrawn, out.root.shown)
        # The same command again would go back one run further.
        delivery.deliver(out, destinations, f"Mend that and run: cclp rollback {out.root.shown} --to {run.id}")
    return 0


def _warn_of_older_stock(run: StoredRun, withdrawn: StoredRun, out: str) -> None:
    with run.local_copy() as older, withdrawn.local_copy() as newer:
        count = stale_entries(older, newer)
    if count:
        cure = command("refilter", "--out", out, "--items", withdrawn.manifest.settings["items"]["path"] or "CATALOGUE")
        message = "Older stock comes back: %s entries are of items that run %s kept off. To remove them: %s"
        log.warning(message, f"{count:,}", withdrawn.id, cure)
