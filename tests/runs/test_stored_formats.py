"""Runs stored by earlier releases must open, and score as they did.

When the store gets a new format version, first run this module to store a run of the last. Never remake an old one.
"""

import shutil
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

from cclp_spark import predict_links
from cclp_spark.cli import main
from cclp_spark.runs import open_run
from cclp_spark.spark import session
from cclp_spark.store.state import FORMAT_VERSION
from scripts.drill.shop import read_served, write_shop

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION))
def test_a_stored_run_opens_and_gives_its_links_their_scores(spark, tmp_path, capsys, version):
    out, pairs, scores = (tmp_path / name for name in ("out", "pairs.parquet", "scores"))
    shutil.unpack_archive(STORED / f"version-{version}.tar.xz", out, filter="data")
    assert open_run(str(out)).manifest.to_json() == read_served(out).manifest
    links = read_served(out).tables["links"]
    links[["item", "candidate"]].to_parquet(pairs)

    assert main(["score", "--run", str(out), "--pairs", str(pairs), "--to", str(scores)]) == 0
    both = links.merge(pd.read_parquet(scores), "left", ["item", "candidate"], suffixes=("_then", "_now"))
    assert both.score_now.tolist() == pytest.approx(both.score_then.tolist(), abs=1e-4)
    assert main(["runs", str(out)]) == main(["show", "--run", str(out), "i7"]) == 0
    assert main(["show", "--run", str(out), "i7", "i8"]) == 0
    assert f"Thing {links[links.item == 'i7'].candidate.iloc[0][1:]}" in capsys.readouterr().out


def test_a_run_of_version_2_is_refiltered_to_the_same_lists(spark, tmp_path):
    shutil.unpack_archive(STORED / "version-2.tar.xz", tmp_path, filter="data")
    before = read_served(tmp_path).tables
    assert main(["refilter", "--out", str(tmp_path)]) == 0
    for name, table in read_served(tmp_path).tables.items():
        assert table.iloc[:, :3].equals(before[name].iloc[:, :3])


def store_a_run():
    """From DataFrames and to a relative path, so that the manifest names nothing of this machine."""
    with tempfile.TemporaryDirectory() as scratch, session.start() as spark, chdir(scratch):
        shop = write_shop(Path(scratch, "shop"))
        ratings, items = (spark.read.parquet(str(shop / f"{name}.parquet")) for name in ("views", "items"))
        items = items.selectExpr("*", "cast(substr(item, 2) as double) % 7 as price")
        predict_links(spark, "out", ratings=ratings, items=items, settings={"top_k": 3, "structure.route": "kernel"})
        with tarfile.open(STORED / f"version-{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
            archive.add("out", ".", filter=lambda entry: None if entry.name.endswith(".crc") else entry)


if __name__ == "__main__":
    store_a_run()
