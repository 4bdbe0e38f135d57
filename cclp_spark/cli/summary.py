"""What a run says last: how good its lists are, what to worry about, and what to type next."""

from __future__ import annotations

from cclp_spark.cli.terminal import command, printable, table
from cclp_spark.common.redaction import redact
from cclp_spark.lists.names import Validation
from cclp_spark.report.notes import notes_on, rivals_of
from cclp_spark.runs import StoredRun
from cclp_spark.runs.manifest import Manifest

HEADINGS = ("list", "measured by", "quality", "best peer", "cost")


def print_summary(run: StoredRun, log_format: str, *items: str) -> None:
    """`items` are for the `cclp show` that it suggests. A program that asks for JSON logs reads the manifest."""
    if log_format != "json":
        print(redact(f"\n{summary(run, *items)}"))  # a folder's URI may hold a password


def summary(run: StoredRun, *items: str) -> str:
    manifest = run.manifest
    costs = {name: f"{seconds:,.0f} s" for name, seconds in manifest.list_seconds.items()}
    rows = [(*_row(name, found), costs.get(name, "-")) for name, found in manifest.served_first.items()]
    notes = [f"  - {printable(note)}" for note in notes_on(manifest)]
    out = run.folder.shown.removesuffix(f"/runs/{manifest.id}")
    shown = run.folder.shown if manifest.publication.status == "backfill" else out
    return "\n".join(
        [
            f"Lists for {manifest.catalogue.items:,} items, from {manifest.inputs.rows:,} rows:",
            table([HEADINGS, *rows]),
            *_shared_cost(manifest),
            *_pages(manifest),
            *(["", "Worth a look:", *notes] if notes else []),
            "",
            f"Report: {printable((run.folder / 'report.html').shown)}",
            f"Next:   {command('show', '--run', shown, *items or ['an id, or part of a title'])}",
        ]
    )


def _shared_cost(manifest: Manifest) -> list[str]:
    shared = sum(manifest.timings.values()) - sum(manifest.list_seconds.values())
    return [f"  All lists share another {shared:,.0f} s."] if manifest.list_seconds else []


def _pages(manifest: Manifest) -> list[str]:
    rows = []
    for name, own in manifest.pages.items():
        cost = "" if own.cost is None or own.max_exposure == 1 else f", costs {max(own.cost, 0):.1%}"
        cap = "none" if own.max_exposure == 1 else f"{own.max_exposure:.0%}{cost}"
        listed = ", ".join(f"{each.item} {each.share:.0%}" for each in manifest.most_listed.get(name, [])[:3])
        rows.append((name, cap + " (chosen)" * own.chosen, listed))
    return (
        ["", table([("list", "cap on exposure", "most listed items, and their share of the lists"), *rows])]
        if rows
        else []
    )


def _row(name: str, found: Validation | None) -> tuple[str, ...]:
    if not found or found.quality is None or not found.queries:
        return name, "not measured", "-", "-"
    best = [f"{value:.3f} {peer}" for peer, value in rivals_of(found)[:1]]
    return name, f"{found.metric}, {found.queries:,} queries", f"{found.quality:.3f}", *(best or ["-"])
