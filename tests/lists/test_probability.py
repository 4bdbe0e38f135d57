"""The probability of any pair, on graphs that were drawn from known probabilities."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cclp_spark import open_run
from cclp_spark.cli import main

BLOCKS, MEMBERS, ACROSS = 20, 30, 0.002
INSIDE = np.array([0.9, 0.8, 0.5, 0.2])
ENDS = ["item", "candidate"]


def night(folder, edges, *flags):
    edges.to_parquet(folder / "edges.parquet")
    words = ["--edges", folder / "edges.parquet", "--out", folder / "out", "--ranker", "svm", *flags]
    assert main(["run", *map(str, words), "--set=structure.route=kernel", "--set=lists.related.enabled=false"]) == 0


def scored(spark, run, left, right):
    pairs = pd.DataFrame({"item": left, "candidate": right}).astype(str)
    return pairs.merge(run.score(spark.createDataFrame(pairs.drop_duplicates())).toPandas())


@pytest.fixture(scope="module")
def blocks(spark, tmp_path_factory):
    """A block model, of whose links the run sees nine in ten."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("blocks")
    left, right = np.triu_indices(BLOCKS * MEMBERS, 1)
    chance = np.where(left // MEMBERS == right // MEMBERS, INSIDE[left // MEMBERS % len(INSIDE)], ACROSS)
    is_link = rng.random(len(left)) < chance
    pairs = pd.DataFrame({"src": left, "dst": right, "chance": chance, "is_link": is_link})
    known = is_link & (rng.random(len(left)) < 0.9)
    night(folder, pairs.loc[known, ["src", "dst"]])
    run, rest = open_run(spark, folder / "out"), pairs[~known & ((chance > ACROSS) | (rng.random(len(left)) < 0.02))]
    rest = rest.assign(probability=scored(spark, run, rest.src, rest.dst).probability.to_numpy())
    return SimpleNamespace(folder=folder, run=run, known=pairs[known], rest=rest, links=run.links.toPandas())


def test_it_is_the_true_chance_of_a_missing_link(blocks):
    found = blocks.rest.groupby("chance").probability.mean()
    true = 0.1 * found.index.to_numpy() / (1 - 0.9 * found.index.to_numpy())
    assert found.to_numpy()[1:4] == pytest.approx(true[1:4], rel=0.3) and found[ACROSS] < 0.001
    assert found[0.9] > found[0.8]  # but too low: with a tenth hidden, training saw no block as dense
    about = blocks.rest[blocks.rest.probability.between(0.2, 0.4)]
    assert len(about) > 200 and about.is_link.mean() == pytest.approx(about.probability.mean(), abs=0.07)
    figures = blocks.run.manifest["probability"]
    assert (
        figures["auc"] > 0.9
        and 0 < figures["calibration_error"] < 0.08
        and figures["missing_share"] == pytest.approx(0.1, abs=0.01)
    )
    assert "Calibration" in (blocks.folder / "out" / "runs" / blocks.run.manifest["id"] / "report.html").read_text()


def test_links_carries_it_and_both_ends_agree(spark, blocks):
    some = blocks.links.sample(500, random_state=0)
    for ends in (ENDS, ENDS[::-1]):
        assert scored(spark, blocks.run, *(some[end] for end in ends)).probability.tolist() == some.probability.tolist()
    src, dst = blocks.known[["src", "dst"]].iloc[0]
    assert scored(spark, blocks.run, [src, src], [dst, src]).probability.tolist() == [1, 0]


def test_export_gives_the_likeliest_links_once_each(blocks, tmp_path):
    assert main(["export", "--run", str(blocks.folder / "out"), "--likeliest=40", "--to", f"{tmp_path}/best.csv"]) == 0
    best, once = (
        pd.read_csv(tmp_path / "best.csv"),
        blocks.links[~blocks.links[ENDS].apply(frozenset, axis=1).duplicated()],
    )
    assert best.probability.tolist() == pytest.approx(once.probability.nlargest(40).tolist())
    assert best["rank"].tolist() == list(range(1, 41)) and best[ENDS].apply(frozenset, axis=1).is_unique


def test_a_run_without_the_model_gives_nulls_and_says_why(spark, blocks, tmp_path, caplog):
    shutil.copytree(blocks.folder / "out", tmp_path / "out")
    (file,) = tmp_path.glob("out/runs/*/model.json")
    text = file.read_text()
    file.write_text(text.replace('"probability"', '"probabilitz"'))
    found = scored(spark, open_run(spark, tmp_path / "out"), [0], [599])
    assert found.probability.isna().all() and found.score.notna().all() and "no model of probability" in caplog.text


def test_direction_and_sides_count_and_the_missing_share_scales(spark, tmp_path):
    rng = np.random.default_rng(1)
    buyer, seller = np.nonzero(
        rng.random((200, 200)) < np.where(np.arange(200)[:, None] % 10 == np.arange(200) % 10, 0.5, 0.002)
    )
    edges = pd.DataFrame({"src": buyer, "dst": 200 + seller, "weight": rng.integers(1, 5, len(buyer))})
    night(tmp_path, edges, "--set=edges.directed=true", "--set=edges.weight=weight", "--set=ranking.missing_share=0.3")
    run, first = open_run(spark, tmp_path / "out"), np.arange(190)
    found = scored(spark, run, np.r_[first, first, first + 210], np.r_[first + 210, first + 10, first]).probability
    across, one_side, backwards = np.split(found.to_numpy(), 3)
    across = across[across < 1]
    # Half are linked. A hidden tenth is 1 in 11 of the gaps, and three in ten are missing: 27/7 times as many.
    assert across.mean() == pytest.approx(1 - (10 / 11) ** (27 / 7), rel=0.25)
    assert max(one_side.mean(), backwards.mean()) < across.mean() / 20


def test_evaluate_takes_a_papers_own_split(blocks, evaluate, tmp_path):
    for name, is_link in (("true", True), ("false", False)):
        own = blocks.rest.loc[
            (blocks.rest.is_link == is_link) & (is_link | (blocks.rest.chance == ACROSS)), ["src", "dst"]
        ]
        pd.concat([own, pd.DataFrame({"src": [0], "dst": [1000 + is_link]})]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    flags = ["--edges", str(blocks.folder / "edges.parquet"), "--ranker=svm", "--set=structure.route=kernel"]
    files = {f"{name}_pairs": str(tmp_path / f"{name}.csv") for name in ("true", "false")}
    run = evaluate([*flags, *(f"--set=evaluation.{key}={path}" for key, path in files.items())], protocols=["pairs"])
    found, true = run.results["pairs"], blocks.rest[blocks.rest.is_link]
    assert found["true"] == len(true) + 1 and "Probability" in run.printed
    best = 1 - (true.chance == ACROSS).mean() / 2  # nothing tells a link across blocks from a gap there
    assert found["methods"]["probability"]["auc"] == pytest.approx(best, abs=0.03)
