"""`cclp browse`: a run's report on loopback, with every item and user."""

from __future__ import annotations

import argparse
import errno
from contextlib import ExitStack, suppress

from cclp_spark.cli.arguments import add_run_flag
from cclp_spark.common.errors import InputError
from cclp_spark.report.server import HOST, server_of
from cclp_spark.report.tables import RunTables
from cclp_spark.runs import StoredRun, open_run
from cclp_spark.spark.storage import Location


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_flag(parser)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 [any free one]")


def execute(args: argparse.Namespace) -> int:
    if not 0 <= args.port < 2**16:
        raise InputError(f"{args.port} is no port.", "Give --port a number up to 65535, or leave it out.")
    with ExitStack() as copies:
        with ExitStack() as copying:
            if Location.of(args.run).local_path is None:  # only Hadoop can reach it
                from cclp_spark.spark import session

                copying.enter_context(session.start())
            run = open_run(args.run)
            previous = _previous(run)
            earlier = RunTables(copies.enter_context(previous.local_copy())) if previous else None
            tables = RunTables(copies.enter_context(run.local_copy()), earlier)
        try:
            server = server_of(tables, args.port)
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES) or error.filename:
                raise
            raise InputError(f"Port {args.port} is not free.", "Name another with --port, or leave it out.") from None
        with server, suppress(KeyboardInterrupt):
            print(f"Run {run.id} is at http://{HOST}:{server.server_port}/ until you press Ctrl-C.", flush=True)
            server.serve_forever()
    return 0


def _previous(run: StoredRun) -> StoredRun | None:
    """The run that this one was compared with, unless it has since been deleted."""
    with suppress(InputError):
        if run.manifest.change:
            return open_run(run.folder.parent / run.manifest.change.previous_run)
    return None
