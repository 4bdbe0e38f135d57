"""The layouts of the paper's data, on made-up rows, and the public sets themselves where they are at hand."""

import gzip
import random
from pathlib import Path

import pytest

from cclp_spark.inputs.reading import read_inputs
from cclp_spark.settings import load_settings
from cclp_spark.spark.storage import Location

DAY = 86_400 * 10**6
CONF = Path(__file__).parents[2] / "conf"


def test_movielens_100k(reader):
    flags = ["|".join("1" if genre in raised else "0" for genre in range(19)) for raised in ({1, 18}, {5})]
    items = f"1|Été, L' (1995)|01-Jan-1995||http://a.example/1|{flags[0]}\n2|Two (1996)||||{flags[1]}\n"
    found = reader.inputs(
        ratings=reader.write("u.data", "10\t1\t3\t881250949\n11\t2\t5\t881250950\n"),
        items=reader.write("u.item", items.encode("latin-1")),
    )
    assert found.ratings.collect() == [("10", "1", 881250949 * 10**6), ("11", "2", 881250950 * 10**6)]
    assert sorted(found.items.collect()) == [
        ("1", "Été, L' (1995)", ["Action", "Western"], [], 1),
        ("2", "Two (1996)", ["Comedy"], [], 1),
    ]


def test_movielens_1m(reader):
    items = '1::Misérables, Les (1995)::Drama|War\n2::"Quoted": A Tale (1999)::Children\'s\n'.encode("latin-1")
    assert reader.marked("item", "title", "tokens", items=reader.write("movies.dat", items)) == [
        ("usable", "1", "Misérables, Les (1995)", ["Drama", "War"]),
        ("usable", "2", '"Quoted": A Tale (1999)', ["Children's"]),
    ]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_netflix_ratings_keep_their_movie_wherever_spark_splits_the_file(reader, spark, end):
    rng, lines, expected = random.Random(0), [], []
    for movie in range(1, 41):
        lines.append(f"{movie}:")
        for user in rng.sample(range(1000), rng.choice([0, 0, 1, 5, 60])):
            day = rng.randint(1, 28)
            lines.append(f"{user},{rng.randint(1, 5)},1970-01-{day:02}")
            expected.append(("usable", str(user), str(movie), (day - 1) * DAY))
    path = reader.write("combined_data_1.txt", end.join(lines))
    spark.conf.set("spark.sql.files.maxPartitionBytes", "997")
    try:
        assert sorted(reader.marked("user", "item", "time", ratings=path)) == sorted(expected)
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_netflix_ratings_with_a_file_for_each_movie(reader):
    for movie, rows in {1: "7,3,2005-09-06\n8,1,2005-09-07\n", 2: "", 3: "7,5,2004-01-01\n9,oops\n"}.items():
        reader.write(f"training_set/mv_{movie:07}.txt", f"{movie}:\n{rows}")
    assert sorted(reader.marked("item", "user", ratings=reader.folder / "training_set")) == [
        ("malformed", "3", "9"),
        ("usable", "1", "7"),
        ("usable", "1", "8"),
        ("usable", "3", "7"),
    ]


def test_netflix_titles(reader):
    titles = "1,2003,Planète\n2,NULL,Lock, Stock, and 10,000 Barrels\n3,1997,1984\n".encode("latin-1")
    assert reader.marked("item", "title", "numbers", items=reader.write("movie_titles.txt", titles)) == [
        ("usable", "1", "Planète", [2003.0]),
        ("usable", "2", "Lock, Stock, and 10,000 Barrels", [None]),
        ("usable", "3", "1984", [1997.0]),
    ]


def test_linqs_folder_gives_both_tables_and_no_class(reader):
    reader.write("set/a.cites", "p1 31\n31 31\n31 lost\n")
    reader.write("set/a.content.gz", gzip.compress(b"p1\t0\t1\t1\tTheory\n31\t1\t0\t0\tAgents\n"))
    found = reader.inputs(edges=reader.folder / "set", items=reader.folder / "set")
    assert found.edges.collect() == [("p1", "31", None), ("31", "lost", None)]
    assert sorted(found.items.select("item", "tokens").collect()) == [
        ("31", ["w0"]),
        ("lost", []),
        ("p1", ["w1", "w2"]),
    ]


def test_one_table_gives_the_events_and_each_items_usual_text(reader):
    found = reader.inputs(
        ratings="InvoiceNo,StockCode,Description,Quantity,InvoiceDate,CustomerID\n"
        "1,85A,RED MUG ,6,12/13/2010 8:26,17\n2,85A,RED MUG ,1,12/14/2010 9:00,18\n3,85A,wet,2,12/14/2010 9:10,18\n"
        "4,22,TIN BOX,1,12/15/2010 9:00,\nC5,23,BLUE MUG,-1,12/15/2010 9:30,17\n",
        ratings__min_rating=1,
    )
    assert found.statistics["tables"]["ratings"]["rows"] == {"usable": 3, "missing_user": 1, "low_rating": 1}
    assert sorted(found.items.select("item", "title", "tokens", "events").collect()) == [
        ("22", "TIN BOX", ["box", "tin"], 0),
        ("23", "BLUE MUG", ["blue", "mug"], 0),
        ("85A", "RED MUG", ["mug", "red"], 3),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "items"),
    [
        ("cora", 5429, 2708),
        ("citeseer", 4732 - 124, 3312 + 15),
        ("webkb", 1608 - 92, 877),
        ("ml-latest-small", 100_836, 9742),
        ("movietweetings-100k", 100_000, 10_506),
        ("online-retail", 397_924, 4070),
    ],
)
def test_each_example_reads_its_data_set(spark, real_data, tmp_path, name, rows, items):
    example = load_settings(CONF / f"{name}.toml")
    paths = {role: getattr(example, role).path for role in ("ratings", "edges", "items")}
    moved = {f"{role}.path": str(real_data / path.removeprefix("data/")) for role, path in paths.items() if path}
    statistics = read_inputs(spark, load_settings(CONF / f"{name}.toml", moved), Location.of(tmp_path)).statistics
    assert (statistics["rows"], statistics["items"]) == (rows, items)
    assert [text for text in statistics["warnings"] if "rejected (missing user)" not in text] == []
