"""No path at or below a table's root is read as plain files. tests/platforms reads real tables."""

import pandas as pd
import pytest

from cclp_spark import InputError
from cclp_spark.cli import main
from cclp_spark.inputs.table_folders import committed_in, without_hudi_columns
from cclp_spark.spark.storage import Location

LOGS = {
    "_delta_log/00000000000000000000.json": "Give exactly",
    "metadata/v1.metadata.json": "Give exactly",
    "metadata/00001-9f2c.metadata.json": "table:NAME",
    ".hoodie/hoodie.properties": "table:NAME",
}


def lay_out(root, log):
    for name in (log, "data/day=1/part-0.parquet"):
        (root / name).parent.mkdir(parents=True)
        pd.DataFrame({"user": list("aab"), "item": list("xyx")}).to_parquet(root / name)
    if "v1" in log:
        (root / "metadata/version-hint.text").write_text("1")


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize(
    "path", ["lake", "lake/*", "lake/t/data", "lake/t/data/day=1/part-0.parquet", "lake/*/data/*/*.parquet", "link"]
)
def test_the_files_of_a_table_are_refused(tmp_path, capsys, log, path):
    lay_out(tmp_path / "lake/t", log)
    (tmp_path / "link").symlink_to(tmp_path / "lake/t/data")
    assert main(["check", "--ratings", f"{tmp_path}/{path}"]) == 2
    said = capsys.readouterr().err
    assert "rows that were deleted" in said and LOGS[log] in said


def test_a_remote_table_is_refused_too(mounted, tmp_path, capsys):
    lay_out(tmp_path / "mounted/t", "_delta_log/0.json")
    assert main(["check", "--ratings", f"{mounted}/t/data/*"]) == 2
    assert f"Give exactly {mounted}/t " in capsys.readouterr().err


@pytest.mark.parametrize("log", LOGS)
def test_a_root_that_spark_cannot_read_says_what_it_lacks(spark, tmp_path, capsys, log):
    lay_out(tmp_path, log)
    assert main(["check", "--ratings", str(tmp_path)]) == 2
    assert ("Spark needs" if LOGS[log] == "Give exactly" else "table:NAME") in capsys.readouterr().err


def test_any_folder_may_be_called_metadata(tmp_path):
    lay_out(tmp_path, "metadata/shop.metadata.json")
    assert main(["check", "--ratings", str(tmp_path / "data")]) == 0


def test_a_hadoop_table_that_another_catalog_has_taken_over_is_not_read_by_its_stale_hint(tmp_path, capsys):
    lay_out(tmp_path, "metadata/v1.metadata.json")
    (tmp_path / "metadata/00002-9f2c.metadata.json").touch()
    assert main(["check", "--ratings", str(tmp_path)]) == 2
    assert "table:NAME" in capsys.readouterr().err


def test_hudis_columns_are_no_features_and_its_superseded_files_are_refused(spark, tmp_path, capsys):
    (folder := tmp_path / "items").mkdir()
    pd.DataFrame({"user": list("aab"), "item": list("xyx")}).to_parquet(tmp_path / "views.parquet")
    rows = pd.DataFrame({"_hoodie_record_key": list("xy"), "item": list("xy"), "colour": ["red", "blue"]})
    check = ["check", "--ratings", str(tmp_path / "views.parquet"), "--items", str(folder)]
    for group in "ab":
        rows.to_parquet(folder / f"{group}-0_0-21-34_20240301023000123.parquet")
    assert main(check) == 0
    assert "colour" in (said := capsys.readouterr().out) and "_hoodie" not in said
    assert without_hudi_columns("t", spark.read.parquet(str(folder))).columns == ["item", "colour"]
    rows.to_parquet(folder / "a-0_0-58-90_20240302023000456.parquet")
    assert main(check) == 2
    assert "several versions" in capsys.readouterr().err
    with pytest.raises(InputError, match="several versions"):
        without_hudi_columns("t", spark.read.parquet(str(folder)))


def test_a_streams_log_says_which_files_count(tmp_path):
    folder = Location.local(tmp_path)
    assert committed_in(folder, [])(folder / "any.parquet")
    for batch, names in {"8": "x", "9.compact": "ab", "10": "c", ".11.tmp": "y"}.items():
        entries = [f'{{"path":"file:///moved/day=1/{name}.parquet","action":"add"}}' for name in names]
        (folder / "_spark_metadata" / batch).write_bytes("\n".join(["v1", *entries]).encode())
    is_committed = committed_in(folder, folder.children())
    assert [name for name in "abcxyz" if is_committed(folder / f"day=1/{name}.parquet")] == list("abc")


def test_only_committed_files_are_input(tmp_path, capsys):
    for name in ("day=1/a.parquet", "day=1/failed.parquet", "day=1/b.parquet._COPYING_", "_temporary/0/c.parquet"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"user": list("aab"), "item": list("xyx")}).to_parquet(tmp_path / name)
    assert main(["check", "--ratings", str(tmp_path)]) == 0
    assert "# 2 files," in capsys.readouterr().out
    (Location.local(tmp_path) / "_spark_metadata/0").write_bytes(b'v1\n{"path":"file:///t/day=1/a.parquet"}')
    assert main(["check", "--ratings", str(tmp_path)]) == 0
    assert "# 1 file," in capsys.readouterr().out


def test_a_table_by_its_path_has_no_hudi_columns_either(spark, tmp_path, capsys):
    views = {"_hoodie_commit_time": "1", "user": list("aab"), "item": list("xyx"), "timestamp": 1_709_600_000}
    pd.DataFrame(views).to_parquet(tmp_path / "views.parquet")
    assert main(["check", "--ratings", f"table:parquet.`{tmp_path}/views.parquet`", "--as-of", "2024-03-10"]) == 0
    assert "_hoodie" not in capsys.readouterr().out
