"""`cclp demo`: the whole job on an invented shop."""

from __future__ import annotations

import argparse
import logging
import tempfile
from pathlib import Path

from cclp_spark.cli.arguments import add_set_flag, settings_from
from cclp_spark.cli.demo_shop import BESTSELLER, NEWCOMER, SOLD_OUT, write_shop
from cclp_spark.cli.display import Display
from cclp_spark.cli.starting import spark_for_pipeline
from cclp_spark.cli.summary import print_summary
from cclp_spark.common.errors import InputError
from cclp_spark.lists.names import RELATED

log = logging.getLogger(__name__)

SHOWN, VISITOR = 5, "U2998"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder for it (default: a temporary one)")
    add_set_flag(parser)


def execute(args: argparse.Namespace) -> int:
    args.config = write_shop(_new_folder(args.out))
    log.info("Generated a hobby shop's catalogue and visits, with the settings in %s", args.config)
    settings = settings_from(args)
    with spark_for_pipeline(settings) as spark:
        from cclp_spark import pipeline

        run = pipeline.run(spark, settings)
    print(_tour(Display(run)))
    print_summary(run, args.log_format, BESTSELLER.lower(), "classic sleeping bag")
    return 0


def _tour(display: Display) -> str:
    bestseller, sold_out, newcomer = map(display.find, (BESTSELLER, SOLD_OUT, NEWCOMER))
    return f"""
Related to {display.name(bestseller)}, for its page:
{display.list(RELATED, bestseller, SHOWN)}

Bought together with it:
{display.list("bought_together", bestseller, SHOWN)}

For the visitor {VISITOR}, from their own history:
{display.list("for_you", VISITOR, SHOWN)}

{display.name(newcomer)} is new. No one has opened it, so its list comes from its text:
{display.list(RELATED, newcomer, SHOWN)}

{display.name(sold_out)} would suit the tent, but is sold out:
  {display.standing(RELATED, bestseller, sold_out)}"""


def _new_folder(asked: Path | None) -> Path:
    if asked is None:
        return Path(tempfile.mkdtemp(prefix="cclp-demo-"))
    if asked.exists() and (asked.is_file() or any(asked.iterdir())):
        raise InputError(f"{asked} is in use, and the demo must not mix with it.", "Name a new folder with --out.")
    return asked.absolute()
