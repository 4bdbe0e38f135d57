"""Whole nights in the shared session."""

import json
import shutil

import pandas as pd
import pytest

from cclp_spark.cli import main
from cclp_spark.lists import training
from cclp_spark.runs import open_run
from cclp_spark.runs.resume import Stopped
from cclp_spark.spark.storage import Location
from cclp_spark.store.building import Builder
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, read_served


@pytest.fixture
def out(published, tmp_path):
    """An output folder in which yesterday's run is published."""
    return shutil.copytree(published[YESTERDAY], tmp_path / "café 100% #1")


def pairs(served):
    return set(zip(served.tables["links"].item, served.tables["links"].candidate, strict=True))


def test_a_run_holds_what_readers_are_promised_and_no_stages(published):
    run = open_run(str(published[TODAY]))
    promised = {"links", "related", "graph", "state", "model.json", "manifest.json", "report.html"}
    assert set(run.folder.children()) == promised
    assert {"inputs", "graph", "training", "ranking", "outputs", "report"} <= set(run.manifest.timings)
    assert run.manifest.change is None
    assert not list((published[TODAY] / "stages").iterdir())


def test_a_repeat_starts_no_stage_and_writes_nothing(shop, out, capsys):
    before = Location.of(out).listing()
    assert main(["run", *night_arguments(shop, out, YESTERDAY), "--set", "keep_runs=3"]) == 0
    assert [json.loads(line).get("event") for line in capsys.readouterr().err.splitlines()] == ["repeated"]
    assert Location.of(out).listing() == before


def test_three_jobs_share_their_stages_and_record_the_change(shop, out, published, mounted_as_default):
    """As on YARN, a path with no scheme is not local, and no temporary file may be taken for one."""
    yesterday, command = read_served(out), ["run", *night_arguments(f"file://{shop}", f"file://{out}")]
    for until in ("graph", "training"):
        assert main(command, until=until) == 0
        assert read_served(out).manifest == yesterday.manifest
    assert main(command) == 0
    today = read_served(out)
    assert today.equals(read_served(published[TODAY]))
    assert {"graph", "training"} <= set(today.manifest["reused_stages"])
    change = today.manifest["change"]
    assert change["previous_run"] == yesterday.manifest["id"]
    assert change["measures"]["links"] == {"before": len(yesterday.tables["graph"]), "now": len(today.tables["graph"])}
    assert change["lists_moved"] == len(pairs(today) - pairs(yesterday)) / len(pairs(today)) > 0


def test_changed_input_or_settings_reuse_no_stage(shop, tmp_path, monkeypatch):
    roots = []

    def catalogue(builder, targets):
        roots.append(builder.stages.root)
        raise Stopped

    monkeypatch.setattr(Builder, "catalogue", catalogue)
    copy = shutil.copytree(shop, tmp_path / "shop")

    def build(*more):
        assert main(["run", *night_arguments(copy, tmp_path / "out"), *more], until="graph") == 0
        return roots[-1]

    first = build()
    assert build("--force") == first
    assert build("--min-coviews", "4") != first
    pd.read_parquet(shop / "items.parquet").assign(title="Renamed").to_parquet(copy / "items.parquet")
    assert build() != first


def test_a_cheap_night_with_a_changed_catalogue_and_half_a_days_log(shop, out, tmp_path, monkeypatch, capsys):
    views, items = (pd.read_parquet(shop / f"{name}.parquet") for name in ("views", "items"))
    noon = pd.Timestamp(f"{TODAY} 10:00").timestamp()
    views[(views.timestamp < noon) & (views.item != "i0")].to_parquet(tmp_path / "views.parquet")
    items.loc[0] = ["a new item", "New", ["aisle1", "a new tag"]]
    items.to_parquet(tmp_path / "items.parquet")
    monkeypatch.delattr(training, "gather_examples")
    monkeypatch.setenv("SHOP_PASSWORD", tmp_path.name)  # stands for a secret that finds its way into the settings
    yesterday, command = open_run(str(out)), ["run", *night_arguments(tmp_path, out), "--set", "reuse_model=true"]

    assert main(command) == 3
    log = capsys.readouterr().err
    assert "Input rows of the last day fell" in log
    assert open_run(str(out)).id == yesterday.id
    assert main([*command, "--force"]) == 0

    today = open_run(str(out))
    assert (today.folder / "model.json").read_json() == (yesterday.folder / "model.json").read_json()
    assert (today.manifest.model.trained_in, today.manifest.graph.snapshots) == (yesterday.id, 1)
    links = read_served(out).tables["links"]
    assert set(links.item) == set(items.item) and "i0" not in set(links.candidate)
    for text in (log, *((today.folder / name).read_bytes().decode() for name in ("manifest.json", "report.html"))):
        assert tmp_path.name not in text


def test_refilter_gives_longer_lists_than_the_night_kept(out):
    before = read_served(out).tables
    assert main(["refilter", "--out", str(out), "--top-k", "70"]) == 0
    for name, table in read_served(out).tables.items():
        if name != "graph":
            assert table.groupby("item").size().min() == 70
            assert len(table.query("rank == 1").merge(before[name], on=["item", "candidate"])) > 0.95 * 200


def test_scores_replace_earlier_scores_and_nothing_else(spark, out, tmp_path):
    pd.DataFrame({"item": ["i1"], "candidate": ["i2"]}).to_parquet(tmp_path / "pairs.parquet")
    score = ["score", "--run", str(out), "--pairs", str(tmp_path / "pairs.parquet"), "--to"]
    assert [main([*score, str(tmp_path / "scores")]) for _ in range(2)] == [0, 0]
    assert len(pd.read_parquet(tmp_path / "scores")) == 1
    before = Location.of(tmp_path).listing()
    for target in (tmp_path, tmp_path / "pairs.parquet", out, open_run(str(out)).folder / "links"):
        assert main([*score, str(target)]) == 2
    assert Location.of(tmp_path).listing() == before
