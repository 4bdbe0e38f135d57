"""No command quietly undoes the rules."""

import shutil

import pytest

from cclp_spark import InputError, open_run
from cclp_spark.cli import main
from tests.grocer import catalogue, lists_in


@pytest.fixture
def out(grocer, tmp_path):
    return shutil.copytree(grocer.out, tmp_path / "out")


def test_refilter_keeps_the_runs_rules_and_a_rollback_tells_of_older_stock(grocer, out, tmp_path, capsys):
    noon = catalogue().assign(in_stock=lambda items: items.in_stock & (items["item"] != "i8"))
    noon.to_parquet(tmp_path / "noon.parquet")
    (tmp_path / "erased.csv").write_text("user\nu12\n")
    flags = [f"--set=ratings.erased={tmp_path / 'erased.csv'}", "--set=lists.narrow.only=price = 1"]
    assert main(["refilter", "--out", str(out), "--items", str(tmp_path / "noon.parquet"), *flags]) == 0
    night = lists_in(out)
    assert set(night.run.lists) == {*grocer.second.run.lists, "narrow"}
    assert {*night.cheap.candidate, *night.for_you.candidate, *night.best.candidate} <= set(
        noon.query("in_stock")["item"]
    )
    assert set(night.for_you.user) == set(grocer.second.for_you.user) - {"u12"}
    assert night.manifest.validations["narrow"] is None and night.manifest.validations["cheap"]
    capsys.readouterr()
    assert main(["rollback", str(out)]) == 0
    before = grocer.second
    stale = sum(
        (own.candidate == "i8").sum() for own in (before.cheap, before.for_you.query("user != 'u12'"), before.best)
    )
    log = capsys.readouterr().err
    assert f"Older stock comes back: {stale:,} entries" in log and "cclp refilter" in log


def test_a_catalogue_export_that_died_is_held_back(grocer, out, tmp_path, capsys):
    catalogue()[:30].to_parquet(tmp_path / "noon.parquet")
    smaller = [f"--set=lists.{name}.enabled=false" for name in grocer.second.run.lists if name != "cheap"]
    assert main(["refilter", "--out", str(out), "--items", str(tmp_path / "noon.parquet"), *smaller]) == 3
    assert "Items that cheap may hold fell by" in capsys.readouterr().err
    assert lists_in(out).run.id == grocer.second.run.id


def test_a_night_without_links_has_no_graph_and_says_so(spark, grocer, capsys):
    run = grocer.second.run
    assert "graph" not in {*run.folder.children(), *run.manifest.timings} and run.manifest.graph.users > 900
    assert "links" not in run.manifest.change.measures
    with pytest.raises(InputError, match="has no graph"):
        _ = open_run(spark, str(run.folder)).graph
    assert main(["runs", str(run.folder.local_path.parents[1])]) == 0 and run.id in capsys.readouterr().out
