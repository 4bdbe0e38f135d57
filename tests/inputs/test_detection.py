"""Properties of the detection code, against Python's own csv, codecs and datetime."""

import csv
import io
import random
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyspark.sql import functions as F

from cclp_spark.inputs.settings import Source, Window
from cclp_spark.inputs.text.dialect import PADDING, Dialect
from cclp_spark.inputs.text.encoding import decode_lines, detect_encoding
from cclp_spark.inputs.text.sniffing import sniff
from cclp_spark.inputs.times import spellings
from cclp_spark.inputs.values import is_number
from cclp_spark.inputs.window import may_hold_rows

separators = st.sampled_from(",;\t|")
cells = st.text("ab7é ,;|\t\"'#\n", max_size=8).map(lambda text: text.strip(PADDING))
ids = st.integers(0, 10**6).map(str)


def written(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n", **dialect).writerows(rows)
    return stream.getvalue().split("\n")[:-1]


@given(st.lists(st.tuples(ids, cells, cells), min_size=1, max_size=8), separators, st.sampled_from([0, 1]))
def test_any_table_under_a_header_is_found_again(rows, separator, quoting):
    lines = written([("item", "title", "tags"), *rows], delimiter=separator, quoting=quoting)
    found = sniff(["An export", "", *lines], Source())
    assert found.layout.names == ["item", "title", "tags"]
    assert [tuple(record.cells) for record in found.layout.body] == rows


@given(st.lists(st.tuples(ids, ids, ids), min_size=1, max_size=8), st.sampled_from([",", ";", "\t", "|", " ", "::"]))
def test_rows_of_numbers_are_never_taken_for_a_header_or_a_title(rows, separator):
    found = sniff([separator.join(row) for row in rows], Source())
    assert [tuple(record.cells) for record in found.layout.body] == rows


@given(
    st.text("aé’€ñü ,", min_size=1, max_size=20),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_text_is_decoded_as_written_or_refused(word, encoding):
    lines = ["item,title", f"1,{word}"]
    content = "\r\n".join(lines).encode(encoding)
    assume(encoding != "cp1252" or content.isascii() or "\ufffd" in content.decode("utf-8", "replace"))
    found = detect_encoding(content, whole=True)
    assert (found is None and encoding == "cp1252") or decode_lines(content, found) == lines


@given(st.dates(date(1970, 1, 1), date(2060, 1, 1)))
def test_a_date_fits_both_orders_exactly_when_its_day_could_be_a_month(day):
    both = {"day-first", "month-first"}
    assert spellings(f"{day:%d/%m/%Y}") == (both if day.day <= 12 else {"day-first"})
    assert spellings(f"{day.month}/{day.day}/{day:%y} 9:30") == (both if day.day <= 12 else {"month-first"})
    assert spellings(f"{day:%d %b %Y}") == {"day-first"}
    assert spellings(day.isoformat()) == spellings(f"{day:%Y%m%d}") == {"iso"}


@given(st.decimals(-(10**7), 10**7, places=2))
def test_a_number_with_two_decimals_shows_its_mark(number):
    english = f"{number:,}"
    german = english.translate(str.maketrans(",.", ".,"))
    assert [is_number(text, mark) for text in (english, german) for mark in ".,"] == [True, False, False, True]


@given(
    st.datetimes(datetime(2024, 3, 1), datetime(2024, 4, 30), timezones=st.just(ZoneInfo("UTC"))),
    st.integers(0, 3),
    st.sampled_from(["UTC", "Pacific/Auckland", "America/Los_Angeles"]),
)
def test_no_partition_with_a_row_of_the_window_is_pruned(moment, age, zone):
    local = moment.astimezone(ZoneInfo(zone)).date()
    window = Window(as_of=local + timedelta(days=age), days=4, time_zone=zone)
    for day in (local, moment.date()):
        assert may_hold_rows({"date": day.isoformat()}, window, None)
        assert may_hold_rows({"year": str(day.year), "month": str(day.month)}, window, None)
    assert not may_hold_rows({"date": str(local + timedelta(days=6))}, window, None)
    assert may_hold_rows({"ingest_date": "1999-01-01"}, window, None)


@pytest.mark.parametrize("dialect", [Dialect(","), Dialect(" "), Dialect("::", ""), Dialect("|", "'", "backslash")])
def test_spark_and_the_driver_split_any_line_alike(spark, dialect):
    rng = random.Random(0)
    lines = ["".join(rng.choices('ab,, :|""\'\\$\u2028', k=rng.randint(1, 12))) for _ in range(500)]
    frame = spark.range(1).select(F.explode(F.split(F.lit("\n".join(lines)), "\n")).alias("line"))
    rows = frame.select(
        dialect.split_column(frame.line), frame.line.rlike(dialect.open_quote) if dialect.quote else F.lit(False)
    )
    found = [([cell.strip(PADDING) for cell in cells], is_open) for cells, is_open in rows.collect()]
    assert found == [(dialect.split(line), dialect.is_open(line)) for line in lines]


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("a,b\n1,2", True),
        ("node1,node2\n5,6", True),
        ("left_page,right_page\nhome,shop", True),
        ("id,0,1,2\n7,0.5,0.1,0.2", True),
        ("node1,node2\nnode3,node4", False),
        ("root,n1\nn2,n3\nn4,n5", False),
        ("p1,Movie,Drama\np2,Other,Drama", False),
        ("alice,bob\ncarol,dave", False),
        ("u v\nx y", False),
        ("u v\n1 2", True),
    ],
)
def test_a_header_is_told_from_a_first_row(text, header):
    assert sniff(text.split("\n"), Source()).layout.header is header


@pytest.mark.parametrize(("in_ratings", "chosen"), [("ISBN", "isbn"), ("item", "id")])
def test_the_catalogues_id_is_the_one_that_the_ratings_name_or_else_the_first(reader, in_ratings, chosen):
    found = reader.describe(ratings=f"user,{in_ratings}\n1,2\n", items="id,isbn,description\n2,2,A tale\n").catalogue
    assert (found.roles["item"].name, found.roles["title"].name, found.settings["features"]["description"]) == (
        chosen,
        "description",
        "text",
    )


@pytest.mark.parametrize("separator", ["^", "~", "\x01", "||", "|", "~|~", ";"])
def test_a_commoner_mark_inside_the_cells_is_no_separator(separator):
    rows = [[f"{n}", f"Mug {n}", f"a{n},b,c,d,e", "x"] for n in range(5)]
    assert [record.cells for record in sniff(list(map(separator.join, rows)), Source()).layout.body] == rows
