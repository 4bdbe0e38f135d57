"""Kinds of event, goals, rules, variants and refiltering, through the commands."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cclp_spark import open_run
from cclp_spark.cli import main
from cclp_spark.runs import open_run as stored_run

ITEMS, TASTES = 240, 6
CONFIG = """
out = "{folder}/out"
structure.route = "kernel"
coclustering = {{ groups = 4, max_passes = 0 }}
ranking = {{ queries = 480, quadratic = false }}
candidates.limit = 40
graph.max_neighbours = 5

[ratings]
path = "{folder}/events.csv"
events = {{ view = 1, purchase = 5 }}
basket = "order"

[items]
path = "{folder}/items.csv"
parent = "parent"
features = ["category"]

[rules]
only = "in_stock AND price > 0"
blocks = "{folder}/blocks.csv"

[lists.together]
goal = "basket"
different = ["category"]

[lists.bought_after]
events = ["purchase"]

[lists.similar]
same = ["category"]
at_most = {{ brand = 2 }}
pins = "{folder}/pins.csv"
"""
PINS = [
    ("i0", "i234", 3),
    ("i0", "i228", None),
    ("i0", "i1", 1),
    ("i0", "i30", 1),
    ("i0", "nothing", 1),
    ("i6", "i12", 1),
]


def events():
    """Users view the next item of their taste, and buy one of the next taste together with its partner."""
    rng, rows = np.random.default_rng(0), []
    for user in range(2500):
        item, time = int(rng.integers(ITEMS)), 1_700_000_000 + int(rng.integers(10**7))
        for step in range(3):
            item = (item + TASTES * (1 if rng.random() < 0.7 else int(rng.integers(40)))) % ITEMS
            rows.append(
                (user, f"i{item}" + ("-s", "-l")[user % 2] * (item == 12), time + 60 * step, "view", f"{user}-{step}")
            )
        for later, bought in enumerate([(item + 1) % ITEMS, (item + 1 + 123) % ITEMS]):
            rows.append((user, f"i{bought}", time + 600 + later, "purchase", f"{user}-order"))
        rows.append((user, "gone", time + 5000, "view" if user % 4 == 0 else "return", f"{user}-last"))
    return pd.DataFrame(rows, columns=["user", "item", "time", "event", "order"])


def catalogue(stocked):
    node = np.arange(ITEMS)
    items = pd.DataFrame({"item": [f"i{n}" for n in node], "category": [f"c{n % TASTES}" for n in node], "parent": ""})
    items = items.assign(
        brand=[f"b{n // 6 % 8}" for n in node], price="9.50", in_stock=np.where(stocked(node), "yes", "no")
    )
    items.loc[7, "price"] = ""
    variants = items.loc[[12, 12]].assign(item=["i12-s", "i12-l"], parent="i12", in_stock=["no", "yes"])
    sold_out = items.loc[[13]].assign(item="i13-s", parent="i13", in_stock="no")  # whatever its parent's row says
    return pd.concat([items.drop(12), variants, sold_out])


def lists_in(folder):
    run = stored_run(str(folder / "out"))
    tables = {name: pd.read_parquet(own.local_path).sort_values(["item", "rank"]) for name, own in run.lists.items()}
    return SimpleNamespace(run=run, folder=folder, tables=tables, manifest=run.manifest)


def listed(night, name, item):
    return night.tables[name].query("item == @item").candidate.tolist()


def share_with(table, offset, within):
    first = table[(table["rank"] <= within) & (table["item"] != "gone")]
    hits = (first["item"].str[1:].astype(int) + offset - first.candidate.str[1:].astype(int)) % ITEMS == 0
    return hits.sum() / ITEMS


@pytest.fixture(scope="module")
def night(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    events().to_csv(folder / "events.csv", index=False)
    catalogue(lambda node: node % 10 != 0).to_csv(folder / "items.csv", index=False)
    pd.DataFrame(PINS, columns=["item", "candidate", "rank"]).to_csv(folder / "pins.csv", index=False)
    (folder / "blocks.csv").write_text("item,candidate\ni6,i12-l\n")
    (folder / "night.toml").write_text(CONFIG.format(folder=folder))
    assert main(["run", str(folder / "night.toml")]) == 0
    return lists_in(folder)


def check_rules(night, stocked, similar_length):
    items = catalogue(stocked).assign(item=lambda own: own.parent.where(own.parent != "", own["item"]))
    eligible, about = set(items.query("in_stock == 'yes' and price != ''")["item"]), items.groupby("item").first()
    for name, table in night.tables.items():
        assert set(table.candidate) <= eligible - {"i13"} and not table.duplicated(["item", "candidate"]).any()
        assert "i12" not in listed(night, name, "i6")
        assert (table["rank"] == table.groupby("item").cumcount() + 1).all()
    for name in ("related", "bought_after"):
        assert night.tables[name].groupby("item").size().to_dict() == dict.fromkeys([*about.index, "gone"], 10)
    similar, together = night.tables["similar"], night.tables["together"].query("item != 'gone'")
    assert (similar["item"].map(about.category) == similar.candidate.map(about.category)).all()
    assert similar.groupby(["item", similar.candidate.map(about.brand)]).size().max() <= 2
    assert similar.groupby("item").size().min() >= similar_length and similar["item"].nunique() == ITEMS
    assert (together["item"].map(about.category) != together.candidate.map(about.category)).all()
    graph = pd.read_parquet(night.run.folder.local_path / "graph")
    links = set(map(frozenset, night.tables["links"][["item", "candidate"]].values))
    assert links.isdisjoint(map(frozenset, graph[["src", "dst"]].values))


def test_no_rule_is_broken_and_lists_are_full(night):
    check_rules(night, lambda node: node % 10 != 0, similar_length=10)


def test_each_list_learns_its_own_goal(night):
    assert share_with(night.tables["together"], 123, 2) > 0.8 > 0.2 > share_with(night.tables["together"], 1, 2)
    assert share_with(night.tables["related"], 6, 1) > 0.6 > 0.1 > share_with(night.tables["bought_after"], 6, 1)
    assert share_with(night.tables["bought_after"], 1, 3) > 0.7
    assert night.tables["together"].query("rank == 1").reason.str.startswith("in the same basket").mean() > 0.9


def test_validation_measures_the_lists_as_served(night):
    found = night.manifest.validations
    assert found["similar"].quality < 0.8 * found["related"].quality  # they have one model, but not the same rules
    assert 0.7 < found["together"].quality < 0.95  # a tenth of the partners are sold out
    page = (night.run.folder / "report.html").read_bytes().decode()
    assert all(f"<h2>{name}</h2>" in page for name in ("similar", "together", "bought_after"))


def test_pins_take_their_rank_and_those_that_cannot_are_reported(night):
    assert listed(night, "similar", "i0")[0:3:2] == ["i228", "i234"]
    assert night.tables["similar"].query("item == 'i0'").reason.eq("pinned").sum() == 2
    notes = " ".join(night.manifest.rules.notes)
    for words in ("'nothing'", "'i1' for 'i0': lists.similar.same", "'i30' for 'i0': it does not meet", "rules.blocks"):
        assert words in notes


def test_show_export_and_the_api_know_lists_rules_and_variants(spark, night, capsys, tmp_path):
    run = str(night.run.folder.local_path)
    assert main(["show", "--run", run, "i12-s", "i30"]) == 0
    assert "Related items: kept off, since it does not meet rules.only (in_stock AND" in capsys.readouterr().out
    assert main(["show", "--run", run, "i12-l"]) == 0
    assert "\ntogether\n" in capsys.readouterr().out
    assert main(["export", "--run", run, "--table", "similar", "--to", str(tmp_path / "similar.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "similar.csv")) == len(night.tables["similar"])
    opened = open_run(spark, run)
    assert opened.lists["together"].columns == ["item", "candidate", "rank", "score", "reason"]
    baskets = spark.createDataFrame(
        [(1, "i12-s", 1), (1, "i45", 2), (2, "stranger", 1)], "basket int, item string, time int"
    )
    merged = opened.recommend(baskets).toPandas().sort_values("rank")
    assert set(merged.basket) == {1} and merged.candidate[:1].tolist() == ["i51"]
    assert main(["show", "--run", run, "--session", "i12-s", "i45"]) == 0
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[3:]] == merged.candidate.tolist()
    even = opened.recommend(baskets.drop("time")).toPandas().sort_values("rank")
    entries = night.tables["related"].query("item in ('i12', 'i45') and candidate not in ('i12', 'i45')")
    assert even.score.tolist() == pytest.approx(entries.groupby("candidate").score.sum().nlargest(10).tolist())
    assert main(["show", "--run", run, "--basket", "i12-s", "i45"]) == 0
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[3:]] == even.candidate.tolist()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("rules.only=colour = 'red'", "names the column colour"),
        ("rules.only=price >", "no valid condition"),
        ("rules.only=price + 1", "not true or false"),
        ("rules.only=price > 100", "No item of the catalogue is eligible"),
        ("lists.similar.same=shade", "lists.similar.same names the column shade"),
        ("lists.bought_after.events=wish", "no event of that kind"),
        ("lists.similar.sane=brand", "Did you mean lists.similar.same?"),
    ],
)
def test_a_rule_that_cannot_work_is_refused_before_the_graph_is_built(night, capsys, setting, words):
    assert main(["run", str(night.folder / "night.toml"), "--set", setting]) == 2
    log = capsys.readouterr().err
    assert words in log and "graph ..." not in log


def test_refilter_repeats_the_night_and_keeps_lists_full_when_little_is_in_stock(night, capsys):
    config = str(night.folder / "night.toml")
    (night.folder / "events.csv").unlink()
    assert main(["refilter", config]) == 0
    again = lists_in(night.folder)
    assert again.run.id != night.run.id == again.manifest.refiltered
    assert all(again.tables[name].values.tolist() == own.values.tolist() for name, own in night.tables.items())
    catalogue(lambda node: node % 11 == 1).to_csv(night.folder / "items.csv", index=False)
    assert main(["refilter", config, "--force"]) == 0
    check_rules(scarce := lists_in(night.folder), lambda node: node % 11 == 1, similar_length=2)
    both = scarce.tables["related"].merge(night.tables["related"], on=["item", "candidate"])
    assert len(both) > 100 and both.score_x.tolist() == pytest.approx(both.score_y.tolist())  # one scale
    assert not {"graph", "training"} & set(scarce.manifest.timings)
    assert main(["refilter", config, "--set", "lists.new.events=view"]) == 2
    assert "has no model" in capsys.readouterr().err
