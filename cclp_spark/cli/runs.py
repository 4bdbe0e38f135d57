"""`cclp runs`: the runs in an output folder."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from cclp_spark.cli.terminal import table
from cclp_spark.common.errors import InputError
from cclp_spark.runs import StoredRun, publishing
from cclp_spark.runs.manifest import Live
from cclp_spark.runs.output_folder import OutputFolder

HEADINGS = ("run", "status", "as of", "rows", "links", "quality", "of list", "live", "co-visitation, live")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out of the runs")


def execute(args: argparse.Namespace) -> int:
    with opened(args.folder) as out:
        published = out.published_id()
        rows = {folder.name: [folder.name, "unfinished", *"-------"] for folder in out.run_folders()}
        finished = out.finished()
        live = {run.manifest.live.run: run.manifest.live for run in finished}  # a later run measures it
        rows |= {run.folder.name: _row(run, published, live.get(run.id, Live())) for run in finished}
    print(table([HEADINGS, *rows.values()], indent=""))
    return 0


@contextmanager
def opened(path: str) -> Iterator[OutputFolder]:
    """An output folder that has runs. Spark is started only if it is not on this machine."""
    out = OutputFolder.of(path)
    if out.root.local_path:
        yield _with_runs(out)
        return
    from cclp_spark.spark import session

    with session.start():
        yield _with_runs(out)


def _with_runs(out: OutputFolder) -> OutputFolder:
    if not out.run_folders():
        raise InputError(f"{out.root.shown} holds no runs.", "Name the folder that `cclp run` was given as --out.")
    return out


def _row(run: StoredRun, published: str | None, live: Live) -> list[str]:
    """The figures are those of the first served list that has any."""
    status, manifest = "published" if run.id == published else publishing.status(run).value, run.manifest
    qualities = {name: own.quality for name, own in manifest.served.items() if own and own.quality is not None}
    name = next(iter(qualities or [own for own in live.lists if own in manifest.served]), "-")
    later = live.lists.get(name)
    figures = qualities.get(name), later.hit_rate if later else None, later.covisitation if later else None
    quality, *measured = ("-" if value is None else f"{value:.3f}" for value in figures)
    counts = f"{manifest.inputs.rows:,}", "-" if manifest.graph.links is None else f"{manifest.graph.links:,}"
    return [
        run.id,
        f"{status}, damaged" if run.damaged_files() else status,
        manifest.as_of or "-",
        *counts,
        quality,
        name,
        *measured,
    ]
