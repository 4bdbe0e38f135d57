"""Text in which each line is a list of ids: a basket, or a user or node and then its items or neighbours."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.names import ITEM_LISTS, is_usual, plain, words
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import SAMPLE_ROWS, Cells, Field, Table, once
from cclp_spark.inputs.text.dialect import Dialect
from cclp_spark.inputs.text.lines import line_flaws, read_lines, text_cells
from cclp_spark.inputs.text.sniffing import usual_names
from cclp_spark.inputs.times import spellings
from cclp_spark.inputs.values import repeats

_BRACKETS = r"^\s*[\[{]|[\]}]\s*$"
_COMMENT = r"^([#%@](\W|$)|```|sep=.?$)"
_OWNER = r"^([^\s,;:]+) *(?::|->)(?: +[\[{]?|$)"  # as in `7: 3, 5`
_CODE = re.compile(r"[\w-]*\d[\w-]*")


def _ragged_rows(probe: Probe) -> list[list[str]] | None:
    """The sampled lists; None if this looks like a table, even one with damaged rows or optional columns."""
    source = probe.request.source
    if source.columns or any(getattr(source, end, None) in ("c1", "c2") for end in ("item", "src")):
        return None
    dialect = _dialect(probe)
    written = _cells(probe, dialect, 300)
    if len({sum(map(bool, row)) for row in written}) < 3 or (source.header and len(written[0]) > 1):
        return None
    if sum(any(after and not before for before, after in pairwise(row)) for row in written) > 0.1 * len(written):
        return None  # a list has no gaps
    if 2 * sum(bool(re.search(r"[,;|^~\x01]\S", row[0])) for row in written) > len(written):
        return None  # another separator parts the columns, and the list is in one of them
    rows, heading = _split(probe, dialect), _heading(probe, dialect)
    if heading and (len(set(map(len, written))) == 1 or usual_names(written[0], source) >= 2):
        return None
    widths = Counter(map(len, rows))
    if max(widths.values(), default=1) > 0.8 * len(rows):
        return None
    columns = [[row[at] for row in rows if len(row) > at] for at in (1, 2, 3)]
    digits = [sum(bool(re.search(r"\d", cell)) for cell in column) / len(column) for column in columns if column]
    if len(digits) < 2 or max(digits) - min(digits) > 0.5 or any(map(_are_no_ids, columns)):
        return None
    later = {cell for row in rows for cell in row[2:]}
    return rows if sum(cell in later for cell in columns[0]) >= 0.1 * len(columns[0]) else None


def _ragged_table(probe: Probe, names: tuple[str, ...]) -> Table:
    """One column of lists; or, given two names, each line's first id and then a list of the others."""
    request, dialect, encoding = probe.request, _dialect(probe), probe.head.encoding
    rows, first, longest = _split(probe, dialect), len(names) - 1, request.limits.line_length
    heading, has_owners = _heading(probe, dialect), _has_owners(probe)
    weighed = [cell.partition(":") for row in rows for cell in row[1:]]
    if len({id for id, _, _ in weighed}) > 3 and all(re.fullmatch(r"-?[0-9.]+", value) for _, _, value in weighed):
        raise InputError(f"{probe.label} has lists of entries such as id:value.", "Save it with one pair on each line.")
    fields = [Field(names[0], sample=[row[0] for row in rows])][:first]
    fields.append(Field(names[-1], T.ArrayType(T.StringType()), [row[first:] for row in rows]))

    def load(spark: SparkSession) -> Cells:
        lines = read_lines(spark, probe.files, encoding, longest).where(F.col("line").rlike(r"\S"))
        lines = lines.where(~F.col("line").isin(heading, *probe.head.lines[: request.source.skip_lines or 0]))
        bare = F.regexp_replace("line", _BRACKETS, "")
        bare = F.regexp_replace(bare, _OWNER, "$1" + re.escape(dialect.separator)) if has_owners else bare
        frame = once(lines, fields=dialect.split_column(bare))
        flaws = line_flaws(encoding, longest) | {"comment": F.col("line").rlike(_COMMENT)}
        cells = text_cells(frame, request.source.missing, flaws)
        ids = F.array_compact(F.transform(F.slice("fields", first + 1, longest), lambda text: cells.clean(text)))
        return replace(cells, at=lambda at: ids if at == first else cells.at(0))

    pinned = {"encoding": encoding, "separator": dialect.separator, "quote": dialect.quote, "header": bool(heading)}
    whole = probe.head.whole and len(probe.files) == 1 and len(probe.head.lines) <= SAMPLE_ROWS
    return Table(request, probe.label, pinned, fields, load, files=probe.files, whole=whole)


def _lines(probe: Probe, most: int = SAMPLE_ROWS) -> list[str]:
    lines = probe.head.lines[probe.request.source.skip_lines :][:most]
    return [re.sub(_BRACKETS, "", line) for line in lines if line.strip() and not re.match(_COMMENT, line)]


def _has_owners(probe: Probe) -> bool:
    return all(re.match(_OWNER, line) for line in _lines(probe, 300))


def _cells(probe: Probe, dialect: Dialect, most: int = SAMPLE_ROWS) -> list[list[str]]:
    lines = _lines(probe, most)
    if _has_owners(probe):
        lines = [re.sub(_OWNER, lambda found: found[1] + dialect.separator, line) for line in lines]
    return list(map(dialect.split, lines))


def _dialect(probe: Probe) -> Dialect:
    """Spaces part the ids only if nothing else does, or if all that they part are codes, as in `7<tab>3 5 8`."""
    source, lines = probe.request.source, _lines(probe, 300)
    common = [mark for mark in ("::", *"\t;,|") if 3 * sum(mark in line for line in lines) > len(lines)]
    if common == ["\t"] and all(_CODE.fullmatch(word) for line in lines for word in line.split()):
        common = []
    quote = "'" if all(line.startswith("'") for line in lines) else '"'
    return Dialect(source.separator or [*common, " "][0], quote if source.quote is None else source.quote)


def _heading(probe: Probe, dialect: Dialect) -> str:
    """The first line if it names or numbers columns, as `user,items` and `item1,item2` do; else nothing."""
    first, *others = _lines(probe, 300) or [""]
    if (stated := probe.request.source.header) is not None:
        return first if stated else ""
    cells = [cell for cell in dialect.split(first) if cell]
    names = {plain(cell).rstrip("0123456789") for cell in cells}
    below = {cell for line in others for cell in dialect.split(line)} - {""}
    numbered = len(cells) > 3 and cells == list(map(str, range(len(cells)))) and not all(map(str.isdecimal, below))
    named = any(is_usual(name) or name in ITEM_LISTS for name in names) or ITEM_LISTS.intersection(words(first))
    above_codes = len(others) >= 5 and not re.search(r"\d", first) and all(re.search(r"\d", cell) for cell in below)
    return first if numbered or above_codes or (named and not below.intersection(cells)) else ""


def _split(probe: Probe, dialect: Dialect) -> list[list[str]]:
    absent, written = {"", *probe.request.source.missing}, _cells(probe, dialect)[bool(_heading(probe, dialect)) :]
    rows = ([cell for cell in row if cell not in absent] for row in written)
    return [row for row in rows if row]


def _are_no_ids(cells: list[str]) -> bool:
    odd = [cell for cell in cells[:100] if re.fullmatch(r"-?\d+[.,]\d+|1\d{9}(\d{3})?|[{(].*", cell) or spellings(cell)]
    return 2 * len(odd) > len(cells[:100])


def _baskets(probe: Probe) -> Table:
    request, table = probe.request, _ragged_table(probe, ("items",))
    rows = table.fields[0].values
    firsts, items = [row[0] for row in rows], {cell for row in rows for cell in row[1:]}
    may_be_users = len(set(firsts)) == len(firsts) or not items.intersection(firsts)
    if request.source.format is None and len(rows) >= 10 and may_be_users:
        cause = f"each line of {probe.label} is a list of items, but the first may be a user and not in the basket."
        cure = f"Say which with {request.setting('format', 'baskets')} or {request.setting('format', 'adjacency-list')}"
        raise InputError(cause, cure)
    return table


def _is_adjacency_list(probe: Probe) -> bool:
    """Users differ from a basket's first item by counting up, or by never being items."""
    role = probe.request.role
    rows = _ragged_rows(probe) if role in ("ratings", "edges") else None
    if not rows or role == "edges":
        return bool(rows)
    firsts, items = [row[0] for row in rows], {cell for row in rows for cell in row[1:]}
    if len(set(firsts)) < len(firsts):
        return False
    counting = all(first.isdecimal() for first in firsts) and firsts == sorted(firsts, key=lambda id: (len(id), id))
    return counting or not items.intersection(firsts)


def _adjacency_list(probe: Probe) -> Table:
    request = probe.request
    table = _ragged_table(probe, ("user", "items") if request.role == "ratings" else ("src", "dst"))
    if request.source.format is None and repeats(table.fields[0]):
        cause = f"each line of {probe.label} is a list of nodes, but many lines start with the same one."
        raise InputError(cause, f"If it is linked to the rest, {request.setting('format', 'adjacency-list')}")
    return table


ADJACENCY_LIST = Format(_is_adjacency_list, _adjacency_list)
BASKETS = Format(lambda probe: probe.request.role == "ratings" and bool(_ragged_rows(probe)), _baskets)
