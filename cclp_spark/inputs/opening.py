"""From a path to a sampled table: which format is it? The first bytes decide, and never the name alone."""

import re
from dataclasses import replace
from importlib import import_module

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File, find_files
from cclp_spark.inputs.formats import FORMATS
from cclp_spark.inputs.frames import CATALOG, catalog_table
from cclp_spark.inputs.lakehouse import lake_table_at, snapshot_table
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Request, Table
from cclp_spark.inputs.settings import Role, Source, Window
from cclp_spark.inputs.unpacking import unpacked
from cclp_spark.inputs.window import may_hold_rows
from cclp_spark.spark.storage import Location

_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": ("is an old or encrypted Excel workbook", "Save it as xlsx or CSV."),
    rb"7z\xbc\xaf": ("is a 7z archive", "Unpack it."),
    rb"ARROW1": ("is Arrow or Feather", "Save it as Parquet."),
    rb"SQLite format": ("is an SQLite database", "Export the table as CSV or Parquet."),
    rb"version https://git-lfs": ("is a Git LFS pointer", "Fetch the file with git lfs pull."),
    rb"\W*(<\?xml.*?>\s*)?<(!DOCTYPE )?html\b": ("is a web page", "Download the file itself."),
    rb"(%.*|\s)*+@relation\s": ("is ARFF", "Save it as CSV."),
    rb"(strict )?(di)?graph( +\S+)?\s*\{": ("is a Graphviz drawing", "Save it as GraphML, or as CSV of links."),
}


def files_to_read(role: Role, source: Source, window: Window) -> list[File]:
    """The window prunes ratings and edges, but never the catalogue."""
    key = getattr(source, "date_partition", "")
    return find_files(source.path or "", role, lambda partitions: may_hold_rows(partitions, window, key))


def open_table(request: Request, window: Window) -> Table:
    path = request.source.path or ""
    if not path.startswith(CATALOG) and Location.of(path).local_path is None:
        request.connect()
    if lake := lake_table_at(path, request.connect):
        return snapshot_table(request, lake, window)
    if request.source.snapshot is not None:
        raise InputError(f"{path} is no Delta or Iceberg table.", f"Leave out {request.role}.snapshot.")
    if path.startswith(CATALOG):
        return catalog_table(request, path.removeprefix(CATALOG), window)
    files = unpacked(request, files_to_read(request.role, request.source, window))
    probe = Probe(request, Location.of(path).shown, files)
    name = _format_name(probe)
    table = _format(name).read(probe)
    return replace(table, pinned={"format": name} | table.pinned)


def _format(name: str) -> Format:
    module, _, member = FORMATS[name].partition(":")
    return getattr(import_module(module), member or "FORMAT")


def _format_name(probe: Probe) -> str:
    for magic, (cause, cure) in _UNREADABLE.items():
        if re.match(magic, probe.start, re.IGNORECASE):
            raise InputError(f"{probe.label} {cause}.", cure)
    stated = probe.request.source.format
    binary = next((name for name in FORMATS if _format(name).binary and _format(name).recognises(probe)), None)
    if binary and probe.files[0].compression:
        raise InputError(f"{probe.label} is {binary} inside .{probe.files[0].compression}.", "Unpack it.")
    if stated and stated != binary and (binary or _format(stated).binary):
        cause = f"{probe.label} is {binary or 'text'}, but {probe.request.role}.format says {stated}."
        raise InputError(cause, "Correct that setting, or leave it out.")
    return stated or binary or next((name for name in FORMATS if _format(name).recognises(probe)), "delimited")
