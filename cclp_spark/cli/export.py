"""`cclp export`: a run's lists with titles, as one CSV or JSON Lines file."""

from __future__ import annotations

import argparse
import logging
from contextlib import ExitStack

from cclp_spark.lists.names import LINKS
from cclp_spark.runs import open_run
from cclp_spark.runs.export import export_lists
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run", required=True, metavar="DIR", help="the --out of a run, or one of its runs/<id>")
    parser.add_argument("--to", required=True, metavar="FILE", help="the file to write, ending in .csv or .jsonl")
    parser.add_argument(
        "--table", metavar="LIST", help="links (the default, if the run has it), related or another list"
    )
    parser.add_argument("--likeliest", type=count, metavar="N", help="the N likeliest missing links of the whole graph")


def count(text: str) -> int:
    if (number := int(text)) < 1:
        raise argparse.ArgumentTypeError("give a number above 0")
    return number


def execute(args: argparse.Namespace) -> int:
    with ExitStack() as stack:
        if not (Location.of(args.run).local_path and Location.of(args.to).local_path):
            from cclp_spark.spark import session

            stack.enter_context(session.start())
        run, target = stack.enter_context(open_run(args.run).local_copy()), Location.of(args.to)
        served = [name for name in run.lists if name != LINKS]
        table = args.table or (LINKS if LINKS in run.lists or args.likeliest else served[0])
        if table == LINKS and served and not (args.table or args.likeliest):
            log.warning("No --table is named, so this is %s. The lists to serve are %s", LINKS, ", ".join(served))
        log.info("wrote %s rows to %s", f"{export_lists(run, table, target, args.likeliest):,}", target.shown)
    return 0
