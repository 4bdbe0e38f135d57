"""`cclp init`: the plan for reading a user's files, as settings, with the likely next ones as comments."""

from __future__ import annotations

import argparse
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from cclp_spark.cli.arguments import add_set_flag, settings_from
from cclp_spark.cli.starting import spark_if_needed
from cclp_spark.cli.terminal import command, printable
from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.detect.interest import is_quantity
from cclp_spark.inputs.detect.roles import detect_files, named_outright
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.names import plain, words
from cclp_spark.inputs.pinning import preview, toml_text, toml_value
from cclp_spark.inputs.plan import ReadPlan, notable, unused
from cclp_spark.inputs.reading import explained_faults
from cclp_spark.inputs.settings import Role

log = logging.getLogger(__name__)

ROLES: tuple[Role, ...] = ("ratings", "edges")
MOST_FEATURES = 100
_LEFT_OUT = {
    "stock|instock|inventory|available|availability|qty|quantity|onhand": "stock changes from day to day",
    "margin|cost|cogs|profit|markup|wholesale|commission": "shoppers do not see what an item earns",
}
_KINDS = {
    "tokens": "each of its values can be shared",
    "text": "items that share its words are alike",
    "category": "items with the same value are alike",
    "number": "items with close values are alike",
    "vector": "items with close vectors are alike",
    "flag": "items that both have it are alike",
    "year": "items from close years are alike",
    "path": "each of its levels can be shared",
    "pairs": "each name=value can be shared",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="events or edges, and perhaps a catalogue")
    parser.add_argument("--to", type=Path, default=Path("cclp.toml"), metavar="FILE", help="what to write [cclp.toml]")
    parser.add_argument("--kind", choices=ROLES, help="what the events are, where their columns do not tell")
    add_set_flag(parser)


def execute(args: argparse.Namespace) -> int:
    _check(args)
    with spark_if_needed() as connect, explained_faults():
        plan = detect_files(connect, settings_from(args), args.files, [args.kind] if args.kind else ROLES)
        text, doubts = "\n".join(_lines(plan, args.to)) + "\n", sample_warnings(plan)
    role = plan.events.table.request.role
    if not args.kind and not named_outright(plan.events):
        other = ROLES[role == "ratings"]
        doubts.append(f"{plan.events.table.label} is taken for {role}. If it holds {other}, give --kind {other}.")
    try:
        args.to.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {args.to}: {error.strerror}.", "Name another file with --to.") from None
    print(f"{text}\nWrote {printable(str(args.to))}. Next:  {command('run', str(args.to))}")
    for doubt in doubts:
        log.warning("%s", doubt)
    return 0


def _check(args: argparse.Namespace) -> None:
    if len(args.files) > 2:
        cure = "For events in many files, name their folder, or a glob in quotes."
        raise InputError(f"init takes the events and at most one catalogue, not {len(args.files)} files.", cure)
    if args.to.exists():
        raise InputError(f"{args.to} exists, and would be lost.", "Delete it, or name another file with --to.")
    for word in args.set:
        if word.partition(".")[0].strip() not in (*ROLES, "items"):
            raise InputError(f"--set {word} does not say how to read a file.", f"Add it to {args.to} afterwards.")


def _lines(plan: ReadPlan, file: Path) -> Iterator[str]:
    yield f"# Run it with: {toml_text(command('run', str(file)))}"
    yield "# Paths start from the folder that you run it in. To use a setting that is a comment, remove its #."
    yield 'out = "out"'
    yield "# top_k = 10  # the length of each list"
    for role, part in plan.parts.items():
        yield f"\n[{role}]"
        yield from (f"# {toml_text(line)}" for line in preview(part))
        yield from _settings(plan, role)
        yield from _event_hints(part) if isinstance(part, Events) else _features(part)
    yield from _list_hints(plan)


def _settings(plan: ReadPlan, role: Role) -> Iterator[str]:
    """The plan, but for what goes without saying. A guess that leaves rows out says which."""
    source = plan.parts[role].table.request.source
    settings = {"path": source.path} | notable(plan.parts[role].settings) | source.model_dump(exclude_defaults=True)
    if getattr(source, "features", None) is None:
        settings.pop("features", None)
    for key, value in settings.items():
        reasons = [each.why for each in plan.filters(role) if each.setting == key and plan.is_guessed(role, key)]
        remark = toml_text(f"  # a guess: a row is left out if {', or if '.join(reasons)}") if reasons else ""
        yield f"{key} = {toml_value(value)}{remark}"


def _features(catalogue: Catalogue) -> Iterator[str]:
    """As a shop would choose them: with the title's words, and without what shoppers never compare."""
    if catalogue.table.stated("features") is not None or len(catalogue.features) > MOST_FEATURES:
        return
    title = catalogue.roles.get("title")
    kinds = ({title.name: "text"} if title else {}) | {field.name: kind for field, kind in catalogue.features}
    yield "\n[items.features]"
    for name, kind in kinds.items():
        line = f"{name if re.fullmatch(r'[A-Za-z0-9_]+', name) else toml_value(name)} = {toml_value(kind)}"
        why = _why_not(name) if kind in ("number", "flag", "category") else None
        yield f"# {line}  # left out: {why}" if why else f"{line}  # {_KINDS[kind]}"


def _why_not(name: str) -> str | None:
    if words(name)[-1:] in (["code"], ["type"], ["name"]):  # as in stock_code
        return None
    parts = [*words(name), plain(name)]
    return next((why for pattern, why in _LEFT_OUT.items() if any(re.fullmatch(pattern, p) for p in parts)), None)


def _event_hints(events: Events) -> Iterator[str]:
    hints = {}
    if "src" in events.ids:
        hints["directed"] = "true  # if a link leads one way, from src to dst"
        if column := _like(events, "weight|count|value|c3"):
            hints["weight"] = f"{toml_value(column)}  # if some links count for more"
    elif column := _like(events, "(order|basket|invoice|transaction)(id|no|number)?"):
        hints["basket"] = f"{toml_value(column)}  # what was bought together"
    if "rating" in events.roles and not is_quantity(events.roles["rating"]):
        hints["min_rating"] = "4  # leave out lower ratings; otherwise every row counts"
    stated = events.table.request.source.model_fields_set
    yield from (f"# {key} = {hint}" for key, hint in hints.items() if key not in stated)


def _list_hints(plan: ReadPlan) -> Iterator[str]:
    flags = [field.name for use, field in plan.catalogue.uses if use == "flag"] if plan.catalogue else []
    for name in [name for name in flags if re.fullmatch("(is)?(instock|available|active)", plain(name))][:1]:
        column = name if name.isascii() and name.isidentifier() else f"`{name.replace('`', '``')}`"
        yield f"\n# [rules]\n# only = {toml_value(column)}  # list only the items that meet this SQL condition"
    if "user" in plan.events.roles:
        yield "\n[lists.links]"
        yield "enabled = false  # a shop serves `related`; `links` predicts the co-view graph, and doubles the time"
    if "user" in plan.events.roles and "timestamp" in plan.events.roles:
        yield "\n# [lists.bought_together]"
        yield '# goal = "basket"  # a further list; with no column of baskets, events at the same time make one'


def _like(events: Events, pattern: str) -> str | None:
    return next((field.name for field in unused(events) if re.fullmatch(pattern, plain(field.name))), None)
