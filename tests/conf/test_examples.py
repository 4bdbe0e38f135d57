"""The examples in conf/, run with less training and shorter lists than the defaults."""

import runpy
import sys
from pathlib import Path

import pytest

from cclp_spark.runs import open_run
from cclp_spark.settings import load_settings

ROOT = Path(__file__).parents[2]
CHEAP = ["structure.route=kernel", "graph.snapshots=1", "coclustering.groups=8", "coclustering.max_passes=1"]
CHEAP += ["ranking.queries=300", "ranking.quadratic=false", "candidates.limit=12", "effort=0.3"]


@pytest.fixture
def job(spark, real_data, tmp_path, monkeypatch):
    """Runs one of jobs/ on an example, in the tests' session and in a folder that has the data."""
    (tmp_path / "data").symlink_to(real_data)
    monkeypatch.chdir(tmp_path)

    def run(name, example, *more):
        flags = [word for setting in (*CHEAP, *more) for word in ("--set", setting)]
        monkeypatch.setattr(sys, "argv", [name, str(ROOT / "conf" / f"{example}.toml"), *flags])
        with pytest.raises(SystemExit, match=r"^0$"):
            runpy.run_path(str(ROOT / "jobs" / f"{name}.py"), run_name="__main__")
        return f"out/{example}"

    return run


@pytest.mark.parametrize("example", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_names_its_input_and_output(example):
    settings = load_settings(example)
    assert settings.out
    assert settings.ratings.path or settings.edges.path


@pytest.mark.slow
def test_a_real_shop_gives_every_item_a_full_list(job):
    manifest = open_run(job("nightly", "online-retail", "lists.links.enabled=false")).manifest.to_json()
    assert manifest["outputs"]["related"] == 10 * manifest["catalogue"]["items"] >= 36_000


@pytest.mark.slow
def test_graph_training_and_prediction_run_as_separate_jobs(job):
    for name in ("graph", "train"):
        assert not Path(job(name, "webkb"), "latest.json").exists()
    manifest = open_run(job("predict", "webkb")).manifest.to_json()
    assert {"graph", "coclustering", "training"} <= set(manifest["reused_stages"])
    assert (manifest["graph"]["links"], manifest["outputs"]["links"]) == (1388, 8770)
