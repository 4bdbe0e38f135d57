import math
import os
import re
import shlex
import shutil
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.cli.display import Display
from cclp_spark.cli.summary import summary
from cclp_spark.lists.explanation import explain_pair
from cclp_spark.runs import StoredRun
from cclp_spark.runs.manifest import Manifest
from cclp_spark.signals.wording import signal_name, signal_value
from cclp_spark.spark.storage import Location

TENT, TARP, BAG, NEWCOMER = "P003", "P007", "P011", "P193"  # the first three are classic, and the tarp is sold out


@pytest.fixture
def show(demo, capsys):
    def command(*words):
        code = main(["show", "--run", str(demo.out), *words])
        return code, *capsys.readouterr()

    return command


def ids_in(text):
    return re.findall(r"\[(P\d+)\]", text)


def listed(demo, table, item):
    return pd.read_parquet(demo.folder / table).query("item == @item").sort_values("rank")


def test_the_demo_takes_the_graphframes_route_and_shows_its_progress(demo):
    assert demo.run.manifest.structure["route"] == "graphframes"
    assert demo.run.manifest.structure["paths"] < 2_000_000
    assert all(f"{stage}: done in" in demo.logged for stage in ("graph", "structure", "training", "ranking"))
    assert "\x1b" not in demo.logged + demo.printed


def test_the_demo_shows_served_lists_a_newcomer_and_a_sold_out_item(demo):
    lists = [("related", TENT), ("lists/bought_together", TENT), ("related", NEWCOMER)]
    related, together, newcomers = (listed(demo, *own).candidate[:5].tolist() for own in lists)
    own = pd.read_parquet(demo.folder / "lists" / "for_you").query("user == 'U2998' and rank <= 5").sort_values("rank")
    assert ids_in(demo.printed) == [TENT, *related, *together, *own.candidate, NEWCOMER, *newcomers, TARP]
    assert "in the same basket" in demo.printed and "kept off, since it does not meet rules.only" in demo.printed
    assert NEWCOMER not in set(pd.read_parquet(demo.out / "input" / "ratings.parquet")["item"])
    assert all(TARP not in set(pd.read_parquet(own.local_path).candidate) for own in demo.run.lists.values())


def test_the_demos_lists_stay_within_a_hobby(demo):
    items = pd.read_parquet(demo.out / "input" / "items.parquet").set_index("item")
    hobby, best = items.description.str.split().str[-1], pd.read_parquet(demo.folder / "related").query("rank <= 5")
    at_home = best["item"].map(hobby) == best.candidate.map(hobby)
    assert at_home.mean() > 0.9 and at_home[best["item"] == NEWCOMER].all()  # one in six by chance


def test_a_run_ends_with_each_lists_quality_and_a_command_that_works(demo, capsys):
    for name, found in filter(all, demo.run.manifest.validations.items()):
        assert re.search(rf"{name} .* {found.quality:.3f} +{max(found.rivals.values()):.3f} ", demo.printed)
    assert main(shlex.split(demo.printed.rpartition("Next:")[2])[1:]) == 0
    assert f"[{TENT}] -> Classic sleeping bag" in capsys.readouterr().out


def test_the_summary_says_what_to_worry_about(demo):
    manifest = demo.run.manifest.to_json()
    manifest["inputs"]["warnings"] = ["One user has \x1b[2Jhalf of the rows."]
    manifest["related_validation"] |= {"peers": {"covisitation": 0.99}, "queries": 12}
    said = summary(StoredRun(demo.run.folder, Manifest(**manifest)))
    assert all(words in said for words in (r"\x1b[2Jhalf", "worse than its best peer (co-visitation)", "Only 12"))


def test_the_demo_leaves_a_used_folder_alone(tmp_path, capsys):
    (tmp_path / "latest.json").write_text("{}")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert [file.name for file in tmp_path.iterdir()] == ["latest.json"]


@pytest.mark.parametrize("words", [TENT, "Classic tent", "SSIC TEN"])
def test_show_finds_an_item_by_id_or_part_of_its_title(demo, show, words):
    code, printed, _ = show(words)
    lists = pd.concat(listed(demo, table, TENT) for table in ("related", "lists/bought_together", "links"))
    assert code == 0
    assert ids_in(printed) == [TENT, *lists.candidate]
    assert all(reason in printed for reason in lists.reason)


def test_several_matches_are_named(show):
    _, printed, logged = show("classic palette")
    assert printed.startswith("Classic palette [")
    assert "Classic palette knife" in logged


@pytest.mark.parametrize(("words", "cure"), [("Clasic tent", "Did you mean 'Classic tent'?"), (".*", "[P001]")])
def test_no_match_gets_a_suggestion_and_an_item_the_popular_list(show, words, cure):
    code, _, logged = show(words, TENT)
    assert code == 2 and cure in logged
    code, printed, logged = show(words)
    assert code == 0 and cure in logged + printed and "bestsellers" in printed


def test_an_item_is_no_pair_with_itself(show):
    assert show(TENT, "classic tent")[0] == 2


def test_a_pair_is_explained_by_name_without_java(demo, tmp_path):
    best = listed(demo, "links", TENT).iloc[0]
    command = [sys.executable, "-m", "cclp_spark", "show", "--run", demo.out, TENT, best.candidate]
    without_java = os.environ | {"PATH": str(tmp_path), "JAVA_HOME": str(tmp_path)}
    printed = subprocess.check_output(command, env=without_java, text=True)
    assert f"Score {best.score:.3f}: predicted link number 1" in printed
    contributions = [float(share) for share in re.findall(r" ([+-]\d+\.\d{3})$", printed.partition("Score")[2], re.M)]
    assert sum(contributions) == pytest.approx(best.score, abs=0.01)
    graph = nx.from_pandas_edgelist(pd.read_parquet(demo.folder / "graph"), "src", "dst")
    common, shown = set(nx.common_neighbors(graph, TENT, best.candidate)), ids_in(printed)[2:]
    assert set(shown) <= common
    assert len(shown) == min(len(common), 10) > 0
    assert "camping" in printed.splitlines()[-1]
    assert "\nRelated items\n  signal" in printed and "_" not in printed.partition("  signal")[2]


def test_signals_come_back_in_the_units_that_the_input_gives(demo):
    events = pd.read_parquet(demo.out / "input" / "ratings.parquet")
    graph = nx.from_pandas_edgelist(pd.read_parquet(demo.folder / "graph"), "src", "dst")
    tent, bag = (set(events.user[events["item"] == item]) for item in (TENT, BAG))
    shown = {
        name: signal_value(name, value)
        for own in ("links", "related")
        for name, value, _ in explain_pair(
            demo.run.store, demo.run.models[own], TENT, BAG, own != "links"
        ).contributions
    }
    expected = {
        "coviews": f"{len(tent & bag)} users",
        "item_users": f"{len(tent)} users",
        "candidate_audience": f"{len(bag)} users",
        "item_share": f"{100 * len(tent & bag) / (len(tent) + 1):.3g}%",
        "item_degree": f"{graph.degree[TENT]} links",
        "common_neighbours": f"{len(set(graph[TENT]) & set(graph[BAG]))} items",
        "item_clustering": f"{100 * nx.clustering(graph, TENT):.3g}%",
        "linked": "yes",
    }
    assert {name: shown[name] for name in expected} == expected


def test_a_signal_with_no_wording_keeps_its_name_and_value():
    assert (signal_name("moon_phase"), signal_value("moon_phase", 0.12345)) == ("moon phase", "0.123")
    assert signal_name("kind_1_then_0", ["purchase", "view"]) == "view here, then purchase there"
    assert signal_value("coviews", float("nan")) == "unknown"


def test_the_served_explanation_reads_the_signals_that_ranked_the_list(demo):
    first, last = (row for _, row in listed(demo, "related", TENT).iloc[[0, -1]].iterrows())
    scores = [
        explain_pair(demo.run.store, demo.run.models["related"], TENT, row.candidate, True) for row in (first, last)
    ]
    assert scores[0].score - scores[1].score == pytest.approx(math.log(first.score / last.score), abs=1e-3)


def test_titles_and_reasons_cannot_act_on_the_terminal(demo, tmp_path):
    hostile = "\x1b]0;title\x07\n\u202e"
    for table, column in {"state/items": "title", "links": "reason"}.items():
        rows = pd.read_parquet(demo.folder / table)
        (tmp_path / table).mkdir(parents=True)
        rows.assign(**{column: hostile + rows[column]}).to_parquet(tmp_path / table / "part.parquet")
    shutil.copytree(demo.folder / "related", tmp_path / "related")
    display = Display(StoredRun(Location.of(tmp_path), demo.run.manifest))
    lines = "\n".join([display.name(TENT), display.list("links", TENT), display.list("related", TENT)]).split("\n")
    assert len(lines) == 21
    assert all(line.isprintable() and r"\x1b]0;title" in line for line in lines)


def test_score_gives_listed_pairs_their_listed_scores(demo, tmp_path):
    links = listed(demo, "links", TENT)[["item", "candidate", "score"]]
    links.drop(columns="score").to_csv(tmp_path / "pairs.csv", index=False)
    words = ["score", "--run", demo.out, "--pairs", tmp_path / "pairs.csv", "--to", tmp_path / "scores"]
    assert main(list(map(str, words))) == 0
    scores = pd.read_parquet(tmp_path / "scores").set_index("candidate").score
    assert scores.to_dict() == pytest.approx(links.set_index("candidate").score.to_dict())
