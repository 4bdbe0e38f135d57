"""Data sets that were published in layouts of their own: the Netflix Prize and LINQS."""

import re
from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from cclp_spark.inputs.files import File
from cclp_spark.inputs.formats import delimited
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import SAMPLE_ROWS, Cells, Field, Table, file_name
from cclp_spark.inputs.text.dialect import Dialect
from cclp_spark.inputs.text.lines import shape_flaws, split_lines, text_cells
from cclp_spark.spark.lineage import settled

_MOVIE = re.compile(r"\s*\d+:\s*")
_TITLE = re.compile(r"\d+,(1[89]\d\d|20\d\d|NULL),(.*)")
_NEXT_MOVIE = r"(?:^|[\r\n])[ \t]*(\d+)\z"


def _are_ratings(probe: Probe) -> bool:
    """A movie's id and a colon, and then a line for each of its ratings."""
    return probe.request.role == "ratings" and bool(_MOVIE.fullmatch(next(filter(str.strip, probe.head.lines), "")))


def _ratings(probe: Probe) -> Table:
    request, label, files, head = probe.request, probe.label, probe.files, probe.head
    rows = [line.strip().split(",") for line in head.lines[:SAMPLE_ROWS] if line.count(",") == 2]
    names = ["user", "rating", "date"]
    fields = [Field("item"), *(Field(name, sample=[row[at] for row in rows]) for at, name in enumerate(names))]

    def load(spark: SparkSession) -> Cells:
        line = F.concat_ws(",", F.coalesce("movie", F.lit("")), "rating")
        lines = _ratings_by_movie(spark, files).select(line.alias("line"), "file")
        return text_cells(split_lines(lines, Dialect(",", quote=""), ()), request.source.missing, shape_flaws(4))

    return Table(request, label, {}, fields, load, files=files)


def _ratings_by_movie(spark: SparkSession, files: Sequence[File]) -> DataFrame:
    """Columns: movie, rating (a line), file.

    Spark cuts a file anywhere, so it is read in pieces that end at a colon. `1:⏎a⏎b⏎2:⏎c` gives `1`, `⏎a⏎b⏎2` and
    `⏎c`: each piece holds one movie's lines, and that movie's id ends the piece before. Only the ids are shuffled.
    """
    pieces = spark.read.text([file.pattern for file in files], lineSep=":")
    pieces = pieces.select("value", file_name(), F.col("_metadata.file_block_start").alias("start"))
    pieces = pieces.withColumn("piece", F.xxhash64("file", "value"))
    following = F.regexp_extract(F.substring("value", -40, 40), _NEXT_MOVIE, 1).alias("next")
    ends = pieces.select("file", "start", "piece", F.monotonically_increasing_id().alias("place"), following)
    in_order = Window.partitionBy("file").orderBy("start", "place")
    movies = ends.select("piece", F.lag("next").over(in_order).alias("movie"))
    rated = pieces.join(F.broadcast(settled(movies)), "piece", "inner")
    lines = rated.select("movie", "file", F.explode(F.split("value", "[\r\n]")).alias("rating"))
    return lines.where(~F.col("rating").rlike(r"^\s*\d*\s*$"))


def _are_titles(probe: Probe) -> bool:
    """Id, year and title. If every line has the same greater number of commas, they part further columns."""
    if probe.request.role != "items":
        return False
    rows = [_TITLE.fullmatch(line) for line in probe.head.lines if line.strip()]
    titles = [row[2] for row in rows if row]
    commas = {len(re.findall(r",(?! )", title)) for title in titles}
    worded = any(re.search(r"[^\W\d]", title) for title in titles)
    return len(titles) == len(rows) and worded and 0 in commas and not any(re.fullmatch('".*"', t) for t in titles)


def _is_linqs(probe: Probe) -> bool:
    if probe.request.role != "items":
        return False
    rows = [line.strip().split("\t" if "\t" in line else None) for line in probe.head.lines[:200] if line.strip()]
    shaped = (len(row) >= 5 and {*row[1:-1]} <= {"0", "1", "0.0", "1.0"} and not row[-1].isdigit() for row in rows)
    return probe.sampled.suffix == "content" or (bool(rows) and all(shaped))


def _linqs(probe: Probe) -> Table:
    """An id, a flag for each word, and a class, which must not leak into the features."""
    table = delimited.FORMAT.read(probe)
    words = [f"w{word}" for word in range(len(table.fields) - 2)]
    return table if table.named or not words else table.renamed(["item", *words, "class"], {"class"})


NETFLIX, LINQS = Format(_are_ratings, _ratings), Format(_is_linqs, _linqs)
NETFLIX_TITLES = Format(_are_titles, lambda probe: delimited.matched(probe, "([^,]*),([^,]*),(.*)", "item year title"))
