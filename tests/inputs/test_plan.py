"""A plan says what was guessed, and reading it guesses nothing more."""

import json
import tomllib

import openpyxl
import pandas as pd
import pytest

from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.pinning import as_toml
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.reading import read
from cclp_spark.spark.storage import Location

N = range(80)
SOUND = {"user": [f"u{n // 4}" for n in N], "item": [f"i{n * 7 % 17}" for n in N]}


def pinned(plan):
    tables = tomllib.loads(as_toml(plan))
    return {f"{role}__{key}": value for role, settings in tables.items() for key, value in settings.items()}


def manifest_tables(plan):
    return json.loads(json.dumps({role: plan.to_json(role) for role in plan.parts}))


@pytest.mark.parametrize(
    ("column", "usual", "odd", "setting"),
    [
        ("event_type", "view", "refund", "ratings.event=event_type"),
        ("action", "click", "impression", "ratings.event=action"),
        ("quantity", 1, -1, "ratings.rating=quantity"),
        ("qty", 1, 0, "ratings.rating=qty"),
        ("clicked", True, False, "ratings.label=clicked"),
        ("is_returned", 0, 1, "ratings.label=is_returned"),
        ("user", None, "Guest", "ratings.guests=Guest"),
    ],
)
def test_a_guess_that_drops_rows_warns_until_it_is_confirmed(reader, column, usual, odd, setting):
    values = SOUND["user"] if usual is None else [usual] * 80
    plan = reader.describe(ratings=pd.DataFrame(SOUND | {column: [odd] * 3 + values[3:]}))
    (warning,) = sample_warnings(plan)
    assert "3 rows are left out on a guess" in warning and setting in warning
    assert sample_warnings(reader.describe(**pinned(plan))) == []


def test_skipped_title_rows_are_a_guess_too(reader):
    plan = reader.describe(ratings="Sales of May\n\nuser,item\n1,2\n")
    (warning,) = sample_warnings(plan)
    assert "1 row is skipped" in warning and "ratings.skip_lines=2" in warning
    assert sample_warnings(reader.describe(**pinned(plan))) == []


def test_so_are_those_of_a_workbook(reader):
    book = openpyxl.Workbook()
    for row in [["Sales of May"], ["user", "item"], [1, 2]]:
        book.active.append(row)
    book.save(reader.folder / "r.xlsx")
    assert "ratings.skip_lines=1" in sample_warnings(reader.describe(ratings=reader.folder / "r.xlsx"))[0]


def test_a_read_counts_each_guess_in_all_rows_and_never_looks_at_the_sample(reader, spark, monkeypatch):
    ratings = "user,item,qty,clicked\n" + "a,x,1,1\nb,y,1,1\n" * 1100 + "a,x,0,1\n# late\n" + "b,y,1,0\n" * 2
    items = "item,body,v\nx,<b>Caf&eacute;</b>,0.5 1.5\n# none\n"
    published = manifest_tables(reader.describe(ratings="user,item,qty\n1,2,3\n"))
    plan = reader.describe(ratings=ratings, items=items)
    for name in ("sample", "values"):
        monkeypatch.setattr(Field, name, property(lambda _: pytest.fail("a sample was read")))
    found = read(plan, Location.of(reader.folder / "rejected"), published)
    change, comment, quantity, label, *_ = found.statistics["warnings"]
    assert change.startswith("the ratings are not read as in the published run") and "label is clicked" in change
    assert "1 row is" in comment and "ratings.comment" in comment
    assert "1 row is" in quantity and "2 rows are" in label
    assert found.statistics["tables"]["ratings"]["rows"] == {"usable": 2200, "comment": 1, "no_interest": 3}
    assert "label" in found.statistics["tables"]["ratings"]["guessed"]
    assert found.items.where("item = 'x'").select("tokens", "numbers").collect() == [(["café"], [0.5, 1.5])]


@pytest.mark.parametrize(
    ("tonight", "change"),
    [
        ({"ratings": "session,item\n1,2\n"}, "ratings.user is session and was user"),
        ({"ratings": "user;item\n1;2\n"}, 'ratings.separator is ";" and was ","'),
        ({"ratings": "user,item,clicked\n1,2,1\n"}, 'ratings.label is clicked and was ""'),
        ({"items": "item,size\n2,big\n"}, "items.features.size is category and was number"),
        ({"ratings": "session,item\n1,2\n", "ratings__user": "session"}, None),
        ({"ratings": "user,item\n" + "1,2\n" * 300_000}, None),
    ],
    ids=["role", "dialect", "filter", "feature", "set by the user", "a longer file"],
)
def test_a_guess_that_differs_from_the_published_runs_is_told(reader, tonight, change):
    files = {"ratings": "user,item\n1,2\n", "items": "item,size\n2,9\n"}
    published = manifest_tables(reader.describe(**files))
    changes = list(reader.describe(**files | tonight).changes_since(published))
    assert [change in text for text in changes] == ([True] if change else [])
