"""`cclp show`: an item's lists, a basket's, a user's, or why a pair scores as it does."""

from __future__ import annotations

import argparse
import logging
from contextlib import ExitStack

from cclp_spark.cli.arguments import add_run_flag
from cclp_spark.cli.display import Display
from cclp_spark.common.errors import InputError
from cclp_spark.lists.names import RELATED
from cclp_spark.runs import open_run
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_flag(parser)
    parser.add_argument("item", nargs="?", metavar="ITEM", help="an id, or part of a title")
    parser.add_argument("other", nargs="?", metavar="OTHER", help="a second item, to explain the pair's score")
    parser.add_argument("--basket", nargs="+", metavar="ITEM", help="merge the lists of these items")
    parser.add_argument(
        "--session", nargs="+", metavar="ITEM", help="the same in time order: later items count for more"
    )
    parser.add_argument("--user", metavar="ID", help="a user's history and lists")
    parser.add_argument("--list", default=RELATED, metavar="NAME", help="the list to merge or explain [related]")


def execute(args: argparse.Namespace) -> int:
    if sum(given is not None for given in (args.item, args.basket, args.session, args.user)) != 1:
        raise InputError(
            "show needs one of an item, a basket, a session or a user.", "Give ITEM, or --basket ITEM ITEM ..."
        )
    with ExitStack() as stack:
        if Location.of(args.run).local_path is None:  # only Hadoop can reach it
            from cclp_spark.spark import session

            stack.enter_context(session.start())
        display = Display(stack.enter_context(open_run(args.run).local_copy()))
        print(_shown(display, args))
    return 0


def _shown(display: Display, args: argparse.Namespace) -> str:
    if args.user is not None:
        return display.user(args.user)
    if args.other is not None:
        return display.explanation(display.find(args.item), display.find(args.other), args.list)
    items, unknown = [], []
    for words in args.basket or args.session or [args.item]:
        try:
            items.append(display.find(words))
        except InputError as error:
            unknown.append(error)
    if not items:
        return display.fallback(unknown[0])
    for skipped in unknown:
        log.warning("Skipped, since %s", skipped.cause)
    if args.item is None:
        return display.basket(args.list, items, in_order=bool(args.session))
    return f"{display.name(items[0])}\n\n{display.lists(items[0])}"
