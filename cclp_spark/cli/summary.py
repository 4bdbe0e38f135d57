"""What a run says last: how good its lists are, what to worry about, and what to type next."""

from __future__ import annotations

from cclp_spark.cli.terminal import command, printable, table
from cclp_spark.common.redaction import redact
from cclp_spark.lists.names import Validation
from cclp_spark.report.notes import notes_on, rivals_of
from cclp_spark.runs import StoredRun

HEADINGS = ("list", "measured by", "quality", "best peer")


def print_summary(run: StoredRun, log_format: str, *items: str) -> None:
    """`items` are for the `cclp show` that it suggests. A program that asks for JSON logs reads the manifest."""
    if log_format != "json":
        print(redact(f"\n{summary(run, *items)}"))  # a folder's URI may hold a password


def summary(run: StoredRun, *items: str) -> str:
    manifest = run.manifest
    rows = [_row(name, found) for name, found in manifest.served_first.items()]
    notes = [f"  - {printable(note)}" for note in notes_on(manifest)]
    out = run.folder.shown.removesuffix(f"/runs/{manifest.id}")
    shown = run.folder.shown if manifest.publication.status == "backfill" else out
    return "\n".join(
        [
            f"Lists for {manifest.catalogue.items:,} items, from {manifest.inputs.rows:,} rows:",
            table([HEADINGS, *rows]),
            *(["", "Worth a look:", *notes] if notes else []),
            "",
            f"Report: {printable((run.folder / 'report.html').shown)}",
            f"Next:   {command('show', '--run', shown, *items or ['an id, or part of a title'])}",
        ]
    )


def _row(name: str, found: Validation | None) -> tuple[str, ...]:
    if not found or found.quality is None or not found.queries:
        return name, "not measured", "-", "-"
    best = [f"{value:.3f} {peer}" for peer, value in rivals_of(found)[:1]]
    return name, f"{found.metric}, {found.queries:,} queries", f"{found.quality:.3f}", *(best or ["-"])
