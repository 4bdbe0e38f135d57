import os
from unittest.mock import MagicMock

import pytest

from cclp_spark.runs.resume import ResumableStages, run_key
from cclp_spark.spark.shipping import is_shipped
from cclp_spark.spark.storage import Location

NAMES = ["first", "second", "third"]


def run_stages(root, fail_at=None, origin=""):
    """Returns the stages, and the names of those that were built."""
    stages, built = ResumableStages(MagicMock(), Location.of(root)), []
    stages.depend_on(origin)
    for name in NAMES:

        def build(folder, name=name):
            (folder / "part-0").write_bytes(b"rows")
            if name == fail_at:
                raise OSError("no space left")
            built.append(name)
            return {name: {"sizes": (1, 2)}}

        stages.run(name, build)
    return stages, built


def test_a_retry_builds_only_what_is_missing_and_has_the_same_facts(tmp_path):
    with pytest.raises(OSError, match="no space"):
        run_stages(tmp_path / "retried", fail_at="third")
    assert not list(tmp_path.glob("retried/third*"))
    stages, built = run_stages(tmp_path / "retried")
    assert (stages.reused, built) == (["first", "second"], ["third"])
    assert stages.statistics == run_stages(tmp_path / "fresh")[0].statistics
    assert list(stages.seconds) == NAMES


def overwrite(part):
    part.write_bytes(b"ROWS")
    os.utime(part, (0, part.stat().st_mtime + 1))


@pytest.mark.parametrize(
    "damage",
    [
        lambda part: os.truncate(part, 2),
        lambda part: part.unlink(),
        lambda part: part.with_name("part-1").write_bytes(b"more"),
        lambda part: os.truncate(part.parent.with_name("second.json"), 10),
        overwrite,
    ],
    ids=["truncated", "lost", "added", "receipt truncated", "overwritten"],
)
def test_a_damaged_stage_is_built_again_with_all_that_follows(tmp_path, damage):
    run_stages(tmp_path)
    damage(next(tmp_path.glob("second-*/part-0")))
    assert run_stages(tmp_path)[1] == ["second", "third"]
    assert run_stages(tmp_path)[1] == []


def test_stages_from_another_origin_are_not_reused(tmp_path):
    run_stages(tmp_path, origin="one model")
    assert run_stages(tmp_path, origin="another")[1] == NAMES


def test_a_file_lost_during_the_run_is_noticed(tmp_path):
    stages, _ = run_stages(tmp_path)
    stages.check_unchanged()
    next(tmp_path.glob("first-*/part-0")).unlink()
    with pytest.raises(OSError, match="changed during the run"):
        stages.check_unchanged()


def test_keys_match_only_for_the_same_known_input_and_settings():
    assert run_key("files", {"a": 1, "b": 2}) == run_key("files", {"b": 2, "a": 1})
    keys = [run_key("files", {"a": 1}), run_key("files", {"a": 2}), run_key("others", {"a": 1})]
    assert len({*keys, run_key(None, {"a": 1}), run_key(None, {"a": 1})}) == 5


def test_a_folder_is_shipped_if_spark_lists_one_of_its_files(tmp_path):
    run_stages(tmp_path)
    spark = MagicMock()
    for name, expected in {"part-0": True, "another": False}.items():
        spark.sparkContext._jsc.sc().listFiles().mkString.return_value = f"file:/a\nspark://driver:1234/files/{name}"
        assert is_shipped(spark, Location.of(tmp_path)) == expected
