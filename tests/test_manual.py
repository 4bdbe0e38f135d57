"""The tutorial, the notebook and two task pages, run as they are written on generated files."""

import json
import re
import shlex
from contextlib import chdir
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.settings import load_settings
from cclp_spark.spark.tasks import sql_settings
from tests.making import taste_ratings

DOCS = Path(__file__).parents[1] / "docs"
FILMS = 90
TITLES = ["Toy Story (1995)", "Aladdin (1992)", *(f'Film "{number}", The (2000)' for number in range(2, FILMS))]
GENRES = ["Animation|Children", "Adventure|Children", "Horror", "Comedy", "Drama|Romance", "Horror|Thriller"]


def follow(page, *run_flags):
    """Run a page's `cclp` commands and Python, and add its TOML to the configuration. Returns the Python's names."""
    names = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language == "toml":
            Path("cclp.toml").write_text(Path("cclp.toml").read_text() + block)
        for words in (shlex.split(line) for line in block.splitlines() if line.startswith("cclp ")):
            more = ["--set", "structure.route=kernel", *run_flags] if words[1] == "run" else []
            assert main([*words[1:], *more]) == 0, words
    return names


def in_order(table):
    return table.sort_values([table.columns[0], "rank"], ignore_index=True)


def has_genre(films, genre):
    return films.map(lambda film: genre in GENRES[(int(film) - 1) % len(GENRES)])


def published(folder):
    return folder / "out" / json.loads((folder / "out/latest.json").read_text())["run"]


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    (data := folder / "ml-latest-small").mkdir()
    events = taste_ratings(0, 400, FILMS)
    ratings = {
        "userId": events.user + 1,
        "movieId": events["item"] + 1,
        "rating": 4.0,
        "timestamp": events.time + 10**9,
    }
    pd.DataFrame(ratings).to_csv(data / "ratings.csv", index=False)
    movies = {"movieId": range(1, FILMS + 1), "title": TITLES, "genres": GENRES * (FILMS // len(GENRES))}
    pd.DataFrame(movies).to_csv(data / "movies.csv", index=False)
    with chdir(folder):
        follow("tutorial.md")
    return folder


def test_the_tutorial_ends_with_full_lists_that_obey_its_rule(folder):
    served = pd.read_csv(folder / "related.csv", encoding="utf-8-sig")
    assert served.groupby("title").size().to_dict() == dict.fromkeys(TITLES, 10)
    assert not has_genre(served.candidate, "Horror").any()


def test_the_tutorial_gives_every_user_ten_films_that_they_have_not_rated(folder):
    served = pd.read_csv(folder / "for_you.csv", encoding="utf-8-sig")
    rated = pd.read_csv(folder / "ml-latest-small/ratings.csv")
    assert served.groupby("user").size().to_dict() == dict.fromkeys(rated.userId, 10)
    assert served.merge(rated, left_on=["user", "candidate"], right_on=["userId", "movieId"]).empty
    assert not has_genre(served.candidate, "Horror").any()


def test_the_tutorials_boost_doubles_the_score_of_animation(folder):
    last = published(folder)
    first = last.with_name(json.loads((last / "manifest.json").read_text())["refiltered"])
    both = pd.read_parquet(first / "related").merge(pd.read_parquet(last / "related"), on=["item", "candidate"])
    factors = (both.score_y / both.score_x).groupby(has_genre(both.candidate, "Animation")).median()
    assert factors.to_dict() == pytest.approx({False: 1, True: 2}, rel=1e-3)


def test_the_notebook_gives_the_same_lists_and_leaves_the_session_alone(spark, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    served, names = follow("serving.md")["related"], {}
    for_basket = re.findall(r"\[(\d+)\]", capsys.readouterr().out)[2:]
    cells = json.loads((DOCS / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    theirs = {"spark.sql.ansi.enabled": "true", "spark.sql.session.timeZone": "Asia/Tokyo"}
    with sql_settings(spark, theirs):
        exec(code.replace('"ml-latest-small/', f'"{folder}/ml-latest-small/'), names)  # the JVM has its own folder
        assert {name: spark.conf.get(name) for name in theirs} == theirs
    pd.testing.assert_frame_equal(in_order(names["run"].related.toPandas()), in_order(served))
    for_users = pd.read_parquet(published(folder) / "lists/for_you")
    pd.testing.assert_frame_equal(in_order(names["run"].lists["for_you"].toPandas()), in_order(for_users))
    assert [row.candidate for row in names["for_visit"].collect()] == for_basket
    assert names["toy_story"].count() == names["for_you"].count() == 10


def test_the_page_on_graphs_ends_with_scores_and_a_report(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edges = nx.to_pandas_edgelist(nx.powerlaw_cluster_graph(80, 3, 0.6, seed=0))
    edges.assign(calls=1 + edges.index % 3).to_csv("citations.csv", index=False)
    pd.DataFrame({"id": range(81), "field": [f"f{node % 4}" for node in range(81)]}).to_csv("papers.csv", index=False)
    Path("pairs.csv").write_text("item,candidate\n1,70\n80,2\n")
    Path("cclp.toml").touch()
    follow("graphs.md", "--set=edges.directed=true", "--set=edges.weight=calls", "--set=graph.snapshots=1")
    assert load_settings("cclp.toml").edges.model_dump(exclude_defaults=True) == {"directed": True, "weight": "calls"}
    assert pd.read_parquet("scores").score.notna().tolist() == [True, True]
    assert '["Unlinked",[' in next(tmp_path.glob("out/runs/*/report.html")).read_text(encoding="utf-8")
    assert main(["show", "--run", "out", "1", "70"]) == 0
