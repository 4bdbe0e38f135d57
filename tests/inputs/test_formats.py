"""Ratings, edges and items, saved in every way, must read as the same rows."""

import bz2
import csv
import gzip
import io
import json
import tomllib
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from cclp_spark.inputs.pinning import as_toml

TABLES = {
    "ratings": [
        ["userId", "movieId", "rating", "timestamp"],
        ["José", "007", "4.5", "1700000000"],
        ["José", "7", "3.0", "1700000060"],
        ["ann", "123456789012345678901234", "0.5", "1700000120"],
        ["bob", "7", "5.0", "1700000180"],
    ],
    "edges": [["source", "target"], ["1", "2"], ["2", "007"], ["7", "Zoë"], ["Zoë", "1"], ["1", "7"]],
    "items": [
        ["movieId", "title", "genres"],
        ["007", "Amélie", "Comedy|Romance"],
        ["7", 'Good, Bad; "Ugly"', "Western"],
        ["8", "L’été – €5", "Drama|Comedy"],
        ["9", "Heat", "Drama"],
    ],
}
COLUMNS = {"ratings": ["user", "item", "rating", "time"], "edges": ["src", "dst"], "items": ["item", "title", "tokens"]}
EXPECTED = {
    "ratings": [(user, item, float(stars), int(time) * 10**6) for user, item, stars, time in TABLES["ratings"][1:]],
    "edges": [tuple(row) for row in TABLES["edges"][1:]],
    "items": [(item, title, genres.split("|")) for item, title, genres in TABLES["items"][1:]],
}


def text(rows, end="\n", **dialect):
    stream = io.StringIO()
    csv.writer(stream, lineterminator=end, **dialect).writerows(rows)
    return stream.getvalue()


def json_lines(rows):
    return "".join(json.dumps(dict(zip(rows[0], row, strict=True)), ensure_ascii=False) + "\n" for row in rows[1:])


def columnar(write):
    def save(rows):
        stream = io.BytesIO()
        write(pa.table({name: list(values) for name, *values in zip(*rows, strict=True)}), stream)
        return stream.getvalue()

    return save


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [["Exported from the shop"], [], *rows]:
        book.active.append(row)
    book.create_sheet("Empty")
    book.save(stream)
    return stream.getvalue()


WAYS = {
    "plain.csv": text,
    "tabs and CRLF.tsv": lambda rows: text(rows, "\r\n", delimiter="\t"),
    "semicolons, decimal commas.csv": lambda rows: text(rows, delimiter=";").replace(".", ","),
    "pipes and CR.txt": lambda rows: text(rows, "\r", delimiter="|"),
    "spaces.txt": lambda rows: text(rows, delimiter=" "),
    "colons, no header.dat": lambda rows: "\n".join("::".join(row) for row in rows[1:]),
    "no header.csv": lambda rows: text(rows[1:]),
    "title, comments, gaps.csv": lambda rows: (
        f"Export\n\n# made, today\n{text(rows[:3])} \n,,\n# more\n{text(rows[3:])}"
    ),
    "all quoted with BOM.csv": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "backslashes.csv": lambda rows: text(rows, quoting=csv.QUOTE_ALL, doublequote=False, escapechar="\\"),
    "line breaks.csv": lambda rows: text([[*rows[0], ""], *([*row, "a\nb,c"] for row in rows[1:])]).encode("cp1252"),
    "reversed, upper.CSV": lambda rows: text([[name.upper() for name in rows[0]][::-1], *(r[::-1] for r in rows[1:])]),
    "utf-16.txt": lambda rows: text(rows, "\r\n", delimiter="\t").encode("utf-16"),
    "utf-16 big, no BOM.csv": lambda rows: text(rows).encode("utf-16-be"),
    "windows.csv": lambda rows: text(rows).encode("cp1252"),
    "données [2024] {a}/été 100%.csv.gz": lambda rows: gzip.compress(text(rows).encode()),
    "packed.csv.bz2": lambda rows: bz2.compress(text(rows).encode()),
    "lines.jsonl": json_lines,
    "table.parquet": columnar(pq.write_table),
    "table.orc": columnar(pyarrow.orc.write_table),
    "book.xlsx": workbook,
}


def usable(reader, role, **settings):
    rows = reader.marked(*COLUMNS[role], **settings)
    assert {kind for kind, *_ in rows} <= {"usable", "comment"}
    return sorted(row[1:] for row in rows if row[0] == "usable")


@pytest.mark.parametrize("role", TABLES)
@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_rows_and_can_be_pinned(reader, way, role):
    path = reader.write(way, WAYS[way](TABLES[role]))
    detected = reader.describe(**{role: path})
    if role == "edges":  # Spark reads them as it does ratings, so their sample is enough
        assert list(zip(*(end.values for end in detected.events.ids.values()), strict=True)) == EXPECTED[role]
    else:
        assert usable(reader, role, **{role: path}) == sorted(EXPECTED[role])

    pinned = {f"{role}__{key}": value for key, value in tomllib.loads(as_toml(detected))[role].items()}
    again = reader.describe(**pinned).parts[role]
    assert (again.settings, again.table.fields) == (detected.parts[role].settings, detected.parts[role].table.fields)


@pytest.mark.parametrize("path", ["log", "log/*/part-*.csv", "log/{a,b}"])
def test_folders_and_globs_join_files_whose_titles_and_encodings_differ(reader, path):
    header, *rows = TABLES["ratings"]
    reader.write("log/a/part-0.csv", f"Monday\n{text([header, rows[0], rows[2]])}")
    reader.write("log/b/part-1.csv", f"Tuesday\n{text([header, rows[1], rows[3]])}".encode("latin-1"))
    for other in ("log/_SUCCESS", "log/README.md", "log/b/.part-1.csv.swp"):
        reader.write(other, "not data")
    assert usable(reader, "ratings", ratings=reader.folder / path) == sorted(EXPECTED["ratings"])


@pytest.mark.parametrize("way", ["table.parquet", "packed.csv.bz2"])
def test_files_that_only_hadoop_can_reach_are_listed_and_sampled_through_it(reader, spark, way):
    reader.write(f"log/date=2023-11-14/{way}", WAYS[way](TABLES["ratings"]))
    mount = way.partition(".")[0]
    spark.sparkContext._jsc.hadoopConfiguration().set(
        f"fs.viewfs.mounttable.{mount}.link./data", reader.folder.as_uri()
    )
    assert usable(reader, "ratings", ratings__path=f"viewfs://{mount}/data/log/date=*") == sorted(EXPECTED["ratings"])


def test_a_catalog_table_is_read_by_name(reader, spark):
    spark.sql("SELECT * FROM VALUES (1, 'a'), (2, 'b') AS t(CustomerID, sku)").createOrReplaceTempView("orders")
    assert reader.marked("user", "item", ratings__path="table:orders") == [("usable", 1, "a"), ("usable", 2, "b")]


def test_an_encoding_that_shows_only_beyond_the_sample_is_still_decoded(reader):
    filler = "".join(f"{number},{'x' * 1000}\n" for number in range(1100))
    rows = reader.marked("item", "title", items=f"item,title\n{filler}last,Amélie\n".encode("latin-1"))
    assert rows[-1] == ("usable", "last", "Amélie")


def test_a_line_break_that_shows_only_beyond_the_sample_is_still_read(reader):
    filler = "".join(f"{number},{'x' * 1000},a\n" for number in range(1100))
    found = reader.inputs(items=f'item,title,tags\n{filler}last,"two\nlines",b\n')
    assert found.statistics["tables"]["items"]["rows"] == {"usable": 1101}
    assert found.items.where("item = 'last'").first().title == "two\nlines"


def test_a_stray_quote_swallows_no_other_row(reader):
    rows = reader.marked("item", items='item,title\n1,"A, B"\n2,"Weird Al\n3,C\n4,"D, E"\n5,F\n')
    assert [row for row in rows if row[0] == "usable"] == [("usable", item) for item in "1345"]


def test_sound_rows_that_look_like_damage_are_kept(reader):
    items = 'item,title,note\n1,"""Best"" mug,\nby hand",a\n2,"""Hot,\nor cold,"" she said",\ufffd\nTotal,Total Care,\n'
    assert reader.marked("item", items=items) == [("usable", "1"), ("usable", "2"), ("usable", "Total")]
    stray = 'item,title,note\n1,"A\nB",x\n2,"Weird Al,x\n3,"D" E,x\n'
    assert reader.marked("item", items=stray, items__multiline=True) == [("usable", "1"), ("open_quote", "2")]


def test_ids_that_start_like_comments_are_rows(reader):
    rows = reader.marked("src", "dst", edges="#python,#spark\njava,#spark\n#go,rust\n")
    assert rows == [("usable", "#python", "#spark"), ("usable", "java", "#spark"), ("usable", "#go", "rust")]


def test_a_header_in_a_comment_names_the_columns(reader):
    snap = "# Directed graph: web.txt\n# Nodes: 3 Edges: 2\n# ToNodeId\tFromNodeId\n0\t1\n0\t2\n"
    assert reader.marked("src", "dst", edges=snap) == [("usable", "1", "0"), ("usable", "2", "0")]


def test_a_workbook_gives_ids_as_its_sheet_shows_them(reader):
    book = openpyxl.Workbook()
    for row in [["SKU", "Name", "Added"], [7, "Pen", datetime(2021, 5, 1, tzinfo=UTC).date()], [8.0, 1984, None]]:
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(reader.folder / "items.xlsx")
    rows = reader.marked("item", "title", "numbers", items=reader.folder / "items.xlsx")
    assert rows == [("usable", "007", "Pen", [2021.0]), ("usable", "8", "1984", [None])]


def test_json_keeps_numbers_exact_and_takes_arrays(reader):
    lines = '{"id": 12345678901234567890, "tags": ["a,b", "c"], "v": [0.5, 1]}\n{"id": "x", "v": null}\n{"id": \n'
    assert reader.marked("item", "tokens", "numbers", items=lines) == [
        ("usable", "12345678901234567890", ["a,b", "c"], [0.5, 1.0]),
        ("usable", "x", [], [None, None]),
        ("malformed", None, [], [None, None]),
    ]
