"""`cclp check` and `cclp export`, neither of which needs a JVM for local files."""

import csv
import json

import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.runs import export
from cclp_spark.settings import load_settings
from cclp_spark.spark import session
from cclp_spark.spark.storage import Location
from tests.runs.fake_night import manifest

TITLES = ["=HYPERLINK(1)", 'Été, "two"\nlines;@x', "\x1b[2J-1", None]


@pytest.fixture(autouse=True)
def no_spark(monkeypatch):
    monkeypatch.delattr(session, "start")


@pytest.fixture
def run(reader):
    reader.write("run/state/items/part-0.parquet", pd.DataFrame({"item": ["007", "-7", "+a", "z"], "title": TITLES}))
    pairs = pd.DataFrame({"item": ["007", "+a"], "candidate": ["-7", "z"], "rank": [1, 1]})
    reader.write("run/links/part-0.parquet", pairs.assign(score=[-0.5, 2.0], reason=["@shared", "popular"]))
    reader.write("run/related/part-0.parquet", pairs.assign(source="known"))
    folder = Location.of(reader.folder / "run")
    (folder / "manifest.json").write_json(manifest(changes={"files": folder.files()}).to_json())
    return str(reader.folder / "run")


def test_check_prints_settings_that_load_and_cannot_act_on_the_terminal(reader, capsys):
    ratings = reader.write("r.csv", "Kunde;sku;stars;date\n1;a;4,5;31.01.2024\n")
    items = reader.write("i.csv", 'sku,name,"od\x1b[2Jd\n\u202e"\na,\x1b]0;x\x07,b\n')
    assert main(["check", "--ratings", str(ratings), "--items", str(items), "--set", "ratings.user=Kunde"]) == 0
    printed = capsys.readouterr().out
    assert printed.replace("\n", "").isprintable()
    pinned = load_settings(reader.write("pinned.toml", printed))
    assert (pinned.ratings.separator, pinned.ratings.decimal, pinned.ratings.time_format) == (";", ",", "day-first")
    assert pinned.items.features == {"od\x1b[2Jd\n\u202e": "category"}


def test_check_shows_what_is_doubtful(reader, capsys):
    ratings = reader.write("r.csv", "user,item\n" + "".join(f"u{n},i{n % 9}\n" for n in range(60)))
    assert main(["check", "--ratings", str(ratings)]) == 0
    assert "hardly any user" in capsys.readouterr().err


def test_check_tells_guesses_from_settings(reader, capsys):
    ratings = reader.write("r.csv", "who,item,qty,action\n1,a,-1,buy\n")
    assert main(["check", "--ratings", str(ratings), "--set", "ratings.user=who", "--set", "ratings.event=action"]) == 0
    printed = capsys.readouterr().out
    assert "# ratings: guessed: format, encoding, separator, header, item, rating\n" in printed
    assert "qty is 0 (ratings.rating, guessed)" in printed and "removal (ratings.event, set)" in printed


def test_check_exits_with_2_on_a_bad_file(reader):
    assert main(["check", "--ratings", str(reader.write("r.csv", "a,b,c\n1,2,3\n"))]) == 2


def test_csv_has_titles_and_no_formula(run, tmp_path):
    assert main(["export", "--run", run, "--to", str(tmp_path / "new" / "links.csv")]) == 0
    with (tmp_path / "new" / "links.csv").open(encoding="utf-8", newline="") as stream:
        assert stream.read(1) == "\ufeff"
        assert list(csv.reader(stream)) == [
            ["item", "title", "rank", "candidate", "candidate_title", "score", "reason"],
            ["007", "'=HYPERLINK(1)", "1", "-7", TITLES[1], "-0.5", "'@shared"],
            ["'+a", " [2J-1", "1", "z", "", "2.0", "popular"],
        ]


@pytest.mark.parametrize("sign", "\uff1d\uff0b\uff20\uff0d")
def test_a_full_width_sign_is_a_formula_too(sign):
    assert export._inert(f"{sign}1+1") == f"'{sign}1+1"


def test_json_lines_are_exact(run, tmp_path):
    assert main(["export", "--run", run, "--table", "related", "--to", str(tmp_path / "related.jsonl")]) == 0
    first, second = map(json.loads, (tmp_path / "related.jsonl").read_text().splitlines())
    assert [first["title"], first["candidate_title"], second["title"], second["candidate_title"]] == TITLES
    assert (second["item"], second["source"]) == ("+a", "known")


def test_export_refuses_other_endings(run, tmp_path):
    assert main(["export", "--run", run, "--to", str(tmp_path / "links.xlsx")]) == 2
    assert not (tmp_path / "links.xlsx").exists()
