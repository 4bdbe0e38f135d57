"""The `cclp` command. Each subcommand is a module here with `add_arguments(parser)` and `execute(args)`."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from cclp_spark.cli.exits import exit_code
from cclp_spark.cli.logs import add_log_flags, logging_to_terminal
from cclp_spark.common.version import VERSION
from cclp_spark.spark import connect, yarn

COMMANDS = {
    "demo": "run the whole job on a generated shop",
    "init": "write a short configuration for your files",
    "run": "rank links for every item, from ratings or edges",
    "refilter": "apply new rules and a new catalogue to the published run",
    "check": "show how the input would be read, as settings to pin",
    "export": "write a run's lists with titles as CSV or JSON Lines",
    "show": "print an item's lists, or explain a pair",
    "browse": "look through a run's lists in a web browser",
    "score": "score given pairs with a finished run",
    "evaluate": "measure the model and its rivals on your data",
    "runs": "list the runs in an output folder",
    "rollback": "publish an earlier run again",
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        yarn.report_failure(message, 2, retry=False)
        super().error(message)


def main(words: Sequence[str] | None = None, **fixed: Any) -> int:
    """Run one command line and return its exit code. `fixed` holds what a job decides in place of a flag."""
    words = sys.argv[1:] if words is None else words
    args = _parser(words[0] if words else None).parse_args(words)
    vars(args).update(fixed)
    if args.remote:
        os.environ[connect.REMOTE] = args.remote
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title may have letters that the terminal lacks
    with logging_to_terminal(args.log_format, args.verbose):
        return exit_code(lambda: args.execute(args))


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = Parser(prog="cclp", description="Link prediction on Spark.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"cclp {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:  # the others stay unimported, so that a light command starts at once
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.add_argument("--remote", metavar="sc://HOST:PORT", help="a Spark Connect server [$SPARK_REMOTE]")
            add_log_flags(command)
            command.set_defaults(execute=module.execute)
    return parser
